import { expect, test } from "vitest";
import { Histogram, percentile } from "../../src/telemetry/stats/histogram.ts";
import {
  assignment,
  closedPort,
  cluster,
  edsCluster,
  listener,
  resource,
  route,
  routeTable,
  send,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { SLOW, spawnWorkers } from "../workers/rig.ts";
import { statsOf, under } from "./rig.ts";

const web = (fields) => listener({ routes: routeTable("r", [route("api")]), ...fields });
const shows = (proxy, values) => until(async () => expect(await statsOf(proxy)).toMatchObject(values));

async function startWithBackend(fields, options) {
  const backend = await startBackend();
  return startTestProxy({ ...staticBootstrap([web()], [cluster("api", [backend.port])]), ...fields }, options);
}

test("filter searches names, usedonly drops what never moved, and bad queries get a 400", async () => {
  const proxy = await startWithBackend();
  const query = "?usedonly&filter=downstream_cx_active$";
  expect(await statsOf(proxy, query)).toEqual({});
  await proxy.send();
  await until(async () =>
    expect(await statsOf(proxy, query)).toEqual({
      "http.web.downstream_cx_active": 0,
      "listener.127.0.0.1_0.downstream_cx_active": 0,
    }),
  );
  expect(await statsOf(proxy, "?filter=api.+retry$")).toEqual({ "cluster.api.upstream_rq_retry": 0 });
  expect(await statsOf(proxy, "?usedonly&filter=api.+retry$")).toEqual({});
  expect(await proxy.admin("/stats?filter=(")).toMatchObject({ status: 400, body: "Invalid re2 regex: missing ): (" });
  expect((await proxy.admin("/stats?format=xml")).status).toBe(400);
});

test("JSON lists numbers and then histograms, with or without either", async () => {
  const proxy = await startWithBackend();
  await proxy.send();
  const read = async (filter) => JSON.parse((await proxy.admin(`/stats?format=json&filter=${filter}`)).body).stats;
  const [number, { histograms }] = await read("api.upstream_rq_200|_rq_time$");
  expect(number).toEqual({ name: "cluster.api.upstream_rq_200", value: 1 });
  expect(histograms.computed_quantiles.map(({ name }) => name)).toEqual([
    "cluster.api.upstream_rq_time",
    "http.web.downstream_rq_time",
  ]);
  expect(await read("_rq_time$")).toHaveLength(1);
  expect(await read("^server.live")).toEqual([{ name: "server.live", value: 1 }]);
  expect(await read("nothing")).toEqual([]);
});

test("a histogram's bounds are inclusive, and percentiles fall within their bucket", () => {
  const histogram = new Histogram();
  for (const ms of [0, 5, 6, 10, 4_000_000]) histogram.record(ms);
  const { counts } = histogram.read();
  expect([...counts.slice(0, 4), counts.at(-1)]).toEqual([1, 0, 1, 2, 1]);
  expect([0, 60, 100].map((percent) => percentile(histogram.read(), percent))).toEqual([0, 7.5, 3_600_000]);
});

test("Prometheus gets each metric in one run over many clusters, and a name cannot forge a line", async () => {
  const names = [...Array.from({ length: 150 }, (_, index) => `c${index}`), 'a.b"\\\nforged 1', "__proto__"];
  const proxy = await startTestProxy(
    staticBootstrap(
      [],
      names.map((name) => cluster(name, [1])),
    ),
  );
  const { body } = await proxy.admin("/stats/prometheus");
  const runs = body
    .split("# TYPE ")
    .slice(1)
    .map((run) => run.trimEnd().split("\n"));
  const metrics = runs.map(([head]) => head.split(" ")[0]);
  expect(new Set(metrics).size).toBe(metrics.length);
  expect(runs.flatMap(([, ...lines], at) => lines.filter((line) => !line.startsWith(metrics[at])))).toEqual([]);
  expect(runs[metrics.indexOf("envoy_cluster_membership_total")]).toHaveLength(names.length + 1);
  expect(body).toContain('envoy_cluster_membership_total{envoy_cluster_name="a.b\\"\\\\_forged 1"} 1\n');
});

test("stats survive an update of their owner and go with it", async () => {
  const backend = await startBackend();
  const version = (seconds) => [
    resource.listener(listener({ routes: "r", manager: { request_timeout: `${seconds}s` } })),
    resource.routes(routeTable("r", [route("api")])),
    resource.cluster(edsCluster("api", { connect_timeout: `${seconds}s` })),
    resource.endpoints(assignment("api", [backend.port])),
  ];
  const proxy = await startDynamicProxy(version(10));
  await proxy.send();
  proxy.server.set(version(20));
  await shows(proxy, {
    "listener_manager.lds.update_success": 2,
    "cluster_manager.cluster_modified": 1,
    "listener_manager.listener_modified": 1,
    "listener_manager.total_listeners_warming": 0,
  });
  await proxy.send();
  await shows(proxy, {
    "cluster.api.upstream_rq_200": 2,
    "http.web.downstream_rq_2xx": 2,
    "listener.127.0.0.1_0.downstream_cx_total": 2,
    "listener.127.0.0.1_0.http.web.downstream_rq_2xx": 2,
  });
  proxy.server.set([]);
  await until(async () => expect(await statsOf(proxy, "?filter=^(http|listener|cluster.api)\\.")).toEqual({}));
  await shows(proxy, { "cluster_manager.cluster_removed": 1, "listener_manager.listener_removed": 1 });
});

test("answers pilot-agent's questions, and follows rejections and the control plane's connection", async () => {
  const proxy = await startDynamicProxy([resource.listener(web()), resource.cluster(cluster("api", [1]))]);
  const ask = async (filter) => (await proxy.admin(`/stats?usedonly&filter=${filter}`)).body;
  expect(await ask("^(cluster_manager\\.cds|listener_manager\\.lds)\\.(update_success|update_rejected)$")).toBe(
    "cluster_manager.cds.update_success: 1\nlistener_manager.lds.update_success: 1\n",
  );
  expect(await ask("^(server\\.state|listener_manager\\.workers_started)")).toBe(
    "listener_manager.workers_started: 1\nserver.state: 0\n",
  );
  proxy.server.set([resource.listener(web()), resource.cluster(cluster("api", [1], { connect_timeout: "-1s" }))]);
  await shows(proxy, { "cluster_manager.cds.update_rejected": 1, "control_plane.connected_state": 1 });
  await proxy.server.close();
  await shows(proxy, { "control_plane.connected_state": 0 });
});

test("gauges follow a request in flight, and an open breaker shows", async () => {
  const held = [];
  const backend = await startBackend((_seen, response) => held.push(response));
  const circuit_breakers = { thresholds: [{ max_requests: 1 }] };
  const proxy = await startTestProxy(staticBootstrap([web()], [cluster("api", [backend.port], { circuit_breakers })]));
  const gauges = (value) => ({
    "http.web.downstream_rq_active": value,
    ...under("cluster.api", { upstream_rq_active: value, "circuit_breakers.default.rq_open": value }),
  });
  const first = proxy.send();
  await until(() => expect(held).toHaveLength(1));
  expect((await proxy.send()).status).toBe(503);
  await shows(proxy, { ...gauges(1), "cluster.api.upstream_rq_active_overflow": 1 });
  held[0].end();
  await first;
  await shows(proxy, gauges(0));
});

test("stats_matcher chooses what is shown", async () => {
  const patterns = [{ prefix: "cluster.api.membership_t" }, { safe_regex: { regex: "server\\.live" } }];
  const read = async (stats_matcher) => statsOf(await startWithBackend({ stats_config: { stats_matcher } }));
  expect(await read({ inclusion_list: { patterns } })).toEqual({ "cluster.api.membership_total": 1, "server.live": 1 });
  const rest = await read({ exclusion_list: { patterns } });
  expect([rest["server.live"], rest["server.state"]]).toEqual([undefined, 0]);
  expect(await read({ reject_all: true })).toEqual({});
});

test("counts are summed over workers, and hosts are not", SLOW, async () => {
  const backend = await startBackend();
  const health_checks = [
    { timeout: "5s", interval: "60s", healthy_threshold: 1, unhealthy_threshold: 1, http_health_check: { path: "/" } },
  ];
  const api = cluster("api", [backend.port, await closedPort()], { health_checks });
  const port = await closedPort();
  const proxy = await spawnWorkers(staticBootstrap([web({ port })], [api]));
  await proxy.ready();
  for (let sent = 0; sent < 4; sent++) await send(port);
  await shows(proxy, {
    "server.concurrency": 2,
    "cluster_manager.cluster_added": 1,
    "http.web.downstream_rq_2xx": 4,
    ...under("cluster.api", { upstream_rq_200: 4, upstream_cx_total: 2, membership_total: 2, membership_healthy: 1 }),
  });
  expect((await proxy.admin("/stats/prometheus")).body).toContain(
    'envoy_cluster_upstream_rq_time_count{envoy_cluster_name="api"} 4\n',
  );
});
