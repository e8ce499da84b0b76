import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { defineFilter, reply, startProxy } from "../../src/index.ts";
import { folderWith } from "../sdk/folder.ts";
import {
  adsBootstrap,
  closedPort,
  cluster,
  filter,
  listener,
  loopback,
  route,
  router,
  routeTable,
  send,
  startBackend,
  staticBootstrap,
  until,
} from "../support/proxy.ts";

async function start(bootstrap, options) {
  const proxy = await startProxy({ bootstrap, logLevel: "off", ...options });
  onTestFinished(() => proxy.close());
  return proxy;
}

async function portOf(proxy) {
  await proxy.ready;
  return proxy.addressOf("web").port;
}

const routes = routeTable("routes", [route("backend")]);
const forwarding = (port, filters) => staticBootstrap([listener({ routes, filters })], [cluster("backend", [port])]);
const MINE = [filter("mine", "xds.type.v3.TypedStruct", { type_url: "type.googleapis.com/acme.Mine" }), router()];
const mine = (options) => defineFilter({ name: "acme.mine", config: { type: "acme.Mine" }, ...options });
const answering = (body) => mine({ create: () => ({ onRequestHeaders: () => reply(200, body) }) });

test.each([
  ["an object", (bootstrap) => bootstrap],
  ["JSON", (bootstrap) => JSON.stringify(bootstrap)],
  ["YAML", ({ static_resources }) => `static_resources:\n  ${JSON.stringify(static_resources)}`],
  ["a path", (bootstrap) => join(folderWith({ "b.json": JSON.stringify(bootstrap) }), "b.json")],
])("serves a bootstrap given as %s", async (_name, form) => {
  const backend = await startBackend();
  const proxy = await start(form(forwarding(backend.port)));
  expect(await send(await portOf(proxy))).toMatchObject({ status: 200, body: "ok" });
});

test("two proxies share nothing, and install no signal handlers", async () => {
  const handlers = () => ["SIGINT", "SIGTERM"].map((signal) => process.listenerCount(signal));
  const before = handlers();
  const one = await start(forwarding(1, MINE), { filters: [answering("one")] });
  const two = await start(forwarding(1, MINE), { filters: [answering("two")] });
  await expect(start(forwarding(1, MINE))).rejects.toThrow("acme.Mine");
  expect(handlers()).toEqual(before);
  expect((await send(await portOf(one))).body).toBe("one");
  await one.close();
  expect((await send(await portOf(two))).body).toBe("two");
  expect((await send(two.adminAddress.port, { path: "/ready" })).status).toBe(200);
});

test("shutDown lets a request finish, and close cuts one that shutDown waits for", async () => {
  const held = [];
  const backend = await startBackend((_seen, response) => held.push(response));
  const proxy = await start(forwarding(backend.port));
  const port = await portOf(proxy);
  const finished = send(port);
  await until(() => held.length === 1);
  const cut = send(port).catch((error) => error.code);
  await until(() => held.length === 2);
  const stopped = proxy.shutDown();
  held[0].end("late");
  expect((await finished).body).toBe("late");
  await Promise.all([proxy.close(), stopped]);
  expect(await cut).toBe("ECONNRESET");
});

test("ready rejects if the proxy is closed first", async () => {
  const proxy = await start(adsBootstrap(await closedPort()));
  await proxy.close();
  await expect(proxy.ready).rejects.toThrow("stopped before it was ready");
});

test.each([
  ["a taken admin port", (bootstrap, port) => ({ ...bootstrap, admin: { address: loopback(port) } })],
  [
    "a bad second listener",
    ({ static_resources: { listeners, clusters } }) =>
      staticBootstrap([...listeners, listener({ name: "bad", routes, filters: [] })], clusters),
  ],
])("a start that fails on %s disposes of what filters have set up", async (_name, spoil) => {
  const { port } = await startBackend();
  const events = [];
  const filters = [
    mine({ setup: () => events.push("setup"), dispose: () => void events.push("dispose"), create() {} }),
  ];
  await expect(start(spoil(forwarding(port, MINE), port), { filters })).rejects.toThrow();
  expect(events).toEqual(["setup", "dispose"]);
});

test.each([
  [{ bootstrap: undefined }, "bootstrap must be"],
  [{ bootstrap: "missing.yaml" }, "missing.yaml: cannot be read"],
  [{ bootstrap: "node: {}\nnoed: {}" }, /^bootstrap:2: .*noed/],
  [{ filters: [{}] }, "made by defineFilter"],
  [{ filters: {} }, "filters must be a list"],
  [{ logLevel: "loud" }, "logLevel must be"],
  [{ drainTimeMs: -1 }, "drainTimeMs must be"],
  [{ filter: [] }, '"filter" is not an option'],
])("refuses %j", async (options, message) => {
  await expect(start({}, options)).rejects.toThrow(message);
});
