import { expect, it } from "vitest";
import {
  cluster,
  discovered,
  listener,
  resource,
  route,
  router,
  routeTable,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
  upstreamCodec,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";

const reporter = (kind) =>
  testFilter(
    (context) => ({
      onResponseHeaders: (head) =>
        head.headers.set(`x-${context.name}`, `${kind} ${context.override ?? "none"} [${context.overrides}]`),
    }),
    { kind },
  );
const a = reporter("a");
const b = reporter("b");
const options = { filters: [a.definition, b.definition] };
const CANONICAL = a.definition.name;

/** Each level is a `typed_per_filter_config` map. */
function table({ weighted, onRoute, host, config }) {
  const clusters = [{ name: "app", weight: 1, typed_per_filter_config: weighted }];
  const only = route(undefined, { weighted_clusters: { clusters } }, { typed_per_filter_config: onRoute });
  return routeTable("r", [only], { typed_per_filter_config: host }, { typed_per_filter_config: config });
}

async function start(filters, levels) {
  const { port } = await startBackend();
  const proxy = await startTestProxy(
    staticBootstrap([listener({ routes: table(levels), filters })], [cluster("app", [port])]),
    options,
  );
  return { headers: (await proxy.send()).headers, logs: proxy.logs.join("\n") };
}

const at = (...levels) => Object.fromEntries(levels.map((level) => [level, { f: a.config(level) }]));

it.each([
  [[], "a none []"],
  [["config"], "a config [config]"],
  [["config", "host"], "a host [config,host]"],
  [["config", "onRoute"], "a onRoute [config,onRoute]"],
  [["config", "host", "onRoute", "weighted"], "a weighted [config,host,onRoute,weighted]"],
])("gives the most specific of the overrides at %j, and all of them in order", async (levels, expected) => {
  expect((await start([a.entry("f"), router()], at(...levels))).headers["x-f"]).toBe(expected);
  const perAttempt = router({ upstream_http_filters: [a.entry("f"), upstreamCodec()] });
  expect((await start([perAttempt], at(...levels))).headers["x-f"]).toBe(expected);
});

it("keeps two instances of one filter apart", async () => {
  const { headers } = await start([a.entry("f"), a.entry("g"), router()], at("host"));
  expect([headers["x-f"], headers["x-g"]]).toEqual(["a host [host]", "a none []"]);
});

it("applies an override under the canonical name, with a warning", async () => {
  const { headers, logs } = await start([a.entry("f"), router()], { host: { [CANONICAL]: a.config("canonical") } });
  expect(headers["x-f"]).toBe("a canonical [canonical]");
  expect(logs).toMatch(/Listener "web": .*\["test.filters.a"\] is keyed by a canonical name; it applies to filter "f"/);
});

it("prefers any override under the instance's name to one under the canonical name", async () => {
  const { headers } = await start([a.entry("f"), router()], {
    ...at("config"),
    onRoute: { [CANONICAL]: a.config("canonical") },
  });
  expect(headers["x-f"]).toBe("a config [config]");
});

it("does not share an override whose key is another instance's name", async () => {
  const { headers } = await start([a.entry("f"), a.entry(CANONICAL), router()], {
    host: { [CANONICAL]: a.config("own") },
  });
  expect([headers["x-f"], headers[`x-${CANONICAL}`]]).toEqual(["a none []", "a own [own]"]);
});

it("reports a key that matches no filter, with the nearest name", async () => {
  const { logs } = await start([a.entry("auth-check"), router()], { host: { "auth-chek": a.config() } });
  expect(logs).toContain('["auth-chek"] matches no filter; the nearest is "auth-check"');
});

const wrapper = (fields) => ({ f: typed("envoy.config.route.v3.FilterConfig", fields) });

it("takes the switch from the nearest entry, and the config from the nearest that has one", async () => {
  const filters = [a.entry("f", "top", { disabled: true }), router()];
  expect((await start(filters, {})).headers["x-f"]).toBeUndefined();
  expect((await start(filters, { ...at("config"), host: wrapper({ disabled: true }) })).headers["x-f"]).toBeUndefined();
  const levels = { ...at("config"), host: wrapper({ disabled: true }), onRoute: wrapper({ config: {} }) };
  expect((await start(filters, levels)).headers["x-f"]).toBe("a config [config]");
});

it("never shows one type's override to another when ECDS changes the filter's type", async () => {
  const { port } = await startBackend();
  const routes = table({ host: { f: a.config("for-a") }, onRoute: { f: b.config("for-b") } });
  const resources = (config) => [
    resource.cluster(cluster("app", [port])),
    resource.listener(listener({ routes, filters: [discovered("f", [a.type, b.type]), router()] })),
    resource.filter("f", config),
  ];
  const proxy = await startDynamicProxy(resources(a.config()), options);
  expect((await proxy.send()).headers["x-f"]).toBe("a for-a [for-a]");
  proxy.server.set(resources(b.config()));
  await until(async () => (await proxy.send()).headers["x-f"].startsWith("b"));
  expect((await proxy.send()).headers["x-f"]).toBe("b for-b [for-b]");
});
