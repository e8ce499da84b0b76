import { once } from "node:events";
import { get } from "node:http";
import { text } from "node:stream/consumers";
import { expect, it } from "vitest";
import { streamDump } from "../../src/admin/dump-client.ts";
import { LARGE_BYTES, printLarge } from "../../src/admin/dump-large.ts";
import { garbageCollector } from "../../src/schema/heap.ts";
import {
  assignment,
  cluster,
  listener,
  resource,
  route,
  routeTable,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { dump, rpcClient, section } from "./rig.ts";

const CLUSTERS = 30_000;
const BOOTSTRAP = "envoy.config.bootstrap.v3.Bootstrap";

function heapInUse() {
  garbageCollector()();
  return process.memoryUsage().heapUsed;
}

it("gives a slow reader one snapshot of 30,000 clusters, builds only as it reads, and stops when it leaves", {
  timeout: 100_000,
}, async () => {
  const backend = await startBackend();
  const serving = (name) => [
    resource.listener(listener({ routes: "routes" })),
    resource.routes(routeTable("routes", [route("api")], { name })),
    resource.cluster(cluster("api", [backend.port])),
  ];
  // The padding makes the dump far larger than the kernel's socket buffers.
  const padding = { alt_stat_name: "x".repeat(800) };
  const idle = Array.from({ length: CLUSTERS }, (_, index) => resource.cluster({ name: `idle-${index}`, ...padding }));
  const proxy = await startDynamicProxy([...serving("before"), ...idle]);
  const { schema } = proxy.view;
  const redact = schema.redact.bind(schema);
  let built = 0;
  schema.redact = (type, message) => {
    if (type.endsWith(".DynamicCluster")) built++;
    return redact(type, message);
  };
  /** A dump that could go on would do so in the turns that these requests take. */
  const builtOnceStill = () =>
    until(async () => {
      const before = built;
      for (let sent = 0; sent < 10; sent++) expect((await proxy.send()).status).toBe(200);
      return built === before && built;
    }, 60_000);
  const overHttp = async () => {
    const [response] = await once(get({ host: "127.0.0.1", port: proxy.adminPort, path: "/config_dump" }), "response");
    return response;
  };
  const overRpc = async () => {
    const chunks = streamDump(`127.0.0.1:${proxy.adminPort}`, {});
    await chunks.next();
    return { destroy: () => chunks.return() };
  };

  for (const open of [overHttp, overRpc]) {
    built = 0;
    const before = heapInUse();
    const reader = await open();
    expect(await builtOnceStill()).toBeLessThan(CLUSTERS / 2);
    // A reader holds about 300 bytes for each cluster.
    expect(heapInUse() - before).toBeLessThan(CLUSTERS * padding.alt_stat_name.length);
    await reader.destroy();
    expect(await builtOnceStill()).toBeLessThan(CLUSTERS / 2);
    await until(() => expect(heapInUse() - before).toBeLessThan(CLUSTERS * 200));
  }

  built = 0;
  const slow = await overHttp();
  expect(await builtOnceStill()).toBeLessThan(CLUSTERS / 2);
  proxy.server.set([...serving("after"), resource.cluster(cluster("new", [1]))]);
  await until(async () => (await proxy.admin("/config_dump?virtual_host=after")).status === 200);
  await until(() => [...proxy.view.clusters()].length === 3);

  const { configs } = JSON.parse(await text(slow));
  const names = section(configs, "Clusters").dynamic_active_clusters.map((entry) => entry.cluster.name);
  expect(names.sort().join()).toBe(["api", ...idle.map(({ name }) => name)].sort().join());
  expect(section(configs, "Routes").dynamic_route_configs[0].route_config.virtual_hosts[0].name).toBe("before");
  expect(proxy.logs.join()).not.toContain("admin:");
});

it("prints a large resource in small pieces, as it would whole, and redacted", async () => {
  const secret = { request_headers_to_add: [{ header: { key: "authorization", value: "hunter2" } }] };
  const routes = Array.from({ length: 600 }, () => route("api", { timeout: "1s" }, secret));
  const ports = Array.from({ length: 1000 }, (_, index) => index + 1);
  const clusters = [{ name: "api", load_assignment: assignment("api", ports) }];
  const proxy = await startTestProxy(
    staticBootstrap([listener({ routes: routeTable("big", routes, secret) })], clusters),
  );
  const { schema, bootstrap } = proxy.view;
  const whole = schema.toJson(BOOTSTRAP, schema.redact(BOOTSTRAP, bootstrap.value));

  const pieces = [...printLarge(schema, BOOTSTRAP, bootstrap.bytes, 0)];
  expect(pieces.join("")).toBe(JSON.stringify(whole, null, 1));
  expect(Math.max(...pieces.map(({ length }) => length))).toBeLessThan(LARGE_BYTES);

  const { body } = await proxy.admin("/config_dump?include_eds");
  expect(body).not.toContain("hunter2");
  expect(body).toBe(`${JSON.stringify(await rpcClient(proxy).dump({ include_eds: true }), null, 1)}\n`);
  const [entry] = await dump(proxy, "resource=static_clusters");
  expect(entry["@type"]).toContain("StaticCluster");
  expect(entry.cluster).toMatchObject(whole.static_resources.clusters[0]);
});
