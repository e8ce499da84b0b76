import { Client, credentials } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { AdsServer } from "../src/control-plane/ads-server.ts";
import { adsMethod } from "../src/xds/ads-method.ts";
import { CLUSTER, ROUTES, schema, startClient, until } from "./xds/rig.ts";

const ENDPOINTS = "envoy.config.endpoint.v3.ClusterLoadAssignment";
const FILTER = "envoy.config.core.v3.TypedExtensionConfig";
const LISTENER = "envoy.config.listener.v3.Listener";
const SECRET = "envoy.extensions.transport_sockets.tls.v3.Secret";

const url = (typeName) => `type.googleapis.com/${typeName}`;
const resource = (typeName, name, more = {}) => ({
  "@type": url(typeName),
  [typeName === ENDPOINTS ? "cluster_name" : "name"]: name,
  ...more,
});

async function start() {
  const server = await AdsServer.start();
  onTestFinished(() => server.close());
  return server;
}

function rawClient(server) {
  const client = new Client(`127.0.0.1:${server.port}`, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  const { path, requestSerialize, responseDeserialize } = adsMethod(schema);
  const call = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize).on("error", () => {});
  onTestFinished(() => client.close());
  const responses = [];
  call.on("data", (response) => responses.push(response));
  let markers = 0;
  return {
    ask: (typeName, fields = {}) => call.write({ type_url: url(typeName), ...fields }),
    /** All that was sent since the last call. A wildcard for a new type marks the end. */
    async received() {
      const type_url = `marker${markers++}`;
      call.write({ type_url });
      await until(() => expect(responses.at(-1)?.type_url).toBe(url(type_url)));
      return responses.splice(0).slice(0, -1);
    },
  };
}

test("only changed types are pushed, dependencies first", async () => {
  const server = await start();
  const client = rawClient(server);
  const order = [CLUSTER, ENDPOINTS, FILTER, LISTENER, ROUTES, SECRET];
  for (const typeName of order.toReversed()) client.ask(typeName, { resource_names: ["a"] });
  await client.received();
  const all = order.map((typeName) => resource(typeName, "a"));
  server.set(all);
  expect((await client.received()).map((response) => response.type_url)).toEqual(order.map(url));
  server.set([...all.toReversed(), resource(LISTENER, "b")]);
  expect((await client.received()).map((response) => response.type_url)).toEqual([url(LISTENER)]);
});

test("versions follow content, not order or history", async () => {
  const [first, second] = [await start(), await start()];
  first.set([resource(CLUSTER, "a")]);
  const earlier = first.versionOf(CLUSTER);
  first.set([resource(CLUSTER, "a"), resource(CLUSTER, "b")]);
  second.set([resource(CLUSTER, "b"), resource(CLUSTER, "a")]);
  expect(first.versionOf(CLUSTER)).toBe(second.versionOf(CLUSTER));
  expect(first.versionOf(CLUSTER)).not.toBe(earlier);
});

test("a new name is served, while a NACK, a stale nonce and an unsubscription get nothing", async () => {
  const server = await start();
  server.set([resource(ROUTES, "a"), resource(ROUTES, "b")]);
  const client = rawClient(server);
  client.ask(ROUTES, { resource_names: ["a"], node: { id: "n" } });
  const [{ nonce, resources, version_info }] = await client.received();
  expect(resources).toHaveLength(1);

  client.ask(ROUTES, { resource_names: ["a"], response_nonce: nonce, error_detail: { message: "no" } });
  client.ask(ROUTES, { resource_names: ["a", "b"], response_nonce: "stale" });
  expect(await client.received()).toEqual([]);
  expect(await server.answered(ROUTES)).toEqual({ nodeId: "n", typeName: ROUTES, version: version_info, error: "no" });

  client.ask(ROUTES, { resource_names: ["a", "b"], response_nonce: nonce });
  const [both] = await client.received();
  expect(both.resources).toHaveLength(2);
  client.ask(ROUTES, { response_nonce: both.nonce });
  expect(await client.received()).toEqual([]);
  server.set([resource(ROUTES, "c")]);
  expect(await client.received()).toEqual([]);
});

test("a bad set is refused whole", async () => {
  const server = await start();
  server.set([resource(CLUSTER, "a")]);
  const version = server.versionOf(CLUSTER);
  expect(() => server.set([resource(CLUSTER, "a"), resource(CLUSTER, "a")])).toThrow("defined twice");
  expect(() => server.set([resource(CLUSTER, "a", { colour: 1 })])).toThrow(/Cluster "a".*colour/);
  expect(() => server.set([{ name: "a" }])).toThrow('needs an "@type"');
  expect(() => server.set([resource("no.Such", "a")])).toThrow("unknown type");
  expect(() => server.set([resource(CLUSTER, "")])).toThrow("needs a name");
  expect(server.versionOf(CLUSTER)).toBe(version);
});

test("the client follows pushes, rejections and dropped streams", async () => {
  const server = await start();
  const { watchAll, clock } = startClient({ port: server.port });
  const set = (alt_stat_name) => server.set([resource(CLUSTER, "a", { alt_stat_name })]);
  set("v1");
  const { events } = watchAll(CLUSTER);
  expect((await server.answered(CLUSTER)).error).toBeUndefined();
  set("bad");
  expect((await server.answered(CLUSTER)).error).toContain("is bad");
  server.dropStreams();
  set("v2");
  await clock.fireShorterThan(1000);
  await server.answered(CLUSTER);
  expect(events).toEqual(["a=v1", "settled", "a=v2"]);
  expect(server.requests.filter((request) => request.node !== undefined)).toHaveLength(2);
});
