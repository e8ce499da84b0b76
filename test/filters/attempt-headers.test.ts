import { expect, test } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import { ATTEMPT_HEADERS, FAULT, filter, route, routeTable, seededRandom, typed } from "../support/proxy.ts";
import { ALWAYS, chain, retrying, startHop, startRig } from "./rig.ts";

const stamp = (...headers) => filter("stamp", ATTEMPT_HEADERS, { headers });
const inStruct = (carrier, ...headers) =>
  filter("stamp", carrier, { type_url: `type.googleapis.com/${ATTEMPT_HEADERS}`, value: { headers } });

const ATTEMPT = { name: "x-attempt", value: "%ATTEMPT%" };
const ABORT_HALF = { name: "x-envoy-fault-abort-request", value: "400", percent: 50 };
const obeyAborts = filter("fault", FAULT, { abort: { header_abort: {}, percentage: ALWAYS } });
const unavailable = (_seen, response) => response.writeHead(503).end();
const retryOn5xx = routeTable("routes", [route("app", retrying(19, { retry_on: "5xx" }))]);
const retryOn400 = routeTable("routes", [
  route("app", retrying(19, { retry_on: "retriable-status-codes", retriable_status_codes: [400] })),
]);

test.each([
  ["itself", stamp],
  ["an xds TypedStruct", (...headers) => inStruct("xds.type.v3.TypedStruct", ...headers)],
  ["a udpa TypedStruct", (...headers) => inStruct("udpa.type.v1.TypedStruct", ...headers)],
])("sent as %s, it stamps each of 20 attempts afresh", async (_, configure) => {
  let now = 1_700_000_000_000;
  const { send, seen } = await startRig({
    filters: chain("attempt", [
      configure({ name: "X-Timestamp-Ms", value: "%NOW_MS%" }, ATTEMPT, { name: "x-never", value: "1", percent: 0 }),
    ]),
    routes: retryOn5xx,
    clock: { ...systemClock, now: () => now },
    respond(request, response) {
      now += 1000;
      unavailable(request, response);
    },
  });
  expect((await send({ headers: { "x-timestamp-ms": "stale" } })).status).toBe(503);
  expect(seen.map(({ headers }) => [headers["x-attempt"], headers["x-timestamp-ms"], headers["x-never"]])).toEqual(
    Array.from({ length: 20 }, (_, i) => [String(i + 1), String(1_700_000_000_000 + i * 1000), undefined]),
  );
});

test("each header is drawn anew on each attempt", async () => {
  const half = (name) => ({ name, value: "1", percent: 50 });
  const { send, seen } = await startRig({
    filters: chain("attempt", [stamp(half("a"), half("b"))]),
    routes: retryOn5xx,
    random: seededRandom(1),
    respond: unavailable,
  });
  await send();
  const draws = seen.map(({ headers }) => `${headers.a ?? 0}${headers.b ?? 0}`);
  expect(new Set(draws)).toEqual(new Set(["00", "01", "10", "11"]));
});

test("a fault filter in the next proxy fails some attempts of a request and not others", async () => {
  const second = await startRig({ filters: chain("request", [obeyAborts]) });
  const first = await startHop(second.port(), {
    filters: chain("attempt", [stamp(ABORT_HALF, ATTEMPT)]),
    routes: retryOn400,
    random: seededRandom(2),
  });
  for (let request = 0; request < 20; request++) expect((await first.send()).status).toBe(200);

  // Only the last attempt of each request gets past the fault filter.
  const attempts = second.seen.map(({ headers }) => Number(headers["x-attempt"]));
  expect(attempts).toHaveLength(20);
  expect(attempts).toContain(1);
  expect(Math.max(...attempts)).toBeGreaterThan(2);
});

test("a fault filter in the same attempt chain ends the request, with no retry", async () => {
  const { send, seen } = await startRig({
    filters: chain("attempt", [stamp(ABORT_HALF, ATTEMPT), obeyAborts]),
    routes: retryOn400,
    random: seededRandom(3),
    respond: (_seen, response) => response.writeHead(400).end("backend"),
  });
  const passed = [];
  for (let request = 0; request < 20; request++) {
    expect(await send()).toMatchObject({ status: 400, body: "fault filter abort" });
    const attempts = seen.splice(0).map(({ headers }) => Number(headers["x-attempt"]));
    // A retry after an abort would leave a gap.
    expect(attempts).toEqual(attempts.map((_, i) => i + 1));
    passed.push(attempts.length);
  }
  expect(passed).toContain(0);
  expect(Math.max(...passed)).toBeGreaterThan(1);
});

test("in a request chain the attempt is 1, and other text is literal", async () => {
  const { send, seen } = await startRig({
    filters: chain("request", [stamp({ name: "x", value: "%ATTEMPT%%ATTEMPT% 5% %REQ(a)% $& é" })]),
  });
  await send();
  expect(Buffer.from(seen[0].headers.x, "latin1").toString()).toBe("11 5% %REQ(a)% $& é");
});

test("an override replaces the list", async () => {
  const override = typed(ATTEMPT_HEADERS, { headers: [{ name: "x-route", value: "1" }] });
  const { send, seen } = await startRig({
    filters: chain("attempt", [stamp(ATTEMPT)]),
    routes: routeTable("routes", [route("app", {}, { typed_per_filter_config: { stamp: override } })]),
  });
  await send();
  expect([seen[0].headers["x-route"], seen[0].headers["x-attempt"]]).toEqual(["1", undefined]);
});

test.each([
  [{ name: "x", percent: 101 }, "percent"],
  [{ name: "x", percent: -1 }, "percent"],
  [{ name: "x", percent: "NaN" }, "percent"],
  [{ name: ":path" }, "name"],
  [{ value: "nameless" }, "name"],
  [{ name: "x", value: "a\r\nb: c" }, "value"],
])("%j is rejected", async (header, field) => {
  await expect(startRig({ filters: chain("attempt", [stamp(header)]) })).rejects.toThrow(`headers[0].${field}`);
});
