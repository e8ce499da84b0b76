import { expect, test } from "vitest";
import { ADS, CLUSTER, cluster, connected, gate, ROUTES, routes, until, watchingClusters } from "./rig.ts";

const requestsFor = (server, typeName) => server.requests.filter((request) => request.type_url.endsWith(typeName));

test("watches of one turn make one request, and watchers of one name share it", async () => {
  const { server, watch, parsed, entry } = await connected();
  const [first, second] = [watch(ROUTES, "a"), watch(ROUTES, "a"), watch(ROUTES, "b")];
  expect((await server.next(ROUTES)).resource_names).toEqual(["a", "b"]);
  expect((await server.push(ROUTES, "1", [routes("a")])).resource_names).toEqual(["a", "b"]);
  expect([first.events, second.events, watch(ROUTES, "a").events]).toEqual([["v1"], ["v1"], ["v1"]]);
  expect(parsed).toEqual(["a"]);
  expect(entry("b").status).toBe("REQUESTED");
});

test("a cancel and a new watch in one turn keep the cache and send nothing", async () => {
  const { server, watch, watchAll } = await connected();
  const { cancel } = watch(ROUTES, "a");
  await server.next(ROUTES);
  await server.push(ROUTES, "1", [routes("a")]);
  cancel();
  await Promise.resolve();
  expect(watch(ROUTES, "a").events).toEqual(["v1"]);
  watchAll(CLUSTER);
  await server.next(CLUSTER);
  expect(requestsFor(server, ROUTES)).toHaveLength(2);
});

test("the last cancel unsubscribes and empties the cache", async () => {
  const { server, watch, client } = await connected();
  const { cancel } = watch(ROUTES, "a");
  await server.next(ROUTES);
  await server.push(ROUTES, "1", [routes("a")]);
  cancel();
  expect((await server.next(ROUTES)).resource_names).toBeUndefined();
  expect([...client.entries()]).toEqual([]);
  const { events } = watch(ROUTES, "a");
  expect((await server.next(ROUTES)).version_info).toBeUndefined();
  await server.push(ROUTES, "1", [routes("a")]);
  expect(events).toEqual(["v1"]);
});

test("a change of names during a response travels in its ACK", async () => {
  const slow = gate();
  const { server, watch, watchAll, parsed } = await connected({ onParse: (_, at) => at.waitFor(slow.promise) });
  watch(ROUTES, "a");
  await server.next(ROUTES);
  server.send(ROUTES, "1", [routes("a")]);
  await until(() => expect(parsed).toEqual(["a"]));
  watch(ROUTES, "b");
  watchAll(CLUSTER);
  await server.next(CLUSTER);
  slow.open();
  expect(await server.next(ROUTES)).toMatchObject({ response_nonce: "n1", resource_names: ["a", "b"] });
});

test("a big response shares the event loop, and the watches that it causes make one request", async () => {
  const turns = new Set();
  let turn = 0;
  const rig = await watchingClusters(
    {},
    {
      onResource({ name }) {
        if (!turns.has(turn)) setImmediate(() => turn++);
        turns.add(turn);
        rig.watch(ROUTES, name);
      },
    },
  );
  let ticks = 0;
  rig.clock.monotonic = () => ticks++ / 100;
  const all = Array.from({ length: 10_000 }, (_, i) => cluster(`c${i}`));
  await rig.server.push(CLUSTER, "1", all);
  expect((await rig.server.next(ROUTES)).resource_names).toHaveLength(10_000);
  expect(turns.size).toBeGreaterThan(10);
});

test("absence deletes a cluster, before anything is added", async () => {
  const { server, events, entry } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a"), cluster("b")]);
  await server.push(CLUSTER, "2", [cluster("c"), cluster("b")]);
  await server.push(CLUSTER, "3", []);
  await server.push(CLUSTER, "4", [cluster("b")]);
  expect(events).toEqual(["a=v1", "b=v1", "settled", "-a", "c=v1", "-b", "-c", "b=v1"]);
  expect(entry("a")).toBeUndefined();
});

test("absence does not delete a route configuration", async () => {
  const { server, watch, entry } = await connected();
  const { events } = watch(ROUTES, "a");
  await server.next(ROUTES);
  await server.push(ROUTES, "1", [routes("a")]);
  await server.push(ROUTES, "2", []);
  expect(events).toEqual(["v1"]);
  expect(entry("a").status).toBe("ACKED");
});

test("absence says nothing about a name that was never received", async () => {
  const { server, watch, entry } = await connected();
  const { events } = watch(CLUSTER, "a");
  await server.next(CLUSTER);
  await server.push(CLUSTER, "1", []);
  expect(events).toEqual([]);
  await server.push(CLUSTER, "2", [cluster("a")]);
  await server.push(CLUSTER, "3", []);
  expect(events).toEqual(["v1", "removed"]);
  expect(entry("a").status).toBe("DOES_NOT_EXIST");
});

test("resources and types that nobody asked for are ignored", async () => {
  const { server, watch, parsed } = await connected();
  watch(ROUTES, "a");
  await server.next(ROUTES);
  server.send(CLUSTER, "1", [cluster("c")]);
  expect((await server.push(ROUTES, "1", [routes("other", "bad")])).error_detail).toBeUndefined();
  expect(parsed).toEqual([]);
  expect(requestsFor(server, CLUSTER)).toEqual([]);
});

test("a wildcard is spelled out once the stream has named a resource", async () => {
  const { server, watch, entry } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a")]);
  const { cancel, events } = watch(CLUSTER, "a");
  expect(events).toEqual(["v1"]);
  expect((await server.next(CLUSTER)).resource_names).toEqual(["a", "*"]);
  cancel();
  expect((await server.next(CLUSTER)).resource_names).toEqual(["*"]);
  expect(entry("a").status).toBe("ACKED");
});

test("a wildcard that was asked for with an empty list is taken back by a new stream", async () => {
  const { server, cancel, watchAll, entry } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a")]);
  cancel();
  await until(() => expect(server.calls).toHaveLength(2));
  expect(entry("a")).toBeUndefined();
  watchAll(CLUSTER);
  expect((await server.next(CLUSTER)).version_info).toBeUndefined();
});

test("a later wildcard watcher hears of the cache at once", async () => {
  const { server, watchAll } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a")]);
  expect(watchAll(CLUSTER).events).toEqual(["a=v1", "settled"]);
});

test("the fetch timeout ends each wait once, zero never does, and a late resource is accepted", async () => {
  const { server, watch, clock, events: all } = await watchingClusters();
  const bounded = watch(ROUTES, "a");
  const patient = watch(ROUTES, "a", {}, { ...ADS, initialFetchTimeoutMs: 0 });
  await server.next(ROUTES);
  clock.advance(14_999);
  expect([all, bounded.events]).toEqual([[], []]);
  clock.advance(1);
  expect(watch(ROUTES, "a").events).toEqual(["timeout"]);
  await server.push(ROUTES, "1", [routes("a")]);
  await server.push(CLUSTER, "1", [cluster("c")]);
  expect([all, bounded.events, patient.events]).toEqual([["settled", "c=v1"], ["timeout", "v1"], ["v1"]]);
});

test("a watcher that is cancelled by another during a delivery hears nothing", async () => {
  const { server, watch } = await connected();
  watch(ROUTES, "a", { onResource: () => second.cancel() });
  const second = watch(ROUTES, "a");
  await server.next(ROUTES);
  await server.push(ROUTES, "1", [routes("a")]);
  expect(second.events).toEqual([]);
});
