import { mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { adsMethod } from "../../src/xds/ads-method.ts";
import { adsBootstrap, edsCluster, listener, resource, routeTable, startTestProxy } from "../support/proxy.ts";
import {
  CLUSTER,
  cluster,
  ROUTES,
  routes,
  schema,
  scriptedServer,
  startClient,
  until,
  watchingClusters,
} from "./rig.ts";

const LISTENER = "envoy.config.listener.v3.Listener";
const api = (api_type, cluster_name = "xds") => ({ api_type, grpc_services: [{ envoy_grpc: { cluster_name } }] });
const replying = (status) => routeTable("r", [{ match: { prefix: "/" }, direct_response: { status } }]);

const config = (config_source, status) => [
  resource.listener(listener({ routes: "r", manager: { rds: { route_config_name: "r", config_source } } })),
  resource.routes(replying(status)),
  resource.cluster(edsCluster("c", { eds_cluster_config: { eds_config: config_source } })),
  resource.endpoints({ cluster_name: "c" }),
];

async function serve(resources) {
  const server = await AdsServer.start();
  onTestFinished(() => server.close());
  server.set(resources);
  return server;
}

const perType = (type) => ({ api_config_source: api(type) });

test.each([
  ["state-of-the-world ADS", { ads: {} }, api("GRPC"), false],
  ["delta ADS", { ads: {} }, api("DELTA_GRPC"), true],
  ["a stream per type", perType("GRPC"), undefined, false],
  ["a delta stream per type", perType("DELTA_GRPC"), undefined, true],
])("the proxy follows %s, across a lost stream", async (_, source, ads_config, delta) => {
  const server = await serve(config(source, 200));
  const dynamic_resources = { ...(ads_config && { ads_config }), lds_config: source, cds_config: source };
  const proxy = await startTestProxy({ ...adsBootstrap(server.port), dynamic_resources });
  const answers = (status) => until(async () => expect((await proxy.send({ path: "/" })).status).toBe(status));
  await answers(200);
  server.set(config(source, 201));
  await answers(201);
  server.dropStreams();
  server.set(config(source, 202).slice(0, 2));
  await answers(202);
  expect((await server.answered(CLUSTER)).error).toBeUndefined();
  expect((await proxy.admin("/config_dump")).body.toString()).not.toContain("dynamic_active_clusters");
  expect(delta ? server.requests : server.deltaRequests).toEqual([]);
});

test.each([
  [{ ads: {} }, /rds\.config_source: needs ADS/],
  [{ api_config_source: api("GRPC", "nowhere") }, /grpc_services\[0\]\.envoy_grpc\.cluster_name: "nowhere" must be/],
  [{ path_config_source: { path: "no-such.yaml" } }, /path_config_source\.path: "no-such.yaml" does not exist/],
])("a listener whose routes come from %j is NACKed", async (source, reason) => {
  const server = await serve(config(source, 200));
  const proxy = await startTestProxy({
    ...adsBootstrap(server.port),
    dynamic_resources: { lds_config: perType("GRPC") },
  });
  expect((await server.answered(LISTENER)).error).toMatch(reason);
  expect(proxy.logs.filter((line) => line.startsWith("error"))).toEqual([]);
});

test.each([
  [{ api_config_source: api("GRPC", "nowhere") }, /lds_config.*"nowhere" must be a cluster in the bootstrap/],
  [{ path: "no-such.yaml" }, /lds_config\.path: "no-such.yaml" does not exist/],
])("a bootstrap whose listeners come from %j does not start", async (lds_config, reason) => {
  await expect(startTestProxy({ ...adsBootstrap(1), dynamic_resources: { lds_config } })).rejects.toThrow(reason);
});

test("the proxy follows files alone", async () => {
  const directory = mkdtempSync(join(tmpdir(), "nuncio-sources-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const put = (name, json) => {
    writeFileSync(join(directory, "next"), JSON.stringify({ resources: [json] }));
    renameSync(join(directory, "next"), join(directory, name));
    return join(directory, name);
  };
  const rds = { path: put("rds.json", resource.routes(replying(200))) };
  const lds_config = { path_config_source: { path: put("lds.json", config(rds)[0]) } };
  const proxy = await startTestProxy({ dynamic_resources: { lds_config } });
  expect((await proxy.send({ path: "/" })).status).toBe(200);
  put("rds.json", resource.routes(replying(201)));
  await until(async () => expect((await proxy.send({ path: "/" })).status).toBe(201));
});

test("each source has its own stream and resources, and an unwatched stream is closed", async () => {
  const path = "/envoy.service.route.v3.RouteDiscoveryService/StreamRoutes";
  const server = await scriptedServer(undefined, { ...adsMethod(schema), path });
  const { watch, client } = startClient({ port: server.port, withoutAds: true });
  const target = { target: { kind: "cluster", name: "xds" }, maxMessageBytes: 1e6 };
  const from = (digest) => ({ kind: "grpc", server: target, digest, initialFetchTimeoutMs: 0 });
  const watches = [];
  for (const digest of ["one", "two"]) {
    watches.push(watch(ROUTES, "r", {}, from(digest)));
    await server.next(ROUTES);
    await server.push(ROUTES, "1", [routes("r", digest)]);
  }
  expect(watches.map(({ events }) => events)).toEqual([["one"], ["two"]]);
  watches[0].cancel();
  await until(() => expect(server.calls.map((call) => call.cancelled)).toEqual([true, false]));
  expect([...client.entries()].map((entry) => entry.sourceKey)).toEqual(["grpc:two"]);
  expect(watch(ROUTES, "r", {}, from("two")).events).toEqual(["two"]);
  watch(ROUTES, "r", {}, from("one"));
  await until(() => expect(server.calls).toHaveLength(3));
});

test("a response above 4 MB loads with the limit that a bootstrap gets by default", async () => {
  const big = resource.routes({ ...replying(200), internal_only_headers: ["x".repeat(5 * 1024 * 1024)] });
  const server = await serve([config({ ads: {} })[0], big]);
  await startTestProxy(adsBootstrap(server.port));
  expect((await server.answered(ROUTES)).error).toBeUndefined();
});

test("fetch timeouts are logged, and a flood of them is not all warnings", async () => {
  const { server, watch, clock, logged } = await watchingClusters();
  await server.push(CLUSTER, "1", [cluster("a")]);
  const watches = Array.from({ length: 50 }, (_, index) => watch(ROUTES, `r${index}`));
  clock.advance(15_000);
  expect(watches.flatMap(({ events }) => events)).toEqual(Array(50).fill("timeout"));
  expect(logged.warn[0]).toBe('initial fetch of RouteConfiguration "r0" from ads timed out after 15s');
  expect([logged.warn.length, logged.debug.length]).toEqual([10, 40]);
});
