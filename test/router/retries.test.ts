import { expect, it } from "vitest";
import {
  closedPort,
  cluster,
  listener,
  protocolOptions,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  upstreamCodec,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";

const quickly = { retry_back_off: { base_interval: "0.001s" } };

/** Answers each request with the next step: a status, "reset" or "hang". */
function scripted(...steps) {
  return startBackend((_seen, response) => {
    const step = steps.shift() ?? 200;
    if (step === "reset") response.destroy();
    else if (step !== "hang") response.writeHead(step).end(String(step));
  });
}

function start(ports, policy, { action, filters, web, app, ...options } = {}) {
  const routes = routeTable("r", [route("app", { retry_policy: policy && { ...quickly, ...policy }, ...action })]);
  return startTestProxy(staticBootstrap([listener({ routes, filters, ...web })], [cluster("app", ports, app)]), {
    ...options,
    filters: options.definitions,
  });
}

it.each([
  [undefined, [503], 503, 1],
  [{ retry_on: "5xx" }, [500], 200, 2],
  [{ retry_on: "5xx" }, [500, 501], 501, 2],
  [{ retry_on: "5xx", num_retries: 0 }, [500], 500, 1],
  [{ retry_on: "5xx", num_retries: 3 }, [500, "reset", 503], 200, 4],
  [{ retry_on: "gateway-error" }, [500], 500, 1],
  [{ retry_on: "gateway-error" }, [502], 200, 2],
  [{ retry_on: "connect-failure" }, ["reset"], 503, 1],
  [{ retry_on: "connect-failure, reset" }, ["reset"], 200, 2],
  [{ retry_on: "retriable-status-codes", retriable_status_codes: [418] }, [418], 200, 2],
  [{ retry_on: "5xx", per_try_timeout: "0.5s" }, ["hang"], 200, 2],
  [{ retry_on: "5xx", per_try_timeout: "0.5s" }, ["hang", "hang"], 504, 2],
])(
  "policy %j with answers %j gives %i after %i attempts, each with the body",
  async (policy, steps, status, attempts) => {
    const backend = await scripted(...steps);
    expect((await (await start([backend.port], policy)).send({ body: "payload" })).status).toBe(status);
    expect(backend.requests.map(({ body }) => String(body))).toEqual(Array(attempts).fill("payload"));
  },
);

it("backs off over a range that doubles up to its cap", async () => {
  const waits = [];
  const clock = {
    now: Date.now,
    monotonic: () => performance.now(),
    after(ms, callback) {
      if (ms < 1000) waits.push(ms);
      const timer = setTimeout(callback, ms < 1000 ? 0 : ms);
      return { cancel: () => clearTimeout(timer) };
    },
  };
  const backend = await scripted(500, 500, 500, 500);
  const policy = { retry_on: "5xx", num_retries: 4, retry_back_off: { base_interval: "0.1s", max_interval: "0.5s" } };
  await (await start([backend.port], policy, { clock, random: () => 0.5 })).send();
  expect(waits).toEqual([50, 100, 200, 250]);
});

it("ends the request at the route's timeout", async () => {
  const backend = await scripted("hang");
  const proxy = await start([backend.port], undefined, { action: { timeout: "0.05s" } });
  expect(await proxy.send()).toMatchObject({ status: 504, body: "upstream request timeout" });
});

it("moves to the next host when a connection is refused", async () => {
  const backend = await scripted();
  const proxy = await start([await closedPort(), backend.port], { retry_on: "connect-failure" });
  for (let sent = 0; sent < 4; sent++) expect((await proxy.send({ body: "x" })).status).toBe(200);
});

it("builds attempt filters afresh for each attempt, on a pristine request", async () => {
  const backend = await scripted(500, 500);
  const probe = testFilter((context) => {
    let calls = 0;
    return {
      onRequestHeaders: (head) =>
        head.headers.append("x-seen", `${context.config} ${context.attempt?.number} ${++calls}`),
    };
  });
  const filters = [
    probe.entry("once", "request"),
    router({ upstream_http_filters: [probe.entry("each", "attempt"), upstreamCodec()] }),
  ];
  await (
    await start([backend.port], { retry_on: "5xx", num_retries: 2 }, { filters, definitions: [probe.definition] })
  ).send();
  expect(backend.requests.map(({ headers }) => headers["x-seen"])).toEqual(
    [1, 2, 3].map((n) => `request undefined 1, attempt ${n} 1`),
  );
});

it("runs the cluster's attempt filters in place of the router's", async () => {
  const backend = await scripted();
  const probe = testFilter(({ config }) => ({ onRequestHeaders: (head) => head.headers.append("x-from", config) }));
  const filters = [router({ upstream_http_filters: [probe.entry("f", "router"), upstreamCodec()] })];
  const app = protocolOptions({
    explicit_http_config: { http_protocol_options: {} },
    http_filters: [probe.entry("f", "cluster"), upstreamCodec()],
  });
  await (await start([backend.port], undefined, { filters, app, definitions: [probe.definition] })).send();
  expect(backend.requests[0].headers["x-from"]).toBe("cluster");
});
