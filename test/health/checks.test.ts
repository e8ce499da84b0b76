import { createServer } from "node:net";
import { expect, test } from "vitest";
import { assignment, cluster, edsCluster, resource, startDynamicProxy, until } from "../support/proxy.ts";
import { listen } from "../upstream/rig.ts";
import { becomes, healthOf, sendMany, startHosts, startProtected, watchedClock, web } from "./rig.ts";

const [UP, DOWN] = ["HEALTHY", "UNHEALTHY"];
const INTERVAL = 7000;
const checking = (fields, probe = { http_health_check: { path: "/health" } }) => ({
  health_checks: [
    {
      timeout: "3s",
      interval: "7s",
      no_traffic_interval: "7s",
      healthy_threshold: 2,
      unhealthy_threshold: 2,
      ...probe,
      ...fields,
    },
  ],
});

async function startDynamic(hosts, fields) {
  const clock = watchedClock();
  const resources = (members, more) => [
    resource.listener(web()),
    resource.cluster(edsCluster("backend", { ...fields, ...more })),
    resource.endpoints(
      assignment(
        "backend",
        members.map(({ port }) => port),
      ),
    ),
  ];
  const proxy = await startDynamicProxy(resources(hosts), { clock });
  return { ...proxy, clock, update: (members, more) => proxy.server.set(resources(members, more)) };
}

test("a cluster warms until each host has been checked", async () => {
  const hosts = await startHosts(2);
  hosts[0].check = 503;
  hosts[1].check = 0;
  const proxy = await startProtected(hosts, checking(), { wait: false });
  await until(() => hosts[1].held.length === 1 && proxy.clock.dueIn(INTERVAL) === 1);
  expect((await proxy.admin("/ready")).status).toBe(503);
  hosts[1].held[0].end();
  await proxy.ready;
  expect(await sendMany(proxy, 4)).toEqual(["1", "1", "1", "1"]);
});

test("timeouts count towards the threshold, and each state has its interval", async () => {
  const [host] = await startHosts(1);
  const intervals = {
    no_traffic_interval: "61s",
    unhealthy_edge_interval: "11s",
    unhealthy_interval: "13s",
    healthy_edge_interval: "17s",
  };
  const proxy = await startProtected([host], checking(intervals));
  await proxy.send();
  host.check = 0;
  await proxy.clock.reach(61_000);
  await until(() => host.held.length === 1);
  await proxy.clock.reach(3000);
  expect(await healthOf(proxy)).toEqual([UP]);
  await proxy.clock.reach(11_000);
  await until(() => host.held.length === 2);
  await proxy.clock.reach(3000);
  expect(await healthOf(proxy)).toEqual([DOWN]);
  host.check = 200;
  await proxy.clock.reach(13_000);
  await until(() => proxy.clock.dueIn(17_000));
  expect(await healthOf(proxy)).toEqual([DOWN]);
  proxy.clock.advance(17_000);
  await until(() => proxy.clock.dueIn(INTERVAL));
  expect(await healthOf(proxy)).toEqual([UP]);
});

test("an unexpected status fails at once, a retriable one does not, and a host can be degraded", async () => {
  const hosts = await startHosts(3);
  const http_health_check = { path: "/health", retriable_statuses: [{ start: 429, end: 430 }] };
  const proxy = await startProtected(hosts, checking({}, { http_health_check }));
  hosts[0].check = 500;
  hosts[1].check = 429;
  hosts[2].checkHeaders = { "x-envoy-degraded": "1" };
  await proxy.clock.reach(INTERVAL, 3);
  await until(() => proxy.clock.dueIn(INTERVAL) === 3);
  expect(await healthOf(proxy)).toEqual([DOWN, UP, "DEGRADED"]);
});

test("a response can fail its host at once", async () => {
  const hosts = await startHosts(2);
  hosts[0].headers = { "x-envoy-immediate-health-check-fail": "true" };
  const proxy = await startProtected(hosts, checking());
  expect((await sendMany(proxy, 6)).filter((name) => name === "0")).toHaveLength(1);
});

test("a TCP check finds its payloads in order, over one connection", async () => {
  let answer = "..a..b";
  const backend = await listen(createServer((socket) => socket.on("data", () => socket.write(answer))));
  const tcp_health_check = { send: { text: "3f" }, receive: [{ text: "61" }, { text: "62" }] };
  const proxy = await startProtected([backend], checking({ unhealthy_threshold: 1 }, { tcp_health_check }));
  await proxy.clock.reach(INTERVAL);
  await until(() => proxy.clock.dueIn(INTERVAL));
  expect([await healthOf(proxy), backend.accepted]).toEqual([[UP], 1]);
  answer = "ba";
  await proxy.clock.reach(INTERVAL);
  await proxy.clock.reach(3000);
  expect(await healthOf(proxy)).toEqual([DOWN]);
});

test("close_connections_on_host_health_failure cuts requests in flight", async () => {
  const [host] = await startHosts(1);
  const proxy = await startProtected([host], { ...checking(), close_connections_on_host_health_failure: true });
  host.status = 0;
  const response = proxy.send();
  await until(() => host.held.length === 1);
  host.check = 503;
  await proxy.clock.reach(INTERVAL);
  expect((await response).status).toBe(503);
});

test("a new host waits for its first check, and a dropped one stays until it fails", async () => {
  const [old, added] = await startHosts(2);
  const proxy = await startDynamic([old], checking());
  added.check = 0;
  proxy.update([added]);
  await until(() => added.held.length === 1);
  expect(await sendMany(proxy, 2)).toEqual(["0", "0"]);
  added.check = 200;
  added.held[0].end();
  await becomes(proxy, UP, UP);
  old.check = 503;
  await proxy.clock.reach(INTERVAL, 2);
  await becomes(proxy, UP);
  expect(await sendMany(proxy, 2)).toEqual(["1", "1"]);
});

test("with ignore_health_on_host_removal a dropped host goes at once, and its checks stop", async () => {
  const hosts = await startHosts(2);
  const proxy = await startDynamic(hosts, { ...checking(), ignore_health_on_host_removal: true });
  proxy.update([hosts[1]]);
  await becomes(proxy, UP);
  expect(proxy.clock.dueIn(INTERVAL)).toBe(1);
  await proxy.close();
  expect(proxy.clock.dueIn(INTERVAL)).toBe(0);
});

test("failed checks and ejections outlive a change to the cluster", async () => {
  const hosts = await startHosts(4);
  hosts[0].check = 503;
  hosts[1].status = 500;
  const proxy = await startDynamic(hosts, {
    ...checking(),
    outlier_detection: { consecutive_5xx: 1, max_ejection_percent: 50 },
  });
  await sendMany(proxy, 6);
  expect(await healthOf(proxy)).toEqual([DOWN, DOWN, UP, UP]);
  for (const host of hosts) host.check = 0;
  proxy.update(hosts, { connect_timeout: "9s" });
  await until(() => hosts.every(({ held }) => held.length === 1));
  expect(await healthOf(proxy)).toEqual([DOWN, DOWN, UP, UP]);
  expect(new Set(await sendMany(proxy, 6))).toEqual(new Set(["2", "3"]));
});

test("with ignore_new_hosts_until_first_hc, unchecked hosts cause no panic", async () => {
  const [old, ...added] = await startHosts(4);
  const proxy = await startDynamic([old], {
    ...checking(),
    common_lb_config: { ignore_new_hosts_until_first_hc: true },
  });
  for (const host of added) host.check = 0;
  proxy.update([old, ...added]);
  await until(() => added.every(({ held }) => held.length === 1));
  expect(await sendMany(proxy, 4)).toEqual(["0", "0", "0", "0"]);
});

test("an endpoint can redirect its checks, or have none", async () => {
  const [redirected, exempt, side] = await startHosts(3);
  const load_assignment = assignment("backend", [redirected.port, exempt.port]);
  const [first, second] = load_assignment.endpoints[0].lb_endpoints;
  first.endpoint.health_check_config = { port_value: side.port, hostname: "side.test" };
  second.endpoint.health_check_config = { disable_active_health_check: true };
  const proxy = await startProtected([], { ...checking(), load_assignment });
  expect(await healthOf(proxy)).toEqual([UP, UP]);
  expect([redirected.checks, exempt.checks, side.requests[0].headers.host]).toEqual([0, 0, "side.test"]);
});

test("jitter delays the first check and lengthens the intervals", async () => {
  const hosts = await startHosts(1);
  const jitter = { initial_jitter: "4s", interval_jitter: "1s", interval_jitter_percent: 10 };
  const proxy = await startProtected(hosts, checking(jitter), { wait: false, random: () => 0.5 });
  await proxy.clock.reach(2000);
  await proxy.ready;
  expect(proxy.clock.dueIn(INTERVAL + 500 + 350)).toBe(1);
});

test("a passed check ends an ejection", async () => {
  const hosts = await startHosts(2);
  hosts[0].status = 500;
  const outlier_detection = { consecutive_5xx: 1, max_ejection_percent: 50 };
  const proxy = await startProtected(hosts, { ...checking(), outlier_detection });
  await sendMany(proxy, 2);
  expect(await healthOf(proxy)).toEqual([DOWN, UP]);
  await proxy.clock.reach(INTERVAL, 2);
  await becomes(proxy, UP, UP);
});

const NO_PANIC = { ...checking(), common_lb_config: { healthy_panic_threshold: { value: 0 } } };
const portsOf = (hosts) => hosts.map(({ port }) => port);
const withStatic = (hosts) => [
  resource.listener(web()),
  resource.cluster(cluster("backend", portsOf(hosts), NO_PANIC)),
];

test("a changed cluster serves from its old hosts until the new ones have been checked", async () => {
  const [old, good, bad] = await startHosts(3);
  const clock = watchedClock();
  const proxy = await startDynamicProxy(withStatic([old]), { clock });
  good.check = 0;
  bad.check = 503;
  proxy.server.set(withStatic([good, bad]));
  await until(() => good.held.length === 1);
  expect(await sendMany(proxy, 2)).toEqual(["0", "0"]);
  good.held[0].end();
  await becomes(proxy, UP, DOWN);
  expect(await sendMany(proxy, 2)).toEqual(["1", "1"]);
  // Only the failed host waits for an interval, as the other's next check is being held.
  await until(() => good.held.length === 2 && bad.checks === 2 && clock.dueIn(INTERVAL) === 1);
});

test("a version that is overtaken while its hosts are checked leaves no check behind", async () => {
  const [old, abandoned, last] = await startHosts(3);
  const clock = watchedClock();
  const proxy = await startDynamicProxy(withStatic([old]), { clock });
  abandoned.check = 0;
  proxy.server.set(withStatic([abandoned]));
  await until(() => abandoned.held.length === 1);
  proxy.server.set(withStatic([last]));
  await until(async () => (await proxy.send()).body === "2");
  await until(() => abandoned.held[0].destroyed);
  await proxy.close();
  expect([clock.dueIn(3000), clock.dueIn(INTERVAL)]).toEqual([0, 0]);
});

test("a cluster that moves to another EDS service keeps no host of the one before", async () => {
  const [old, added] = await startHosts(2);
  const serving = (service_name, host) => {
    const config = edsCluster("backend", NO_PANIC);
    return [
      resource.listener(web()),
      resource.cluster({ ...config, eds_cluster_config: { ...config.eds_cluster_config, service_name } }),
      resource.endpoints(assignment(service_name, [host.port])),
    ];
  };
  const proxy = await startDynamicProxy(serving("blue", old), { clock: watchedClock() });
  proxy.server.set(serving("green", added));
  await until(async () => (await proxy.send()).body === "1");
  expect(await sendMany(proxy, 4)).toEqual(["1", "1", "1", "1"]);
});

test.each([
  [true, 1],
  [false, 3],
])("with reuse_connection %s, three checks take %i connection(s)", async (reuse_connection, expected) => {
  const [host] = await startHosts(1);
  let connections = 0;
  host.server.on("connection", () => connections++);
  const proxy = await startProtected([host], checking({ reuse_connection }));
  await proxy.clock.reach(INTERVAL);
  await proxy.clock.reach(INTERVAL);
  await until(() => host.checks === 3);
  expect(connections).toBe(expected);
});

test("service_name_matcher fails a host that names another service, or none", async () => {
  const hosts = await startHosts(3);
  hosts[0].checkHeaders = { "x-envoy-upstream-healthchecked-cluster": "shop-eu" };
  hosts[1].checkHeaders = { "x-envoy-upstream-healthchecked-cluster": "billing" };
  const http_health_check = { path: "/health", service_name_matcher: { prefix: "shop" } };
  const proxy = await startProtected(hosts, checking({}, { http_health_check }));
  expect(await healthOf(proxy)).toEqual([UP, DOWN, DOWN]);
});
