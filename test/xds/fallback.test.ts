import { expect, test } from "vitest";
import { deltaMethod } from "../../src/xds/ads-method.ts";
import { CLUSTER, cluster, connected, schema, scriptedServer, startClient, until } from "./rig.ts";

const sourceOf = ({ port }, delta) => ({
  target: { kind: "uri", uri: `ipv4:127.0.0.1:${port}` },
  maxMessageBytes: 1 << 20,
  delta,
});

function clientOf(primary, ...fallbacks) {
  return startClient({ port: primary.port, options: { fallbacks } });
}

test("passes over unreachable servers, and returns to the primary when it answers", async () => {
  const [primary, second, third] = [await scriptedServer(), await scriptedServer(), await scriptedServer()];
  const { watch, clock } = clientOf(primary, sourceOf(second), sourceOf(third));
  second.stop();
  const { events } = watch(CLUSTER, "a");
  await primary.next(CLUSTER);
  primary.drop();
  await third.next(CLUSTER);
  expect(await third.push(CLUSTER, "7", [cluster("a", "third")])).toMatchObject({ version_info: "7" });

  clock.advance(1000);
  expect((await primary.next(CLUSTER)).version_info).toBeUndefined();
  expect(third.calls[0].cancelled).toBe(false);
  expect(await primary.push(CLUSTER, "1", [cluster("a", "primary")])).toMatchObject({ version_info: "1" });
  expect(events).toEqual(["third", "primary"]);
  await until(() => expect(third.calls[0].cancelled).toBe(true));
});

test("stays while all is cached, and falls back, by delta, for a new name", async () => {
  const [primary, backup] = [await scriptedServer(), await scriptedServer(undefined, deltaMethod(schema))];
  const { watch, clock, logged } = clientOf(primary, sourceOf(backup, true));
  const first = watch(CLUSTER, "a");
  await primary.next(CLUSTER);
  await primary.push(CLUSTER, "1", [cluster("a")]);
  primary.stop();
  await clock.fireShorterThan(1000);
  await until(() => expect(logged.warn).toEqual([expect.stringContaining("cannot reach")]));
  expect(backup.calls).toEqual([]);

  watch(CLUSTER, "b");
  const request = await backup.next(CLUSTER);
  expect(request.resource_names_subscribe).toEqual(["a", "b"]);
  expect([...request.initial_resource_versions]).toEqual([["a", ""]]);
  first.cancel();
  expect((await backup.next(CLUSTER)).resource_names_unsubscribe).toEqual(["a"]);
});

test("ignore_resource_deletion keeps a deleted cluster, and says so once", async () => {
  const { server, watch, logged } = await connected({ server: { ignoresDeletion: true } });
  const { events } = watch(CLUSTER, "a");
  await server.next(CLUSTER);
  await server.push(CLUSTER, "1", [cluster("a")]);
  await server.push(CLUSTER, "2", []);
  await server.push(CLUSTER, "3", []);
  await server.push(CLUSTER, "4", [cluster("a", "v2")]);
  expect(events).toEqual(["v1", "v2"]);
  expect(logged.warn).toEqual(['Cluster "a" is deleted, but ignore_resource_deletion keeps it']);
});
