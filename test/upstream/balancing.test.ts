import { expect, test } from "vitest";
import { endpoint, startCluster } from "./rig.ts";

/** Picks per host, with the random source sweeping evenly over its range. */
function spread(endpoints, picks) {
  let draw = 0;
  const cluster = startCluster(
    endpoints.map((fields, index) => endpoint(index + 1, fields)),
    {},
    { random: () => draw },
  );
  const counts = endpoints.map(() => 0);
  for (let pick = 0; pick < picks; pick++) {
    draw = (pick + 0.5) / picks;
    counts[cluster.pickHost().address.port - 1]++;
  }
  return counts;
}

const down = { health: "UNHEALTHY" };

test.each([
  ["equal hosts take turns", [{}, {}, {}], [100, 100, 100]],
  ["weights set the shares", [{ weight: 1 }, { weight: 2 }, { weight: 7 }], [30, 60, 210]],
  [
    "hosts that are unhealthy, timed out or draining are skipped",
    [{}, { health: "HEALTHY" }, down, { health: "TIMEOUT" }, { health: "DRAINING" }],
    [150, 150, 0, 0, 0],
  ],
  ["under half healthy, every host is used", [{}, down, down], [100, 100, 100]],
  ["draining hosts cause no panic", [{}, { health: "DRAINING" }, { health: "DRAINING" }], [300, 0, 0]],
  ["a healthy priority keeps all the load", [{}, { priority: 1 }], [300, 0]],
  ["a half-healthy priority spills 30%", [{}, down, { priority: 1 }], [210, 0, 90]],
  ["a dead priority fails over without panic", [down, { priority: 2 }], [0, 300]],
  ["degraded hosts come after healthy ones of any priority", [{ health: "DEGRADED" }, { priority: 1 }], [0, 300]],
  ["degraded hosts take what healthy ones cannot", [{}, { health: "DEGRADED" }], [210, 90]],
  ["in total panic, priorities share by size", [down, down, { ...down, priority: 1 }], [100, 100, 100]],
])("%s", (_name, endpoints, expected) => {
  expect(spread(endpoints, 300)).toEqual(expected);
});

test("a cluster with no endpoints has no host to pick", () => {
  expect(startCluster([]).pickHost()).toBeUndefined();
});
