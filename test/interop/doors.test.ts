import { expect, test } from "vitest";
import { type Door, dispatcher, grpc, grpcJsXds, proxy } from "./doors/doors.ts";
import { SCENARIOS } from "./doors/scenarios.ts";
import { HTTP2, setStage } from "./doors/stage.ts";
import { apiListener, prioritized } from "./support/api-listener.ts";
import { ControlPlane } from "./support/control-plane.ts";
import { router } from "./support/filters.ts";
import { ADS, cluster, route, routes } from "./support/resources.ts";

/** One process goes through the whole table, so each scenario also arrives as a live update. */
async function runTable(door: Door, delta: boolean, scenarios = SCENARIOS) {
  const plane = await new ControlPlane().start();
  const open = await door.open(plane.port, delta);
  for (const [number, { name, run }] of scenarios.entries()) {
    await run(await setStage(plane, open, door.protocol, number)).catch((cause) => {
      throw new Error(`${name}: ${cause.message}`, { cause });
    });
  }
  expect(await plane.streams()).toMatchObject([{ delta }]);
}

for (const door of [proxy, dispatcher, grpc]) {
  test(`every scenario through ${door.name}, state of the world`, () => runTable(door, false));
  test(`every scenario through ${door.name}, delta`, () => runTable(door, true));
}

test(`the scenarios that ${grpcJsXds.name} has the features for`, () => {
  const shared = SCENARIOS.filter(({ nuncioOnly }) => !nuncioOnly);
  return runTable(grpcJsXds, false, shared);
});

test("when ADS mode withholds an answer, a call with no deadline fails and names what is missing", async () => {
  const eds_cluster_config = { eds_config: { ...ADS, initial_fetch_timeout: "1s" } };
  const complete = [
    apiListener("orders", [router()]),
    routes([route("/", "blue")]),
    cluster("blue", { ...HTTP2, eds_cluster_config }),
    prioritized("blue", 1),
  ];
  const cases = [
    { unasked: apiListener("payments", [router()]), missing: /Listener "orders"/, fetched: "rejected" },
    { unasked: prioritized("green", 1), missing: /ClusterLoadAssignment "blue"/, fetched: 503 },
  ];
  // Side by side, since the wait for a listener is long.
  const runs = cases.map(async ({ unasked, missing, fetched }) => {
    const plane = await new ControlPlane(["-ads"]).start();
    await plane.set([...complete, unasked]);
    const outcomes = [dispatcher, grpc].map(async (door) =>
      (await door.open(plane.port, false)).call({ path: "/doors.Orders/List", headers: {}, body: "" }),
    );
    const text = expect.stringMatching(missing);
    expect.soft(await Promise.all(outcomes)).toEqual([
      { status: fetched, text },
      { status: "UNAVAILABLE", text },
    ]);
  });
  await Promise.all(runs);
});
