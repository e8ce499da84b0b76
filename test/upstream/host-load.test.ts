import { expect, test } from "vitest";
import { HeaderMap } from "../../src/http/header-map.ts";
import { HostLoad } from "../../src/upstream/balancing/host-load.ts";

function start(blackoutMs) {
  const time = { now: 0 };
  const load = new HostLoad({ blackoutMs, expiryMs: 100, errorPenalty: 1 }, { monotonic: () => time.now });
  const report = (text) => load.onResponseFields(new HeaderMap(["endpoint-load-metrics", text]));
  return { time, load, report };
}

const REPORT = "TEXT rps_fractional=10,cpu_utilization=0.5";

test("a weight counts from the end of the blackout until it expires, and then has another blackout", () => {
  const { time, load, report } = start(10);
  const weightAt = (now) => {
    time.now = now;
    return load.weight;
  };
  report(REPORT);
  expect([9, 10, 100, 101].map(weightAt)).toEqual([undefined, 20, 20, undefined]);
  report(REPORT);
  expect([110, 111].map(weightAt)).toEqual([undefined, 20]);
});

test.each([
  "",
  "JSON null",
  'JSON {"eps": {"valueOf": 1, "toString": 1}}',
  "BIN CQ==",
  "BIN ////////////////",
  "TEXT rps_fractional=10",
  "TEXT rps_fractional=-1,cpu_utilization=-1",
  "TEXT rps_fractional=Infinity,cpu_utilization=Infinity",
  "TEXT rps_fractional=x,cpu_utilization=1",
])("the report %j leaves the weight as it was", (text) => {
  const { load, report } = start(0);
  report(REPORT);
  report(text);
  expect(load.weight).toBe(20);
});
