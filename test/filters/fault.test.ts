import { describe, expect, test } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import { FAULT, filter, HEADER_MUTATION, route, routeTable, typed, until } from "../support/proxy.ts";
import { ALWAYS, chain, PLACEMENTS, startRig } from "./rig.ts";

const fault = (config) => filter("fault", FAULT, config);
const abort = { http_status: 429, percentage: ALWAYS };
const delay = { fixed_delay: "1.234s", percentage: ALWAYS };
const asking = (headers) => ({
  headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [`x-envoy-fault-${name}`, value])),
});

/** Shows the client what the stream recorded. */
const report = filter("report", HEADER_MUTATION, {
  mutations: {
    response_mutations: [
      { append: { header: { key: "why", value: "%RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS%" } } },
      { append: { header: { key: "metadata", value: "%DYNAMIC_METADATA(fault)%" } } },
    ],
  },
});

/** Keeps timers of 1,234 ms in `held` until the test fires them. */
function holdingClock() {
  const held = new Set();
  const after = (ms, callback) => {
    if (ms !== 1234) return systemClock.after(ms, callback);
    held.add(callback);
    return { cancel: () => held.delete(callback) };
  };
  const fire = () => {
    for (const callback of held) if (held.delete(callback)) callback();
  };
  return { ...systemClock, after, held, fire };
}

/** Its monotonic time moves only by the rate limit's ticks, which take no real time. */
function tickingClock() {
  let elapsed = 0;
  const after = (ms, callback) => {
    if (ms !== 50) return systemClock.after(ms, callback);
    elapsed += ms;
    return systemClock.after(0, callback);
  };
  return { ...systemClock, after, monotonic: () => elapsed };
}

describe.each(PLACEMENTS)("in the %s chain", (placement) => {
  const start = (config, options) => startRig({ filters: [report, ...chain(placement, [fault(config)])], ...options });

  test("an abort never reaches the backend", async () => {
    const { send, seen } = await start({ abort, filter_metadata: { k: "v" } });
    expect(await send()).toMatchObject({
      status: 429,
      body: "fault filter abort",
      headers: { why: "FI fault_filter_abort", metadata: '{"k":"v"}' },
    });
    expect(seen).toEqual([]);
  });

  test("a delay holds the request and its body", async () => {
    const clock = holdingClock();
    const { send, seen } = await start({ delay }, { clock });
    const response = send({ body: "payload" });
    await until(() => clock.held.size === 1);
    expect(seen).toEqual([]);
    clock.fire();
    expect(await response).toMatchObject({ status: 200, headers: { why: "DI via_upstream" } });
    expect(String(seen[0].body)).toBe("payload");
  });

  test("a delay by header comes before the abort", async () => {
    const clock = holdingClock();
    const { send } = await start({ delay: { header_delay: {}, percentage: ALWAYS }, abort }, { clock });
    expect((await send(asking({ "delay-request": "0" }))).headers.why).toBe("FI fault_filter_abort");
    const response = send(asking({ "delay-request": "1234" }));
    await until(() => clock.held.size === 1);
    clock.fire();
    expect(await response).toMatchObject({ status: 429, headers: { why: "DI,FI fault_filter_abort" } });
  });

  // The first 50 ms worth of bytes goes at once.
  test.each([
    [{ fixed_limit: { limit_kbps: 10 } }, {}, 950],
    [{ header_limit: {} }, { "throughput-response": "20" }, 450],
    [{ header_limit: {} }, { "throughput-response": "20", "throughput-response-percentage": "0" }, 0],
    [{ header_limit: {} }, { "throughput-response": "0" }, 0],
  ])("the limit %j with %j spreads 10 KiB over %d ms", async (limit, headers, ms) => {
    const clock = tickingClock();
    const body = "0123456789".repeat(1024);
    const respond = (_seen, response) => response.end(body);
    const { send } = await start({ response_rate_limit: { ...limit, percentage: ALWAYS } }, { clock, respond });
    expect((await send(asking(headers))).body).toBe(body);
    expect(clock.monotonic()).toBe(ms);
  });

  test("max_active_faults spares other requests until a delayed client leaves", async () => {
    const clock = holdingClock();
    const { send } = await start({ delay, max_active_faults: 1 }, { clock });
    const leave = new AbortController();
    const first = send({ signal: leave.signal }).catch(() => "left");
    await until(() => clock.held.size === 1);
    expect((await send()).headers.why).toBe("- via_upstream");
    leave.abort();
    await first;
    await until(() => clock.held.size === 0);

    const next = send();
    await until(() => clock.held.size === 1);
    clock.fire();
    expect((await next).headers.why).toBe("DI via_upstream");
  });

  test("an override replaces the whole config", async () => {
    const override = (config) => ({ typed_per_filter_config: { fault: typed(FAULT, config) } });
    const routes = routeTable("routes", [
      route("app", {}, { match: { path: "/safe" }, ...override({}) }),
      route("app", {}, override({ abort: { ...abort, http_status: 418, response_body: "tea" } })),
    ]);
    const { send } = await start({ abort }, { routes });
    expect((await send({ path: "/safe" })).status).toBe(200);
    expect(await send()).toMatchObject({ status: 418, body: "tea" });
  });
});

async function statusOf(config, request, random = 0.3) {
  const { send } = await startRig({ filters: chain("request", [fault(config)]), random: () => random });
  return (await send(request)).status;
}

test.each([
  [{ abort: { http_status: 429 } }, {}, 200],
  [{ abort: { ...abort, percentage: { numerator: 30 } } }, {}, 200],
  [{ abort: { ...abort, percentage: { numerator: 31 } } }, {}, 429],
  [{ abort }, { "x-envoy-fault-abort-request-percentage": "0" }, 429],
  [{ abort, max_active_faults: 0 }, {}, 200],
  [{ abort, upstream_cluster: "app" }, {}, 429],
  [{ abort, upstream_cluster: "other" }, {}, 200],
  [{ abort, headers: [{ name: "a" }, { name: "b" }] }, { a: "1", b: "1" }, 429],
  [{ abort, headers: [{ name: "a" }, { name: "b" }] }, { a: "1" }, 200],
  [{ abort, downstream_nodes: ["n"] }, { "x-envoy-downstream-service-node": "n" }, 429],
  [{ abort, downstream_nodes: ["n"] }, { "x-envoy-downstream-service-node": "m" }, 200],
  [{ abort, downstream_nodes: ["n"] }, {}, 200],
])("%j with %j and a draw of 0.3 gives %d", async (config, headers, status) => {
  expect(await statusOf(config, { headers })).toBe(status);
});

test.each([
  [ALWAYS, {}, 200],
  [ALWAYS, { "abort-request": "+404" }, 404],
  [ALWAYS, { "abort-request": ["401", "402"] }, 401],
  [ALWAYS, { "abort-request": "199" }, 200],
  [ALWAYS, { "abort-request": "600" }, 200],
  [ALWAYS, { "abort-request": "4e2" }, 200],
  [ALWAYS, { "abort-request": "400", "abort-request-percentage": "30" }, 200],
  [ALWAYS, { "abort-request": "400", "abort-request-percentage": "31" }, 400],
  [ALWAYS, { "abort-request": "400", "abort-request-percentage": "none" }, 400],
  [{ numerator: 20 }, { "abort-request": "400", "abort-request-percentage": "100" }, 200],
  [
    { numerator: 10_000, denominator: "TEN_THOUSAND" },
    { "abort-request": "400", "abort-request-percentage": "99" },
    200,
  ],
])("an abort by header at %j with %j and a draw of 0.3 gives %d", async (percentage, headers, status) => {
  expect(await statusOf({ abort: { header_abort: {}, percentage } }, asking(headers))).toBe(status);
});

test.each([
  [{ grpc_status: 5 }, {}],
  [{ header_abort: {} }, { "x-envoy-fault-abort-grpc-request": "5" }],
])("the gRPC abort %j", async (kind, headers) => {
  const { send } = await startRig({ filters: chain("request", [fault({ abort: { ...kind, percentage: ALWAYS } })]) });
  expect(await send({ headers: { ...headers, "content-type": "application/grpc" } })).toMatchObject({
    status: 200,
    body: "",
    headers: { "grpc-status": "5", "grpc-message": "fault filter abort" },
  });
  expect(await send({ headers })).toMatchObject({ status: 200, body: "fault filter abort" });
});
