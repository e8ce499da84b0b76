import { describe, expect, onTestFinished, test } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import {
  adsBootstrap,
  cluster,
  discovered,
  resource,
  route,
  router,
  routeTable,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  typed,
  until,
  upstreamCodec,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";
import {
  answering,
  ECDS,
  http1Client,
  LDS,
  manualClock,
  namedBackend,
  push,
  UPGRADE,
  underLoad,
  waitsOf,
  web,
} from "./rig.ts";

const marker = (kind, fields) =>
  testFilter(
    ({ config, override }) => ({
      onResponseHeaders: (head) => void head.headers.set("x-mark", [kind, config, override ?? []].flat().join(" ")),
    }),
    { kind, ...fields },
  );
const [a, b] = [marker("a"), marker("b")];
const options = { filters: [a.definition, b.definition] };

const markOf = ({ status, headers }) => (status === 200 ? (headers["x-mark"] ?? "unmarked") : status);
const using = (types, discovery, fields) =>
  web({ routes: answering("ok"), filters: [discovered("f", types, discovery), router()], ...fields });
const config = (filter, text) => resource.filter("f", filter.config(text));

/** Only the delta protocol can remove an ECDS resource. */
async function startDeltaProxy(resources) {
  const clock = manualClock();
  const server = await AdsServer.start({});
  onTestFinished(() => server.close());
  server.set(resources);
  const bootstrap = adsBootstrap(server.port);
  bootstrap.dynamic_resources.ads_config.api_type = "DELTA_GRPC";
  return { ...(await startTestProxy(bootstrap, { ...options, clock })), server, clock };
}

const removalSeen = ({ view }) => until(() => [...view.cacheEntries(ECDS)][0].status === "DOES_NOT_EXIST");

test("an update reaches the next request on an open connection", async () => {
  const proxy = await startDynamicProxy([using([a.type]), config(a, "one")], {
    ...options,
    drainStrategy: "immediate",
  });
  const client = http1Client(proxy.port());
  expect(markOf(await client.send())).toBe("a one");
  await push(proxy, [using([a.type]), config(a, "two")], ECDS);
  expect([markOf(await client.send()), markOf(await client.send()), client.sockets.size]).toEqual([
    "a two",
    "a two",
    1,
  ]);
});

test.each([
  ["its default", { default_config: a.config("default") }, "a default"],
  ["500 if it has no default", {}, 500],
])("a filter whose config never comes warms until the timeout, then gives %s", async (_name, discovery, expected) => {
  const clock = manualClock();
  const proxy = await startDynamicProxy([using([a.type], discovery)], { ...options, clock, wait: false });
  await until(() => waitsOf(proxy).join() === 'Listener "web": TypedExtensionConfig "f"');
  expect(proxy.port()).toBeUndefined();
  clock.advance(15_000);
  await proxy.ready;
  expect(markOf(await proxy.send())).toBe(expected);
  await push(proxy, [using([a.type], discovery), config(a, "late")], ECDS);
  await until(async () => markOf(await proxy.send()) === "a late");
});

test("apply_default_config_without_warming serves at once, and needs a default", async () => {
  const eager = { apply_default_config_without_warming: true };
  const proxy = await startDynamicProxy([using([a.type], { ...eager, default_config: a.config("default") })], {
    ...options,
    clock: manualClock(),
  });
  expect(markOf(await proxy.send())).toBe("a default");
  expect((await push(proxy, [using([a.type], eager)], LDS)).error).toContain("default_config");
});

test("an update outside one listener's type_urls is a NACK for all", async () => {
  const listeners = [using([a.type, b.type]), using([a.type], {}, { name: "strict" })];
  const proxy = await startDynamicProxy([...listeners, config(a, "one")], options);
  expect((await push(proxy, [...listeners, config(b, "two")], ECDS)).error).toContain('Listener "strict"');
  expect(markOf(await proxy.send())).toBe("a one");
});

test.each([
  ["the default", { default_config: a.config("default") }, "a default"],
  ["500, and not to a skip", {}, 500],
])("removal leads to %s", async (_name, discovery, expected) => {
  const proxy = await startDeltaProxy([using([a.type], discovery), config(a, "one")]);
  const stop = await underLoad(proxy.port(), markOf);
  proxy.server.set([using([a.type], discovery)]);
  await removalSeen(proxy);
  proxy.clock.advance(1_000);
  expect(await stop(expected)).toEqual(["a one", expected]);
});

test("a filter that LDS drops and ECDS then removes serves until the new listener has warmed", async () => {
  const proxy = await startDeltaProxy([using([a.type]), config(a, "one")]);
  const stop = await underLoad(proxy.port(), markOf);
  await push(proxy, [web(), config(a, "one")], LDS);
  proxy.server.set([web()]);
  await removalSeen(proxy);
  proxy.clock.advance(2_000);
  expect(markOf(await proxy.send())).toBe("a one");
  proxy.server.set([web(), resource.routes({ ...answering("ok"), name: "routes" })]);
  expect(await stop("unmarked")).toEqual(["a one", "unmarked"]);
});

test("a filter that one push takes out of both LDS and ECDS fails no request", async () => {
  const proxy = await startDeltaProxy([using([a.type]), config(a, "one")]);
  const stop = await underLoad(proxy.port(), markOf);
  proxy.server.set([web(), resource.routes({ ...answering("ok"), name: "routes" })]);
  expect(await stop("unmarked")).toEqual(["a one", "unmarked"]);
});

test("a config that returns just after its removal stays", async () => {
  const proxy = await startDeltaProxy([using([a.type]), config(a, "one")]);
  proxy.server.set([using([a.type])]);
  await removalSeen(proxy);
  proxy.server.set([using([a.type]), config(a, "two")]);
  await until(async () => markOf(await proxy.send()) === "a two");
  proxy.clock.advance(2_000);
  expect(markOf(await proxy.send())).toBe("a two");
});

test("the old chain serves until a slow filter is built", async () => {
  let finishBuild;
  const slow = marker("a", {
    setup: (text) => (text === "slow" ? new Promise((resolve) => (finishBuild = resolve)) : undefined),
  });
  const proxy = await startDynamicProxy([using([a.type]), config(a, "one")], { filters: [slow.definition] });
  const stop = await underLoad(proxy.port(), markOf);
  proxy.server.set([using([a.type]), config(a, "slow")]);
  await until(() => finishBuild);
  expect(markOf(await proxy.send())).toBe("a one");
  finishBuild();
  expect(await stop("a slow")).toEqual(["a one", "a slow"]);
});

test("when the type changes, a request in flight finishes on the old one, whose override goes no further", async () => {
  const backend = await namedBackend("ok");
  const routes = routeTable("inline", [route("app", {}, { typed_per_filter_config: { f: a.config("for-a") } })]);
  const rest = [using([a.type, b.type], {}, { routes }), resource.cluster(cluster("app", [backend.port]))];
  const proxy = await startDynamicProxy([...rest, config(a, "one")], options);
  const inFlight = proxy.send({ path: "/hold" });
  const held = await backend.nextHeld();
  await push(proxy, [...rest, config(b, "two")], ECDS);
  expect(markOf(await proxy.send())).toBe("b two");
  held.end();
  expect(markOf(await inFlight)).toBe("a one for-a");
});

const wrapper = (fields) => typed("envoy.config.route.v3.FilterConfig", fields);
const ENTRIES = { off: wrapper({ disabled: true }), on: wrapper({ config: {} }), set: a.config("set") };
const SWITCHES = [
  // Whether it is disabled in the list; the entries of the table, the virtual host and the route; the outcome.
  [false, "- - -", "a top"],
  [false, "off - -", "unmarked"],
  [false, "- off -", "unmarked"],
  [false, "- set off", "unmarked"],
  [false, "- off on", "a top"],
  [false, "off - set", "a top set"],
  [true, "- - -", "unmarked"],
  [true, "on - -", "a top"],
  [true, "- - set", "a top set"],
  [true, "on off -", "unmarked"],
  [true, "set off on", "a top set"],
];
const inList = (disabled) => a.entry("f", "top", { disabled });
const CHAINS = {
  request: (disabled) => ({ filters: [inList(disabled), router()] }),
  attempt: (disabled) => ({ filters: [router({ upstream_http_filters: [inList(disabled), upstreamCodec()] })] }),
  discovered: (disabled) => ({ filters: [discovered("f", [a.type], {}, { disabled }), router()] }),
  WebSocket: (disabled) => ({
    manager: { upgrade_configs: [{ upgrade_type: "websocket", filters: [inList(disabled), router()] }] },
  }),
};

describe.each(Object.keys(CHAINS))("in a %s chain", (kind) => {
  test.each(SWITCHES)("disabled: %s with entries %s gives %s", async (disabled, levels, expected) => {
    // It declines the upgrade, so that every kind ends in a plain response.
    const { port } = await startBackend();
    const [onTable, onHost, onRoute] = levels
      .split(" ")
      .map((entry) => (entry === "-" ? {} : { typed_per_filter_config: { f: ENTRIES[entry] } }));
    const routes = routeTable("inline", [route("app", {}, onRoute)], onHost, onTable);
    const proxy = await startDynamicProxy(
      [web({ routes, ...CHAINS[kind](disabled) }), resource.cluster(cluster("app", [port])), config(a, "top")],
      options,
    );
    const { headers } = await proxy.send({ headers: kind === "WebSocket" ? UPGRADE : {} });
    expect(headers["x-mark"] ?? "unmarked").toBe(expected);
  });
});
