import { expect, test, vi } from "vitest";
import { readDeltaEnvelope } from "../../src/xds/envelope.ts";
import { TypeCache } from "../../src/xds/type-cache.ts";
import { CLUSTER, cluster, connectedByDelta, gate, ROUTES, routes, schema, until } from "./rig.ts";

const url = (typeName) => `type.googleapis.com/${typeName}`;
const sent = (name, version, tag = "v1", make = cluster) => ({ name, version, resource: make(name, tag) });

async function watchingClusters(hooks, options) {
  const rig = await connectedByDelta(options);
  const watch = rig.watchAll(CLUSTER, hooks);
  return { ...rig, ...watch, first: await rig.server.next(CLUSTER) };
}

async function reconnect({ server, clock }) {
  server.drop();
  await clock.fireShorterThan(1000);
}

test("a response changes only what it names, and its ACK is a bare nonce", async () => {
  const { first, push, events, entry } = await watchingClusters();
  expect(first).toMatchObject({ resource_names_subscribe: ["*"], node: { id: "test" } });
  const ack = await push(CLUSTER, { resources: [sent("a", "1"), sent("b", "7"), sent("c", "1")] });
  expect(ack).toEqual({ type_url: url(CLUSTER), response_nonce: "n1" });
  await push(CLUSTER, { resources: [sent("a", "2", "v2")], removed_resources: ["c", "unknown"] });
  expect(events).toEqual(["a=v1", "b=v1", "c=v1", "settled", "-c", "a=v2"]);
  expect(entry("b").resource.version).toBe("7");
});

test("content decides what has changed, whatever the versions say", async () => {
  const { push, events, parsed } = await watchingClusters();
  for (const resource of [sent("a", ""), sent("a", "", "v2"), sent("a", "9", "v2"), sent("a", "9", "v3")]) {
    await push(CLUSTER, { resources: [resource] });
  }
  expect(events).toEqual(["a=v1", "settled", "a=v2", "a=v3"]);
  expect(parsed).toHaveLength(3);
});

test("the same resource with a map in another order changes nothing", async () => {
  const { push, events, parsed } = await watchingClusters();
  // Messages that are joined merge, so this fixes the order of the entries on the wire.
  const entry = (key) => schema.encode(CLUSTER, { metadata: { filter_metadata: new Map([[key, { key }]]) } });
  const { type_url, value } = cluster("a");
  const [one, other] = ["xy", "yx"].map((keys) => ({
    type_url,
    value: Buffer.concat([value, ...[...keys].map(entry)]),
  }));
  expect(one.value).not.toEqual(other.value);
  for (const resource of [one, other]) await push(CLUSTER, { resources: [{ name: "a", resource }] });
  expect([events, parsed]).toEqual([["a=v1", "settled"], ["a"]]);
});

test.each([
  ["a bad field", { resources: [sent("a", "2", "bad")] }, 'Cluster "a": alt_stat_name: is bad'],
  ["a name both sent and removed", { resources: [sent("a", "2", "v2")], removed_resources: ["a"] }, "more than once"],
  ["a wrapper of another name", { resources: [{ name: "b", resource: cluster("a", "v2") }] }, 'its wrapper "b"'],
])("%s is NACKed and the last good version stays", async (_, response, reason) => {
  const { push, events } = await watchingClusters();
  await push(CLUSTER, { resources: [sent("a", "1")] });
  const nack = await push(CLUSTER, response);
  expect(nack).toMatchObject({ response_nonce: "n2", error_detail: { message: expect.stringContaining(reason) } });
  expect(events).toEqual(["a=v1", "settled"]);
});

test("changes of subscription travel apart from answers, with no nonce", async () => {
  const { server, push, watch } = await connectedByDelta();
  const a = watch(ROUTES, "a", { onResource: () => watch(ROUTES, "b") });
  await server.next(ROUTES);
  const both = [await push(ROUTES, { resources: [sent("a", "1", "v1", routes)] }), await server.next(ROUTES)];
  expect(both).toContainEqual({ type_url: url(ROUTES), response_nonce: "n1" });
  expect(both).toContainEqual({ type_url: url(ROUTES), resource_names_subscribe: ["b"] });
  a.cancel();
  watch(ROUTES, "brief").cancel();
  expect(await server.next(ROUTES)).toEqual({ type_url: url(ROUTES), resource_names_unsubscribe: ["a"] });
});

test("a removal ends the wait for routes that do not exist, and leaves those in use", async () => {
  const { server, push, watch } = await connectedByDelta();
  const [held, missing] = [watch(ROUTES, "held"), watch(ROUTES, "missing")];
  await server.next(ROUTES);
  await push(ROUTES, { resources: [sent("held", "1", "v1", routes)] });
  await push(ROUTES, { removed_resources: ["held", "missing"] });
  expect([held.events, missing.events]).toEqual([["v1"], ["removed"]]);
});

test("a new stream says what is held, and nothing of a type that is not watched", async () => {
  const rig = await watchingClusters();
  const { server, push, watch } = rig;
  const unwatched = watch(ROUTES, "r");
  await server.next(ROUTES);
  unwatched.cancel();
  await server.next(ROUTES);
  await push(CLUSTER, { resources: [sent("a", "1"), sent("b", "1")] });
  await push(CLUSTER, { resources: [sent("a", "2"), sent("b", "2", "bad")] });
  const before = server.requests.length;
  await reconnect(rig);
  expect(await server.next(CLUSTER)).toEqual({
    type_url: url(CLUSTER),
    node: expect.objectContaining({ id: "test" }),
    resource_names_subscribe: ["*"],
    initial_resource_versions: new Map(Object.entries({ a: "2", b: "" })),
  });
  await push(CLUSTER, {});
  expect(server.requests.slice(before).map((request) => request.type_url)).toEqual([url(CLUSTER), url(CLUSTER)]);
});

test("a stream cut during an update reports the versions that the update leaves", async () => {
  const slow = gate();
  const admit = vi.fn(() => slow.promise);
  const rig = await watchingClusters({ admit });
  const request = rig.push(CLUSTER, { resources: [sent("a", "1")] });
  await until(() => expect(admit).toHaveBeenCalled());
  await reconnect(rig);
  await until(() => expect(rig.server.calls).toHaveLength(2));
  slow.open();
  expect((await request).initial_resource_versions).toEqual(new Map([["a", "1"]]));
  expect((await request).response_nonce).toBeUndefined();
});

test("restored resources are stale until the server confirms them, and are not parsed again", async () => {
  const onChange = vi.fn();
  let restore = (subscription) => {
    restore = () => {};
    const resources = [cluster("a"), cluster("gone")];
    void subscription.apply({ version: "saved", savedAt: 5, resources, removed: [], complete: false });
  };
  const wrapTransport = (transport) => ({
    resubscribe: (subscription) => [transport.resubscribe(subscription), restore(subscription)],
    hold: () => transport.hold(),
    close: () => transport.close(),
  });
  const { first, push, entry, parsed, client } = await watchingClusters({}, { options: { wrapTransport, onChange } });
  expect(first.initial_resource_versions).toEqual(new Map(Object.entries({ a: "", gone: "" })));
  expect(entry("a")).toMatchObject({ staleSince: 5, sourceKey: "ads" });
  expect(client.versionOf(CLUSTER)).toBeUndefined();
  await push(CLUSTER, { resources: [sent("a", "1")], removed_resources: ["gone"] });
  expect([entry("a").staleSince, entry("gone"), parsed]).toEqual([undefined, undefined, ["a", "gone"]]);
  expect(onChange).toHaveBeenCalledTimes(2);
});

test("10,000 resources above 4 MB load, and one change after that visits none of the others", async () => {
  const { server, push, watch, parsed } = await connectedByDelta();
  const names = Array.from({ length: 10_000 }, (_, index) => `c${index}`);
  for (const name of names) watch(CLUSTER, name);
  await server.next(CLUSTER);
  await push(CLUSTER, { resources: names.map((name) => sent(name, "1", "x".repeat(500))) });
  expect(parsed).toHaveLength(10_000);

  const scans = ["knownNames", "resourceVersions"].map((method) => vi.spyOn(TypeCache.prototype, method));
  await push(CLUSTER, { resources: [sent("c5", "2", "v2")] });
  watch(CLUSTER, "new");
  expect(await server.next(CLUSTER)).toEqual({ type_url: url(CLUSTER), resource_names_subscribe: ["new"] });
  expect(parsed.slice(10_000)).toEqual(["c5"]);
  for (const scan of scans) expect(scan).not.toHaveBeenCalled();
  vi.restoreAllMocks();
});

test("opening a response decodes none of its resources", () => {
  const typeName = "envoy.service.discovery.v3.DeltaDiscoveryResponse";
  const valid = schema.encode(typeName, { nonce: "n", resources: [sent("a", "1")], removed_resources: ["b"] });
  const damagedResource = [0x12, 0x01, 0xff];
  const envelope = readDeltaEnvelope(schema, Buffer.from([...valid, ...damagedResource]));
  expect(envelope).toMatchObject({ nonce: "n", removed: ["b"] });
  expect([...envelope.resources]).toHaveLength(2);
  expect(() => readDeltaEnvelope(schema, Buffer.from([0x12, 0x05, 0x00]))).toThrow();
});

test("a client of Istio's gRPC generator names all of its clusters in each change, and only the routes that changed", async () => {
  const { server, watch } = await connectedByDelta({ options: { node: { metadata: { GENERATOR: "grpc" } } } });
  const first = watch(CLUSTER, "a");
  watch(ROUTES, "a");
  await Promise.all([server.next(CLUSTER), server.next(ROUTES)]);
  watch(CLUSTER, "b");
  watch(ROUTES, "b");
  expect(await server.next(CLUSTER)).toMatchObject({
    resource_names_subscribe: ["a", "b", "nuncio.invalid"],
    resource_names_unsubscribe: ["nuncio.invalid"],
  });
  expect(await server.next(ROUTES)).toEqual({ type_url: url(ROUTES), resource_names_subscribe: ["b"] });
  first.cancel();
  expect(await server.next(CLUSTER)).toMatchObject({
    resource_names_subscribe: ["b", "nuncio.invalid"],
    resource_names_unsubscribe: ["a", "nuncio.invalid"],
  });
});
