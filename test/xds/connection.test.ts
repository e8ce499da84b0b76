import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import {
  CLUSTER,
  cluster,
  connected,
  gate,
  ROUTES,
  routes,
  scriptedServer,
  startClient,
  until,
  watchingClusters,
} from "./rig.ts";

const loopback = (port) => ({ kind: "ip", host: "127.0.0.1", port });

async function silentServer() {
  const sockets = [];
  const server = createServer((socket) => sockets.push(socket.on("error", () => {}))).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { port: server.address().port, sockets };
}

test("a new stream resends the node, names and versions but no nonce, and deletes nothing", async () => {
  const { server, watch, clock, events } = await watchingClusters();
  watch(ROUTES, "r");
  await server.next(ROUTES);
  await server.push(CLUSTER, "c1", [cluster("a")]);
  await server.push(ROUTES, "r1", [routes("r")]);
  server.drop();
  await clock.fireShorterThan(1000);
  const [clusters, route] = [await server.next(CLUSTER), await server.next(ROUTES)];
  expect(clusters).toMatchObject({ version_info: "c1", node: { id: "test" } });
  expect(route).toMatchObject({ version_info: "r1", resource_names: ["r"] });
  expect([clusters.response_nonce, route.response_nonce]).toEqual([undefined, undefined]);
  expect(events).toEqual(["a=v1", "settled"]);
});

test("a new stream says nothing of a type with no watches", async () => {
  const { server, watch, watchAll, clock } = await connected();
  const { cancel } = watch(ROUTES, "r");
  watchAll(CLUSTER);
  await server.next(CLUSTER);
  cancel();
  await until(() => expect(server.requests).toHaveLength(3));
  server.drop();
  await clock.fireShorterThan(1000);
  await server.next(CLUSTER);
  expect(server.requests).toHaveLength(4);
});

test("a response that outlives its stream is applied, and its nonce is never sent", async () => {
  const slow = gate();
  const { server, clock, events } = await watchingClusters({ onParse: (_, at) => at.waitFor(slow.promise) });
  server.send(CLUSTER, "1", [cluster("a")]);
  server.calls[0].end();
  await clock.fireShorterThan(1000);
  await server.next(CLUSTER);
  slow.open();
  await until(() => expect(events).toEqual(["a=v1", "settled"]));
  expect((await server.push(CLUSTER, "2", [cluster("a")])).response_nonce).toBe("n2");
});

test("back-off doubles with jitter up to a limit, and a response resets it", async () => {
  const server = await scriptedServer();
  let addresses = [];
  const { client, types, clock, logged } = startClient({ addressesOf: () => addresses });
  client.watch(types[ROUTES], "r", { kind: "ads", initialFetchTimeoutMs: 0 }, { onResource() {}, onAbsent() {} });
  const delays = [];
  for (let i = 0; i < 8; i++) delays.push(await clock.fireShorterThan(60_000));
  expect(delays).toEqual([375, 750, 1500, 3000, 6000, 12_000, 22_500, 22_500]);
  expect(logged.warn).toEqual([expect.stringContaining('cluster "xds" has no endpoints')]);

  await until(() => expect(clock.timers.size).toBe(1));
  addresses = [loopback(server.port)];
  await clock.fireShorterThan(60_000);
  await server.next(ROUTES);
  await server.push(ROUTES, "1", []);
  server.drop();
  expect(await clock.fireShorterThan(15_000)).toBe(375);
});

test("when a server goes away, the next address of its cluster is tried", async () => {
  const [first, second] = [await scriptedServer(), await scriptedServer()];
  const { watchAll, clock } = startClient({ addressesOf: () => [loopback(first.port), loopback(second.port)] });
  watchAll(CLUSTER);
  await first.next(CLUSTER);
  first.stop();
  await clock.fireShorterThan(1000);
  await second.next(CLUSTER);
  expect(second.calls[0].getHost()).toBe("xds");
});

test("a peer that accepts the connection and says nothing is given up", async () => {
  const silent = await silentServer();
  const { watchAll, clock, logged } = startClient({ port: silent.port });
  watchAll(CLUSTER);
  await until(() => expect(silent.sockets).toHaveLength(1));
  clock.advance(20_000);
  expect(logged.warn).toEqual([
    "initial fetch of Cluster resources from ads timed out after 15s",
    expect.stringContaining("no connection within 20s"),
  ]);
  await clock.fireShorterThan(1000);
  await until(() => expect(silent.sockets).toHaveLength(2));
});

test("a channel that was given up does not dial again", async () => {
  const silent = await silentServer();
  const { watchAll, clock } = startClient({ port: silent.port });
  watchAll(CLUSTER);
  for (let attempt = 1; attempt <= 5; attempt++) {
    await until(() => expect(silent.sockets).toHaveLength(attempt));
    clock.advance(20_000);
    await clock.fireShorterThan(15_000);
  }
  await until(() => expect(silent.sockets).toHaveLength(6));
});

test("a google_grpc target is dialled directly, whatever proxy the environment names", async () => {
  const [proxy, server] = [await silentServer(), await scriptedServer()];
  for (const name of ["grpc_proxy", "https_proxy", "http_proxy"]) vi.stubEnv(name, `http://127.0.0.1:${proxy.port}`);
  for (const name of ["no_grpc_proxy", "no_proxy"]) vi.stubEnv(name, "");
  onTestFinished(() => vi.unstubAllEnvs());
  startClient({ server: { target: { kind: "uri", uri: `127.0.0.1:${server.port}` } } }).watchAll(CLUSTER);
  await server.next(CLUSTER);
  expect(proxy.sockets).toEqual([]);
});

test("a cluster's endpoint may be a Unix socket", async () => {
  const directory = await mkdtemp(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rm(directory, { recursive: true }));
  const path = join(directory, "xds");
  const server = await scriptedServer(`unix:${path}`);
  startClient({ addressesOf: () => [{ kind: "pipe", path }] }).watchAll(CLUSTER);
  expect((await server.next(CLUSTER)).node.id).toBe("test");
});

test("a response over the size limit ends the stream and is logged", async () => {
  const { server, logged } = await watchingClusters({ server: { maxMessageBytes: 100 } });
  server.send(CLUSTER, "1", [cluster("a", "x".repeat(200))]);
  await until(() => expect(logged.warn).toEqual([expect.stringContaining("RESOURCE_EXHAUSTED")]));
});

test("closing in the middle of a build ends the stream and leaves no timer", async () => {
  const { server, client, clock, parsed, events } = await watchingClusters({
    onParse: (_, at) => at.waitFor(gate().promise),
  });
  server.send(CLUSTER, "1", [cluster("a")]);
  await until(() => expect(parsed).toEqual(["a"]));
  client.close();
  await until(() => expect(server.calls[0].cancelled).toBe(true));
  expect(clock.timers.size).toBe(0);
  expect(events).toEqual([]);
});
