import { execFile } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect, it, onTestFailed } from "vitest";
import { encodeResource } from "../../src/control-plane/served-resource.ts";
import { typeUrlOf } from "../../src/schema/message.ts";
import { Schema } from "../../src/schema/schema.ts";
import { readDeltaEnvelope, readEnvelope } from "../../src/xds/envelope.ts";
import { newStateDir, startServer } from "../state/rig.ts";
import { CLI } from "../support/built.ts";
import { adsBootstrap, closedPort, cluster, listener, resource, routeTable, send, until } from "../support/proxy.ts";
import { MIB, spawnCapped } from "./memory-rig.ts";
import { mapEntry, within } from "./wire.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const LISTENER = "envoy.config.listener.v3.Listener";
const MANAGER = "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager";
const STRUCT = "google.protobuf.Struct";
const NOTHING = new Uint8Array();
const schema = new Schema();

const times = (count, bytes) => Buffer.alloc(count * bytes.length, bytes);
const numbered = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const served = (typeName, message, more) => ({
  name: message.name,
  body: { type_url: typeUrlOf(typeName), value: Buffer.concat([schema.encode(typeName, message), more]) },
});
const clusterWith = (more, name = "a") => served(CLUSTER, { name }, more);
const asMetadata = (struct) => within(CLUSTER, "metadata.filter_metadata", mapEntry("a", struct));
const emptyStructs = (count) => {
  const items = times(count, within("google.protobuf.ListValue", "values.struct_value", NOTHING));
  return asMetadata(within(STRUCT, "fields", mapEntry("a", within("google.protobuf.Value", "list_value", items))));
};

function managerWithRoutes(count) {
  const routes = Array(count).fill({ match: { prefix: "/" }, direct_response: { status: 200 } });
  const route_config = { virtual_hosts: [{ name: "a", domains: ["*"], routes }] };
  const http_filters = [{ name: "a", typed_config: schema.pack("envoy.extensions.filters.http.router.v3.Router", {}) }];
  return { name: "a", typed_config: schema.pack(MANAGER, { stat_prefix: "a", route_config, http_filters }) };
}

function listenerWith(port, chains, manager) {
  const filter_chains = numbered(chains, (i) => ({
    filter_chain_match: { destination_port: i + 1 },
    filters: [manager],
  }));
  const address = { socket_address: { address: "127.0.0.1", port_value: port } };
  return served(LISTENER, { name: "other", address, filter_chains }, NOTHING);
}

it.for([
  ["empty messages", () => [clusterWith(times(4e6, within(CLUSTER, "health_checks", NOTHING)))]],
  ["messages that fit until they are checked", () => [clusterWith(times(7e5, within(CLUSTER, "filters", NOTHING)))]],
  ["unknown fields", () => [clusterWith(times(4e6, Buffer.of(0xf8, 0x7f, 0)))]],
  ["empty values in a Struct", () => [clusterWith(emptyStructs(3e6))]],
  [
    "keys in a Struct",
    () => [
      clusterWith(asMetadata(Buffer.concat(numbered(1e6, (i) => within(STRUCT, "fields", mapEntry(`${i}`, NOTHING)))))),
    ],
  ],
  ["one long string", () => [clusterWith(within(CLUSTER, "alt_stat_name", Buffer.alloc(130 * MIB, "a")))]],
  ["small resources", () => numbered(400, (i) => clusterWith(emptyStructs(10_000), `c${i}`))],
  ["routes", (port) => [listenerWith(port, 1, managerWithRoutes(300_000))]],
  ["small Any messages", (port) => [listenerWith(port, 500, managerWithRoutes(2000))]],
])("rejects an update that would fill the heap with %s, and goes on", { timeout: 60_000 }, async ([, make]) => {
  const port = await closedPort();
  const web = (inline_string) => {
    const routes = routeTable("a", [
      { match: { prefix: "/" }, direct_response: { status: 200, body: { inline_string } } },
    ]);
    return encodeResource(schema, resource.listener(listener({ port, routes })));
  };
  const server = await startServer([]);
  server.setEncoded([web("good")]);
  const proxy = await spawnCapped(adsBootstrap(server.port));

  onTestFailed(() => console.error(proxy.log()));
  const oversized = make(await closedPort());
  server.setEncoded([web("good"), ...oversized]);
  const outcome = () => /too large for what is left of a heap of 128 MiB|FATAL ERROR/.exec(proxy.log())?.[0];
  await until(outcome, 50_000);
  expect(outcome()).toContain("too large");
  await until(async () => (await send(port)).body === "good");
  for (const path of ["/config_dump", "/history", "/overview"])
    expect((await proxy.admin(path)).status, path).toBe(200);

  server.setEncoded([web("next")]);
  await until(async () => (await send(port)).body === "next", 20_000);
});

it("takes small updates and removals while the heap is too full for a large one", async () => {
  const clusters = (count, prefix) => numbered(count, (i) => resource.cluster(cluster(`${prefix}${i}`, [1])));
  const server = await startServer(clusters(5000, "a"));
  const preload = `process.on("SIGUSR2", async () => {
    const { getHeapStatistics } = await import("node:v8");
    globalThis.ballast = [];
    for (let i = 0; i < 128; i++) {
      if (i % 4 === 0) gc();
      if (getHeapStatistics().used_heap_size < 101 * ${MIB}) ballast.push(Array(131072).fill(0.5));
    }
    console.error("filled");
  });
  (await import("node:v8")).setFlagsFromString("--expose-gc");
  const gc = (await import("node:vm")).runInNewContext("gc");`;
  const proxy = await spawnCapped(adsBootstrap(server.port), { preload });
  proxy.child.kill("SIGUSR2");
  await until(() => proxy.log().includes("filled"), 20_000);
  const ended = once(proxy.child, "close").then(proxy.log);
  const answerTo = async (resources) => {
    server.set(resources);
    return Promise.race([server.answered(CLUSTER).then(({ error = "accepted" }) => error), ended]);
  };
  for (const prefix of "bcdefg") {
    expect(await answerTo([...clusters(5000, "a"), ...clusters(3000, prefix)])).toMatch(/^too large/);
  }
  expect(await answerTo([...clusters(4999, "a"), ...clusters(10, "b")])).toBe("accepted");
}, 60_000);

it.for([
  ["JSON values", () => `{"node":{"metadata":{"a":[${"{},".repeat(4e6)}{}]}}}`],
  ["YAML items", () => `node:\n metadata:\n  a:\n${"  - a\n".repeat(1e6)}`],
  ["YAML maps", () => `node: {metadata: {a: [${"{},".repeat(150_000)}]}}`],
  ["YAML keys", () => `node: {metadata: {${numbered(150_000, (i) => `k${i}`).join()}}}`],
  ["text", () => "a".repeat(130 * MIB)],
])("refuses a file whose %s would fill the heap", async ([, text]) => {
  const path = join(dirname(await newStateDir()), "config");
  await writeFile(path, text());
  const args = ["--max-old-space-size=128", CLI, "--mode", "validate", "-c", path];
  const { code, stderr } = await promisify(execFile)(process.execPath, args).catch((error) => error);
  expect(stderr).toContain("config: is too large for what is left of a heap of 128 MiB");
  expect(code).toBe(1);
});

it.for([
  ["holds", readEnvelope, "DiscoveryResponse", "resources"],
  ["removes", readDeltaEnvelope, "DeltaDiscoveryResponse", "removed_resources"],
])("refuses a response that %s over a million resources", ([, read, type, field]) => {
  const one = within(`envoy.service.discovery.v3.${type}`, field, NOTHING);
  expect(() => read(schema, times(1_000_000, one))).not.toThrow();
  expect(() => read(schema, times(1_000_001, one))).toThrow("more than 1000000 resources");
});
