import { expect, onTestFinished, test } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { typed } from "../support/config.ts";
import {
  CLUSTER,
  cluster,
  connectedByDelta,
  ROUTES,
  routes,
  schema,
  startClient,
  until,
  watchingClusters,
} from "./rig.ts";

const WRAPPER = "envoy.service.discovery.v3.Resource";
const ttl = { seconds: 10, nanos: 0 };
const wrap = (wrapper) => schema.pack(WRAPPER, wrapper);

test("a heartbeat renews a TTL and deletes nothing, and expiry removes the resource", async () => {
  const { server, clock, events, entry, client, logged } = await watchingClusters();
  await server.push(CLUSTER, "1", [wrap({ name: "a", resource: cluster("a"), ttl }), cluster("b")]);
  clock.advance(9000);
  await server.push(CLUSTER, "1", [wrap({ name: "a", ttl })]);
  expect(entry("a").expiresAt).toBe(19_000);
  clock.advance(10_000);
  await until(() => expect(events).toEqual(["a=v1", "b=v1", "settled", "-a"]));
  expect(client.versionOf(CLUSTER)).toBeUndefined();
  expect(logged.warn).toEqual(['Cluster "a" is removed, as its TTL has run out']);
  // The heartbeat has no entry in the history.
  expect(client.history.after(1).record).toMatchObject({ origin: { cause: "expiry" }, counts: { removed: 1 } });
});

test.each([
  ["is sent again without one", [cluster("a")]],
  ["is deleted", []],
])("no timer is left when a resource with a TTL %s", async (_, resources) => {
  const { server, clock } = await watchingClusters();
  const timers = () => [...clock.timers].filter((timer) => timer.ms === 10_000);
  await server.push(CLUSTER, "1", [wrap({ name: "a", resource: cluster("a"), ttl })]);
  expect(timers()).toHaveLength(1);
  await server.push(CLUSTER, "2", resources);
  expect(timers()).toEqual([]);
});

test("routes expire over delta, though they outlive a removal", async () => {
  const { server, push, watch, clock } = await connectedByDelta();
  const { events } = watch(ROUTES, "r");
  await server.next(ROUTES);
  await push(ROUTES, { resources: [{ name: "r", version: "1", resource: routes("r"), ttl }] });
  clock.advance(10_000);
  await until(() => expect(events).toEqual(["v1", "removed"]));
});

test.each([false, true])("the embedded server renews TTLs for as long as it runs (delta: %s)", async (delta) => {
  const server = await AdsServer.start();
  onTestFinished(() => server.close());
  const brief = (resource) => typed(WRAPPER, { ttl: "0.06s", resource });
  server.set([
    brief(typed(CLUSTER, { name: "a", alt_stat_name: "v1" })),
    typed(CLUSTER, { name: "b", alt_stat_name: "v1" }),
    brief(typed(ROUTES, { name: "r", internal_only_headers: ["v1"] })),
  ]);
  const { watch, watchAll, clock, entry } = startClient({ port: server.port, server: { delta } });
  const [clusters, table] = [watchAll(CLUSTER), watch(ROUTES, "r")];
  for (const at of [60, 110, 160]) {
    await until(() => expect([entry("a")?.expiresAt, entry("r")?.expiresAt]).toEqual([at, at]));
    clock.advance(50);
  }
  await server.close();
  await until(() => {
    clock.advance(60);
    expect([clusters.events, table.events]).toEqual([
      ["a=v1", "b=v1", "settled", "-a"],
      ["v1", "removed"],
    ]);
  });
});
