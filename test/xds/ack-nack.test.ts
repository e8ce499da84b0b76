import { expect, test } from "vitest";
import { CLUSTER, cluster, connected, gate, ROUTES, routes, schema, until, watchingClusters } from "./rig.ts";

const wrap = (fields) => schema.pack("envoy.service.discovery.v3.Resource", fields);

test("an ACK carries the new version and nonce, and only the first request has the node", async () => {
  const { server, first, events, client } = await watchingClusters();
  const type_url = `type.googleapis.com/${CLUSTER}`;
  const client_features = ["xds.config.supports-resource-ttl", "xds.config.supports-resource-in-sotw"];
  expect(first).toEqual({ type_url, node: { id: "test", user_agent_name: "nuncio", client_features } });
  expect(await server.push(CLUSTER, "1", [cluster("a")])).toEqual({
    type_url,
    version_info: "1",
    response_nonce: "n1",
  });
  expect(events).toEqual(["a=v1", "settled"]);
  expect(client.versionOf(CLUSTER)).toBe("1");
});

test("every request has the node unless the bootstrap says otherwise", async () => {
  const { server } = await watchingClusters({ server: { nodeOnFirstRequestOnly: false } });
  expect((await server.push(CLUSTER, "1", [])).node.id).toBe("test");
});

test("a NACK has the old version, the new nonce and the field; the rest apply and the last good stays", async () => {
  const { server, events, entry } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a"), cluster("b")]);
  const nack = await server.push(CLUSTER, "2", [cluster("a", "bad"), cluster("b", "v2")]);
  expect(nack).toMatchObject({ version_info: "1", response_nonce: "n2" });
  expect(nack.error_detail).toEqual({ code: 3, message: 'Cluster "a": alt_stat_name: is bad' });
  expect(events).toEqual(["a=v1", "b=v1", "settled", "b=v2"]);
  expect(entry("a")).toMatchObject({ status: "NACKED", resource: { value: "v1" }, rejection: { version: "2" } });

  const ack = await server.push(CLUSTER, "3", [cluster("a"), cluster("b", "v2")]);
  expect(ack.error_detail).toBeUndefined();
  expect(entry("a")).toMatchObject({ status: "ACKED", rejection: undefined });
  expect(events).toHaveLength(4);
});

test("a request after a NACK keeps the nonce and does not repeat the error", async () => {
  const { server, watch } = await connected();
  const { events } = watch(ROUTES, "a");
  await server.next(ROUTES);
  await server.push(ROUTES, "1", [routes("a", "bad")]);
  expect(events).toEqual(["rejected"]);
  expect(watch(ROUTES, "a").events).toEqual(["rejected"]);
  watch(ROUTES, "b");
  const request = await server.next(ROUTES);
  expect(request).toMatchObject({ response_nonce: "n1", resource_names: ["a", "b"] });
  expect(request.error_detail).toBeUndefined();
});

test("a field that is not implemented is refused by its path", async () => {
  const { server } = await watchingClusters();
  const nack = await server.push(CLUSTER, "1", [cluster("a", "v1", { respect_dns_ttl: true })]);
  expect(nack.error_detail.message).toContain('Cluster "a": respect_dns_ttl');
});

test("a name that appears twice is rejected", async () => {
  const { server, events } = await watchingClusters();
  const nack = await server.push(CLUSTER, "1", [cluster("a"), cluster("b"), cluster("a", "v2")]);
  expect(nack.error_detail.message).toBe('Cluster "a": appears more than once in the response');
  expect(events).toEqual(["b=v1", "settled"]);
});

test.each([
  ["cut bytes", { ...cluster("a"), value: cluster("a").value.subarray(0, 2) }],
  ["another type", routes("a")],
  ["no name", cluster("")],
])("a resource with %s is rejected by position, and its response deletes nothing", async (_, unreadable) => {
  const { server, events } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a")]);
  const nack = await server.push(CLUSTER, "2", [cluster("b"), unreadable]);
  expect(nack.error_detail.message).toContain("Cluster at resources[1]: ");
  expect(events).toEqual(["a=v1", "settled", "b=v1"]);
});

test("a wrapped resource is unwrapped, and a wrapper with no body changes nothing", async () => {
  const { server, events } = await watchingClusters();
  await server.push(CLUSTER, "1", [wrap({ name: "a", resource: cluster("a") })]);
  expect((await server.push(CLUSTER, "2", [wrap({ name: "a" })])).version_info).toBe("2");
  expect(events).toEqual(["a=v1", "settled"]);
});

test("unchanged content is neither parsed nor delivered again, in whatever order its maps come", async () => {
  const { server, events, parsed } = await watchingClusters();
  // The encoder sorts a map, so the keys are swapped in the bytes.
  const sorted = cluster("b", "v1", { metadata: { filter_metadata: new Map(Object.entries({ xx: {}, yy: {} })) } });
  const text = Buffer.from(sorted.value)
    .toString("latin1")
    .replace(/xx|yy/g, (key) => (key === "xx" ? "yy" : "xx"));
  const swapped = { ...sorted, value: Buffer.from(text, "latin1") };
  expect(Buffer.compare(sorted.value, swapped.value)).not.toBe(0);
  await server.push(CLUSTER, "1", [cluster("__proto__"), sorted]);
  await server.push(CLUSTER, "2", [cluster("__proto__"), swapped]);
  expect(parsed).toEqual(["__proto__", "b"]);
  expect(events).toEqual(["__proto__=v1", "b=v1", "settled"]);
});

test("one watcher's refusal rejects the update for all, and a resend is considered again", async () => {
  const { server, watch } = await connected();
  let busy = true;
  const willing = watch(ROUTES, "a");
  watch(ROUTES, "a", { admit: async () => (busy ? Promise.reject(new Error("port in use")) : undefined) });
  await server.next(ROUTES);
  const nack = await server.push(ROUTES, "1", [routes("a")]);
  expect(nack.error_detail.message).toBe('RouteConfiguration "a": port in use');
  busy = false;
  await server.push(ROUTES, "1", [routes("a")]);
  expect(willing.events).toEqual(["rejected", "v1"]);
});

test("a watcher that throws is logged and harms nobody", async () => {
  const onResource = () => {
    throw new Error("oops");
  };
  const { server, watchAll, logged } = await watchingClusters({}, { onResource });
  const { events } = watchAll(CLUSTER);
  expect((await server.push(CLUSTER, "1", [cluster("a")])).version_info).toBe("1");
  expect(events).toEqual(["a=v1", "settled"]);
  expect(logged.error).toEqual(['a watcher of Cluster "a" failed: oops']);
});

test.each(["parse", "admit"])("a slow %s keeps its own type in order and blocks no other", async (stage) => {
  const slow = gate();
  const { server, watch, events } = await watchingClusters(
    { onParse: (proto, at) => stage === "parse" && proto.alt_stat_name === "slow" && at.waitFor(slow.promise) },
    { admit: (resource) => (stage === "admit" && resource.value === "slow" ? slow.promise : undefined) },
  );
  server.send(CLUSTER, "1", [cluster("a", "slow")]);
  server.send(CLUSTER, "2", [cluster("a", "v2")]);
  for (const name of ["r", "s"]) {
    const other = watch(ROUTES, name);
    await server.next(ROUTES);
    await server.push(ROUTES, name, [routes(name)]);
    expect(other.events).toEqual(["v1"]);
  }
  expect(events).toEqual([]);
  slow.open();
  expect(await server.next(CLUSTER)).toMatchObject({ version_info: "1", response_nonce: "n1" });
  expect(await server.next(CLUSTER)).toMatchObject({ version_info: "2", response_nonce: "n2" });
  expect(events).toEqual(["a=slow", "settled", "a=v2"]);
});

test("a build that never ends is rejected", async () => {
  const { server, clock, parsed } = await watchingClusters({ onParse: (_, at) => at.waitFor(gate().promise) });
  server.send(CLUSTER, "1", [cluster("a")]);
  await until(() => expect(parsed).toEqual(["a"]));
  clock.advance(30_000);
  expect((await server.next(CLUSTER)).error_detail.message).toBe('Cluster "a": was not ready within 30s');
});

test("a flood of responses is answered in full and in order", async () => {
  const { server } = await watchingClusters();
  const nonces = Array.from({ length: 200 }, (_, i) => server.send(CLUSTER, `${i}`, [cluster("a", `t${i}`)]));
  await until(() => expect(server.requests.slice(1).map((request) => request.response_nonce)).toEqual(nonces));
});

test("a server that repeats a rejected config is slowed down, and logged once with a count", async () => {
  const { server, clock, logged, events } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a", "bad")]);
  const delays = [];
  for (let i = 0; i < 6; i++) {
    const nonce = server.send(CLUSTER, "1", [cluster("a", "bad")]);
    delays.push(await clock.fireShorterThan(1000));
    expect(await server.next(CLUSTER)).toMatchObject({ response_nonce: nonce, error_detail: { code: 3 } });
  }
  expect(delays).toEqual([38, 75, 150, 300, 375, 375]);
  await server.push(CLUSTER, "2", [cluster("a")]);
  expect(events).toEqual(["settled", "a=v1"]);
  expect(logged.warn).toEqual([
    'rejected Cluster version "1": Cluster "a": alt_stat_name: is bad',
    "the last rejected Cluster update was repeated 6 times",
  ]);
});

test("a NACK of very many resources stays short", async () => {
  const { server } = await watchingClusters();
  const all = Array.from({ length: 500 }, (_, i) => cluster(`c${i}`, "bad"));
  expect((await server.push(CLUSTER, "1", all)).error_detail.message).toMatch(/"c19".{0,40}; and 480 more$/);
});

test("a response beyond gRPC's default 4 MB is accepted", async () => {
  const { server, entry } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a", "x".repeat(6_000_000))]);
  expect(entry("a").resource.value).toHaveLength(6_000_000);
});

test("an inert field is logged once for all resources, and noted on each", async () => {
  const { server, logged, entry } = await watchingClusters();
  const all = ["a", "b", "c"].map((name) => cluster(name, "v1", { track_timeout_budgets: true }));
  await server.push(CLUSTER, "1", all);
  expect(logged.warn).toEqual([expect.stringContaining('Cluster "a": track_timeout_budgets: has no effect')]);
  expect(entry("c").resource.notes).toHaveLength(1);
});
