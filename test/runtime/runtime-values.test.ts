import { expect, it } from "vitest";
import { startServer } from "../state/rig.ts";
import {
  ADS,
  adsBootstrap,
  cluster,
  FAULT,
  filter,
  listener,
  resource,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";

const reply = (status, match) => ({ match: { prefix: "/", ...match }, direct_response: { status } });
const share = (numerator, denominator) => ({
  runtime_fraction: { runtime_key: "a.b", default_value: { numerator, denominator } },
});
const split = routeTable("r", [reply(201, share(0, "MILLION")), reply(202)]);

/** Every draw is 0.3. */
function start(layers, web, clusters) {
  const layered_runtime = { layers: layers.map((static_layer, index) => ({ name: `l${index}`, static_layer })) };
  return startTestProxy({ ...staticBootstrap([listener(web)], clusters), layered_runtime }, { random: () => 0.3 });
}
const statusOf = async (layers, web, request) => (await (await start(layers, web)).send(request)).status;

it.each([
  [[], 202],
  [[{ "a.b": 100 }], 201],
  [[{ a: { b: "100" } }], 201],
  [[{ "a.b": 1 }], 202],
  [[{ "a.b": { numerator: 10000, denominator: "TEN_THOUSAND" } }], 201],
  [[{ "a.b": { numerator: 100, denominator: "MILLION" } }], 202],
  [[{ "a.b": { numerator: 100, other: 1 } }], 202],
  [[{ "a.b": 0 }, { "a.b": 500 }], 201],
  [[{ "a.b": 100 }, { "a.b": "" }], 202],
  [[{ "a.b": 100 }, { "a.b": true }], 202],
])("reads a route's fraction from the layers %j", async (layers, status) => {
  expect(await statusOf(layers, { routes: split })).toBe(status);
});

it.each([
  [{ "w.a": 0, "w.b": 5 }, "b"],
  [{ "w.a": 0 }, "a"],
])("takes weights from %j unless they add up to nothing", async (layer, body) => {
  const clusters = [];
  for (const name of ["a", "b"])
    clusters.push(cluster(name, [(await startBackend((_seen, response) => response.end(name))).port]));
  const weighted_clusters = {
    runtime_key_prefix: "w",
    clusters: [
      { name: "a", weight: 1 },
      { name: "b", weight: 0 },
    ],
  };
  const proxy = await start(
    [layer],
    { routes: routeTable("r", [{ match: { prefix: "/" }, route: { weighted_clusters } }]) },
    clusters,
  );
  expect((await proxy.send()).body).toBe(body);
});

it("mirrors by a runtime value", async () => {
  const [main, shadow] = [await startBackend(), await startBackend()];
  const routes = routeTable("r", [route("main", { request_mirror_policies: [{ cluster: "shadow", ...share(0) }] })]);
  await (
    await start([{ "a.b": 31 }], { routes }, [cluster("main", [main.port]), cluster("shadow", [shadow.port])])
  ).send();
  await expect.poll(() => shadow.requests.length).toBe(1);
});

const PERCENT = { "fault.http.abort.abort_percent": 31 };
it.each([
  [{}, {}, 200],
  [PERCENT, {}, 503],
  [{ "fault.http.shop.abort.abort_percent": 100, mine: 418 }, { "x-envoy-downstream-service-cluster": "shop" }, 503],
  [{ ...PERCENT, mine: 418 }, {}, 418],
  [{ ...PERCENT, "fault.http.max_active_faults": 0 }, {}, 200],
  [PERCENT, { "x-envoy-downstream-service-cluster": "shop" }, 200],
  [
    { "fault.http.shop.abort": { abort_percent: 100, http_status: 429 } },
    { "x-envoy-downstream-service-cluster": "shop" },
    429,
  ],
])("tunes a fault with %j for a request with %j", async (layer, headers, status) => {
  const filters = [
    filter("fault", FAULT, { abort: { http_status: 503 }, abort_http_status_runtime: "mine" }),
    router(),
  ];
  expect(await statusOf([layer], { routes: routeTable("r", [reply(200)]), filters }, { headers })).toBe(status);
});

it.each([
  [{ status_code_filter: { comparison: { value: { runtime_key: "k", default_value: 1 } } } }, 404],
  [{ runtime_filter: { runtime_key: "k", use_independent_randomness: true } }, 31],
])("reads the key of the log filter %j", async (filter, k) => {
  const web = {
    routes: routeTable("r", []),
    manager: { local_reply_config: { mappers: [{ filter, status_code: 418 }] } },
  };
  expect([await statusOf([], web), await statusOf([{ k }], web)]).toEqual([404, 418]);
});

it("reports Envoy's own switches as inert, and refuses what it cannot read", async () => {
  const { logs } = await start([{ envoy: { reloadable_features: { x: true } } }], { routes: split });
  expect(logs).toContainEqual(expect.stringMatching(/envoy\.reloadable_features\.x.*not implemented/));
  await expect(start([{ a: [1] }], { routes: split })).rejects.toThrow(/static_layer.*must not be null or a list/);
  const layered_runtime = { layers: [{ name: "disk", disk_layer: { symlink_root: "runtime" } }] };
  await expect(startTestProxy({ layered_runtime })).rejects.toThrow(/disk_layer.*not implemented/);
});

it("is ready only once its RTDS layer has come, and follows it", async () => {
  const web = resource.listener(listener({ routes: split }));
  const layer = (value) => typed("envoy.service.runtime.v3.Runtime", { name: "live", layer: { "a.b": value } });
  const server = await startServer([web]);
  const layers = [
    { name: "rtds", rtds_layer: { name: "live", rtds_config: ADS } },
    { name: "admin", admin_layer: {} },
  ];
  const proxy = await startTestProxy({ ...adsBootstrap(server.port), layered_runtime: { layers } }, { wait: false });
  await until(() => proxy.port());
  expect(proxy.view.ready).toBe(false);
  server.set([web, layer(100)]);
  await proxy.ready;
  expect((await proxy.send()).status).toBe(201);
  server.set([web, layer(0)]);
  await until(async () => (await proxy.send()).status === 202);
});
