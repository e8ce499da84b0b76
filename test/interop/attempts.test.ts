import { expect, test } from "vitest";
import { closedPort } from "../support/http.ts";
import {
  ALWAYS,
  ATTEMPT_HEADERS,
  abort,
  attemptHeaders,
  codec,
  discovered,
  FAULT,
  filter,
  MUTATION,
  overrides,
  router,
  stamp,
  stampOverride,
} from "./support/filters.ts";
import { stamped, startMesh } from "./support/mesh.ts";
import {
  cluster,
  extension,
  listener,
  protocolOptions,
  route,
  routes,
  staticCluster,
  typed,
} from "./support/resources.ts";

const perAttempt = (...filters: object[]) => router({ upstream_http_filters: [...filters, codec] });

function retrying(attempts: number, policy: object = {}, to = "blue") {
  const retry_policy = {
    retry_on: "5xx",
    num_retries: attempts - 1,
    retry_back_off: { base_interval: "0.002s", max_interval: "0.004s" },
    ...policy,
  };
  return routes([{ match: { prefix: "/" }, route: { cluster: to, retry_policy, timeout: "60s" } }]);
}

test("each attempt gets the whole body and passes the attempt filters once; request filters run once", async () => {
  const { blue, get, serve } = await startMesh();
  await serve({
    filters: [filter("once", stamp("request")), perAttempt(filter("each", stamp("attempt")))],
    routes: retrying(3),
  });
  blue.respond = (_, response) => response.writeHead(blue.received.length < 3 ? 503 : 200).end();
  const body = "0123456789".repeat(20_000);

  expect(await get("/", { method: "POST", body })).toMatchObject(stamped("attempt", "request"));
  expect(blue.received.map((request) => request.body === body)).toEqual([true, true, true]);
  expect(blue.received.map((request) => request.headers["x-stamp"])).toEqual(Array(3).fill("request, attempt"));
});

test("retries only what retry_on names, and no more often than num_retries", async () => {
  const { blue, get, serve } = await startMesh();
  await serve({ routes: retrying(3) });
  blue.respond = ({ path }, response) => response.writeHead(Number(path?.slice(1))).end();

  expect((await get("/404")).status).toBe(404);
  expect((await get("/502")).status).toBe(502);
  expect(blue.received.map(({ path }) => path)).toEqual(["/404", "/502", "/502", "/502"]);
});

test("retries an attempt that outlasts per_try_timeout", async () => {
  const { blue, get, serve } = await startMesh();
  await serve({ routes: retrying(20, { per_try_timeout: "0.2s" }) });
  blue.respond = (_, response) => blue.received.length > 1 && response.end("answered");

  expect(await get()).toMatchObject({ status: 200, body: "answered" });
});

test("a cluster's list replaces the router's, and both honour overrides", async () => {
  const { green, get, serve } = await startMesh();
  const ownList = protocolOptions({
    explicit_http_config: { http_protocol_options: {} },
    http_filters: [filter("stamp", stamp("cluster")), codec],
  });
  const overridden = overrides({ stamp: stampOverride("route") });
  await serve({
    filters: [perAttempt(filter("stamp", stamp("router")))],
    routes: routes([
      route("/green/overridden", "green", overridden),
      route("/green", "green"),
      route("/overridden", "blue", overridden),
      route("/", "blue"),
    ]),
    extra: [staticCluster("green", green.port, ownList)],
  });
  expect(await get()).toMatchObject(stamped("router"));
  expect(await get("/overridden")).toMatchObject(stamped("router", "route"));
  expect(await get("/green")).toMatchObject(stamped("cluster"));
  expect(await get("/green/overridden")).toMatchObject(stamped("cluster", "route"));
});

const discoveredSlot = discovered("slot", [MUTATION, ATTEMPT_HEADERS]);
const clusterList = { explicit_http_config: { http_protocol_options: {} }, http_filters: [discoveredSlot, codec] };

test.each([
  ["router", { filters: [perAttempt(discoveredSlot)] }],
  ["cluster", { cluster: cluster("blue", protocolOptions(clusterList)) }],
])("an attempt filter in the %s's list can come from ECDS and change type", async (_, parts) => {
  const { blue, get, serve, push, answers } = await startMesh();
  await serve({ ...parts, extra: [extension("slot", stamp("first"))] });
  expect(await get()).toMatchObject(stamped("first"));

  blue.respond = ({ headers }, response) => response.end(headers["x-attempt"]);
  await push({ ...parts, extra: [extension("slot", attemptHeaders({ name: "x-attempt", value: "try %ATTEMPT%" }))] });
  await answers({ status: 200, body: "try 1" });
});

test("a reply from an attempt filter is final", async () => {
  const { blue, get, serve } = await startMesh();
  const secondAttemptPasses = attemptHeaders({ name: "x-attempt", value: "%ATTEMPT%" });
  const firstAttemptFails = { ...abort(503), headers: [{ name: "x-attempt", string_match: { exact: "1" } }] };
  await serve({
    filters: [perAttempt(filter("number", secondAttemptPasses), filter("chaos", firstAttemptFails))],
    routes: retrying(3),
  });
  expect((await get()).status).toBe(503);
  expect(blue.received).toEqual([]);
});

test("AttemptHeaders gives each of 20 attempts a fresh x-timestamp-ms", async () => {
  const { blue, get, serve } = await startMesh();
  const headers = attemptHeaders({ name: "x-timestamp-ms", value: "%NOW_MS%" }, { name: "x-try", value: "%ATTEMPT%" });
  await serve({ filters: [perAttempt(filter("fresh", headers))], routes: retrying(20) });
  // An attempt is answered only once the clock has moved on, so the next one's timestamp must be later.
  const answeredAt = [Date.now()];
  blue.respond = (_, response) =>
    setTimeout(() => {
      answeredAt.push(Date.now());
      response.writeHead(503).end();
    }, 3);

  expect((await get()).status).toBe(503);
  expect(blue.received.map(({ headers }) => headers["x-try"])).toEqual(
    Array.from({ length: 20 }, (_, i) => `${i + 1}`),
  );
  const timestamps = blue.received.map(({ headers }) => Number(headers["x-timestamp-ms"]));
  expect(new Set(timestamps).size).toBe(20);
  timestamps.forEach((timestamp, i) => {
    expect(timestamp).toBeGreaterThanOrEqual(answeredAt[i]);
    expect(timestamp).toBeLessThanOrEqual(answeredAt[i + 1]);
  });
});

test("AttemptHeaders draws x-envoy-fault-abort-request anew for each attempt", async () => {
  const REQUESTS = 10;
  const ATTEMPTS = 20;
  const { blue, get, serve } = await startMesh();
  // The fault filter is on the next hop, as a sidecar's would be, so that its 400 can be retried.
  const sidecarPort = await closedPort();
  const obeysHeader = typed(FAULT, { abort: { header_abort: {}, percentage: ALWAYS } });
  const coinToss = attemptHeaders({ name: "x-envoy-fault-abort-request", value: "400", percent: 50 });
  await serve({
    filters: [perAttempt(filter("toss", coinToss))],
    routes: retrying(ATTEMPTS, { retry_on: "retriable-status-codes", retriable_status_codes: [400, 503] }, "sidecar"),
    extra: [
      staticCluster("sidecar", sidecarPort),
      listener("sidecar", sidecarPort, [filter("chaos", obeysHeader), router()], "inbound"),
      routes([route("/", "blue")], "inbound"),
    ],
  });
  // With 503 retried too, every request makes all of its attempts, and the backend sees those not aborted.
  blue.respond = (_, response) => response.writeHead(503).end();

  const passed = [];
  for (let i = 0; i < REQUESTS; i++) {
    expect([400, 503]).toContain((await get(`/${i}`)).status);
    passed.push(blue.received.filter(({ path }) => path === `/${i}`).length);
  }
  // One draw per request would pass 0 or 20 each time. By chance, either check fails less than once in 10^14 runs.
  expect(passed.filter((count) => count > 0 && count < ATTEMPTS).length).toBeGreaterThanOrEqual(REQUESTS - 2);
  expect(Math.abs(blue.received.length - (REQUESTS * ATTEMPTS) / 2)).toBeLessThan(60);
});
