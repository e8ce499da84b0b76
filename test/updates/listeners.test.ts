import { mkdtempSync, rmSync, statSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { dump, section } from "../admin/rig.ts";
import { closedPort, cluster, resource, send, startDynamicProxy, until } from "../support/proxy.ts";
import {
  answering,
  bodyAt,
  CDS,
  clusterNames,
  http1Client,
  http2Client,
  LDS,
  manualClock,
  namedBackend,
  push,
  routesTo,
  underLoad,
  waitsOf,
  web,
  webSocket,
} from "./rig.ts";

const upgrade_configs = [{ upgrade_type: "websocket" }];
const tunnelling = (manager) => web({ manager: { upgrade_configs, stream_idle_timeout: "0s", ...manager } });
const saying = (name, port, body = name, fields = {}) => web({ name, port, routes: answering(body), ...fields });
const statesOf = async (proxy) =>
  (section(await dump(proxy), "Listeners").dynamic_listeners ?? []).map((entry) => Object.keys(entry).join(" "));

async function start(options) {
  const a = await namedBackend("a");
  const clock = manualClock();
  const rest = [routesTo("a", { timeout: "0s" }), resource.cluster(cluster("a", [a.port]))];
  const proxy = await startDynamicProxy([tunnelling(), ...rest], { clock, ...options });
  return { a, clock, rest, proxy, port: proxy.port() };
}

test("new HTTP settings reach the next request on open connections, and nothing drains", async () => {
  const { clock, rest, proxy, port } = await start({ drainStrategy: "immediate", drainTimeMs: 1_000 });
  const [one, two, tunnel] = [http1Client(port), http2Client(port), await webSocket(port)];
  await Promise.all([one.send(), two.send()]);
  await push(proxy, [tunnelling({ server_name: "changed" }), ...rest], LDS);
  clock.advance(2_000);
  for (const client of [one, two, one, two]) expect((await client.send()).headers.server).toBe("changed");
  expect([one.sockets.size, two.session.closed, await tunnel.echo("hi")]).toEqual([1, false, "hi"]);
  expect(await statesOf(proxy)).toEqual(["name active_state"]);
});

test("a listener that is replaced while it warms never serves", async () => {
  const { rest, proxy, port } = await start();
  const stop = await underLoad(port);
  await push(proxy, [web({ routes: "first" }), ...rest], LDS);
  await push(proxy, [web({ routes: "second" }), ...rest], LDS);
  expect(waitsOf(proxy)).toEqual(['Listener "web": RouteConfiguration "second"']);
  const tables = ["first", "second"].map((name) => resource.routes({ ...answering(name), name }));
  proxy.server.set([web({ routes: "second" }), ...tables]);
  expect(await stop("second")).toEqual(["a", "second"]);
});

test("a renamed listener takes over the socket once it has warmed, and no connection is refused", async () => {
  const port = await closedPort();
  const proxy = await startDynamicProxy([saying("old", port)]);
  const stop = await underLoad(port);
  const renamed = web({ name: "new", port });
  expect((await push(proxy, [renamed], LDS)).error).toBeUndefined();
  expect(await bodyAt(port)).toBe("old");
  proxy.server.set([renamed, resource.routes({ ...answering("new"), name: "routes" })]);
  expect(await stop("new")).toEqual(["old", "new"]);
  await until(async () => (await statesOf(proxy)).join() === "name active_state");
});

test("a removed listener's socket closes when the listener that was to take it goes too", async () => {
  const port = await closedPort();
  const proxy = await startDynamicProxy([saying("old", port)]);
  await push(proxy, [web({ name: "new", port })], LDS);
  await push(proxy, [], LDS);
  await expect(send(port)).rejects.toThrow("ECONNREFUSED");
  await push(proxy, [saying("later", port)], LDS);
  await until(async () => (await bodyAt(port)) === "later");
});

test("two listeners swap ports in one push, and no connection is refused", async () => {
  const proxy = await startDynamicProxy([saying("x", 0), saying("y", 0)]);
  const [first, second] = [proxy.port("x"), proxy.port("y")];
  const stops = [await underLoad(first), await underLoad(second)];
  expect((await push(proxy, [saying("x", second), saying("y", first)], LDS)).error).toBeUndefined();
  expect([await stops[0]("y"), await stops[1]("x")]).toEqual([
    ["x", "y"],
    ["y", "x"],
  ]);
  expect([proxy.port("x"), proxy.port("y")]).toEqual([second, first]);
});

test("a port that cannot be bound is a NACK, and the old listener stays", async () => {
  const { a, rest, proxy, port } = await start();
  const { error } = await push(proxy, [web({ port: a.port }), ...rest], LDS);
  expect(error).toContain(`cannot bind 127.0.0.1:${a.port}`);
  expect([await bodyAt(port), await statesOf(proxy)]).toEqual(["a", ["name active_state error_state"]]);
});

test("the second of two new listeners on one port is a NACK, even while the first warms", async () => {
  const port = await closedPort();
  const proxy = await startDynamicProxy([]);
  const { error } = await push(proxy, [web({ name: "x", port }), saying("y", port)], LDS);
  expect(error).toContain('already used by listener "x"');
});

test("a port that is taken during warming is tried again, while the old listener serves", async () => {
  const { clock, proxy, port } = await start();
  const wanted = await closedPort();
  const moved = web({ port: wanted, routes: "next" });
  await push(proxy, [moved], LDS);
  const squatter = createServer().listen(wanted, "127.0.0.1");
  onTestFinished(() => void squatter.close());
  proxy.server.set([moved, resource.routes({ ...answering("moved"), name: "next" })]);
  await until(() => waitsOf(proxy).includes(`Listener "web": address 127.0.0.1:${wanted}`));
  expect(await bodyAt(port)).toBe("a");
  squatter.close();
  clock.advance(1_000);
  await until(async () => (await bodyAt(wanted)) === "moved");
  expect(waitsOf(proxy)).toEqual([]);
});

test("a removed listener keeps its routes and clusters for its connections, and is cut at the drain time", async () => {
  const { clock, proxy, port } = await start({ random: () => 0.5 });
  const [client, tunnel] = [http1Client(port), await webSocket(port)];
  await client.send();
  await push(proxy, [], LDS, CDS);
  await expect(send(port)).rejects.toThrow("ECONNREFUSED");
  expect(await statesOf(proxy)).toEqual(["name draining_state"]);
  clock.advance(299_000);
  expect(await client.send()).toMatchObject({
    body: "a",
    headers: expect.not.objectContaining({ connection: "close" }),
  });
  clock.advance(2_000);
  expect(await client.send()).toMatchObject({ body: "a", headers: { connection: "close" } });
  clock.advance(298_000);
  expect(await tunnel.echo("hi")).toBe("hi");
  clock.advance(1_000);
  await until(() => tunnel.socket.destroyed && clusterNames(proxy).length === 0);
  expect(await statesOf(proxy)).toEqual([]);
});

test("a new codec drains the old connections on a socket that stays open", async () => {
  const { rest, proxy, port } = await start({ drainStrategy: "immediate" });
  const [one, two] = [http1Client(port), http2Client(port)];
  await Promise.all([one.send(), two.send()]);
  const stop = await underLoad(port, ({ headers }) => headers.server);
  const changed = { ...tunnelling({ codec_type: "HTTP1", server_name: "changed" }), drain_type: "MODIFY_ONLY" };
  await push(proxy, [changed, ...rest], LDS);
  expect(await stop("changed")).toEqual(["nuncio", "changed"]);
  expect(await statesOf(proxy)).toEqual(["name active_state draining_state"]);
  expect((await one.send()).headers).toMatchObject({ server: "nuncio", connection: "close" });
  expect((await two.send()).body).toBe("a");
  await until(() => two.session.closed);
  await until(async () => (await statesOf(proxy)).join() === "name active_state");
});

test("a pipe's new mode applies to the socket that it has", async () => {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, "web.sock");
  const withMode = (mode) => [saying("web", 0, String(mode), { address: { pipe: { path, mode } } })];
  const proxy = await startDynamicProxy(withMode(0o600));
  const { ino } = statSync(path);
  await push(proxy, withMode(0o660), LDS);
  await until(async () => (await send(undefined, { socketPath: path })).body === String(0o660));
  expect([statSync(path).mode & 0o777, statSync(path).ino]).toEqual([0o660, ino]);
  await push(proxy, withMode(0), LDS);
  await until(async () => (await send(undefined, { socketPath: path })).body === "0");
});

test("shutting down stops accepting, finishes requests in flight, and cuts the rest at the drain time", async () => {
  const { a, clock, proxy, port } = await start({ drainTimeMs: 10_000 });
  const [idle, tunnel] = [http1Client(port), await webSocket(port)];
  await idle.send();
  const inFlight = [http1Client(port).send("/hold"), http2Client(port).send("/hold")];
  const held = [await a.nextHeld(), await a.nextHeld()];
  const done = proxy.shutDown();
  expect(await proxy.admin("/ready")).toMatchObject({ status: 503, body: "DRAINING\n" });
  await expect(send(port)).rejects.toThrow("ECONNREFUSED");
  await until(() => [...idle.sockets][0].destroyed);
  for (const response of held) response.end("finished");
  expect(await Promise.all(inFlight)).toMatchObject([{ body: "finished" }, { body: "finished" }]);
  expect(await tunnel.echo("hi")).toBe("hi");
  clock.advance(10_000);
  await done;
  await until(() => tunnel.socket.destroyed);
});
