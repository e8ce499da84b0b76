import { expect, it } from "vitest";
import { closedPort, loopback, protocolOptions, router, startBackend, typed, upstreamCodec } from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";
import { scripted, start } from "./rig.ts";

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
  [{ retry_on: "retriable-headers", retriable_headers: [{ name: "x-a" }] }, [[404, { "x-a": "1" }]], 200, 2],
  [{ retry_on: "5xx", retriable_request_headers: [{ name: "x-a" }] }, [500], 500, 1],
  [{ retry_on: "5xx" }, [[503, { "x-envoy-ratelimited": "true" }]], 503, 1],
  [{ retry_on: "envoy-ratelimited" }, [[429, { "x-envoy-ratelimited": "true" }]], 200, 2],
  [{ retry_on: "unavailable" }, [[202, { "grpc-status": "14" }]], 200, 2],
  [{ retry_on: "5xx", per_try_idle_timeout: "0.5s" }, ["hang"], 200, 2],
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

it("backs off over a range that doubles up to its cap, or as long as a response asks", async () => {
  const waits = [];
  const clock = {
    now: () => 1_000_000,
    monotonic: () => performance.now(),
    after(ms, callback) {
      if (ms > 0 && ms < 4000) waits.push(ms);
      const timer = setTimeout(callback, ms < 4000 ? 0 : ms);
      return { cancel: () => clearTimeout(timer) };
    },
  };
  const backend = await scripted(
    500,
    [500, { wait: "1" }],
    [500, { wait: "9", at: "1002" }],
    500,
    [500, { at: "5" }],
    500,
  );
  const policy = {
    retry_on: "5xx",
    num_retries: 6,
    retry_back_off: { base_interval: "0.1s", max_interval: "0.5s" },
    rate_limited_retry_back_off: {
      reset_headers: [{ name: "wait" }, { name: "at", format: "UNIX_TIMESTAMP" }],
      max_interval: "3s",
    },
  };
  const proxy = await start([backend.port], policy, {
    clock,
    random: () => 0.5,
    web: { manager: { delayed_close_timeout: "0s" } },
  });
  await proxy.send();
  expect(waits).toEqual([50, 1250, 2500, 100, 200, 250]);
});

it("warns of an unknown condition and keeps the others", async () => {
  const proxy = await start([(await scripted(500)).port], { retry_on: "sometimes,5xx" });
  expect((await proxy.send()).status).toBe(200);
  expect(proxy.logs.join("\n")).toContain('"sometimes" is not a retry condition');
});

it("lets a late attempt win over its hedge", async () => {
  let first;
  const backend = await startBackend((_seen, response) => {
    if (first === undefined) first = response;
    else first.end("first");
  });
  const action = { hedge_policy: { hedge_on_per_try_timeout: true } };
  const proxy = await start([backend.port], { retry_on: "5xx", per_try_timeout: "0.05s" }, { action });
  expect(await proxy.send()).toMatchObject({ status: 200, body: "first" });
});

it("keeps a retry from the host that failed", async () => {
  const [bad, good] = [await scripted(...Array(8).fill(500)), await scripted()];
  const lb_endpoints = [bad, good].map(({ port }, index) => ({
    endpoint: { address: loopback(port) },
    load_balancing_weight: index === 0 ? 4 : 1,
  }));
  const previous = typed("envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate");
  const proxy = await start(
    [],
    {
      retry_on: "5xx",
      retry_host_predicate: [{ name: "p", typed_config: previous }],
      host_selection_retry_max_attempts: 9,
    },
    { app: { load_assignment: { cluster_name: "app", endpoints: [{ lb_endpoints }] } } },
  );
  for (let sent = 0; sent < 4; sent++) expect((await proxy.send()).status).toBe(200);
  expect(bad.requests.length).toBeGreaterThan(0);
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
