import { expect, test } from "vitest";
import {
  assignment,
  cluster,
  edsCluster,
  resource,
  route,
  routeTable,
  startBackend,
  startDynamicProxy,
  until,
} from "../support/proxy.ts";
import {
  CDS,
  clusterNames,
  EDS,
  LDS,
  manualClock,
  namedBackend,
  push,
  RDS,
  routesTo,
  underLoad,
  waitsOf,
  web,
} from "./rig.ts";

const eds = (name, fields) => resource.cluster(edsCluster(name, fields));
const hosts = (name, ...backends) =>
  resource.endpoints(
    assignment(
      name,
      backends.map(({ port }) => port),
    ),
  );

async function start() {
  const [a, b] = [await namedBackend("a"), await namedBackend("b")];
  const clock = manualClock();
  const old = [web(), eds("a"), hosts("a", a)];
  const proxy = await startDynamicProxy([...old, routesTo("a")], { clock });
  return { a, b, clock, old, proxy, body: async () => (await proxy.send()).body };
}

const orders = (steps) =>
  steps.length === 0
    ? [[]]
    : steps.flatMap((step) => orders(steps.filter((other) => other !== step)).map((rest) => [step, ...rest]));

test.each(orders(["route", "cluster", "endpoints", "removal"]))(
  "a move to another cluster loses no request: %s, %s, %s, %s",
  async (...order) => {
    const { a, b, proxy, body } = await start();
    const stop = await underLoad(proxy.port());
    const done = new Set();
    for (const step of order) {
      done.add(step);
      const resources = [
        web(),
        routesTo(done.has("route") ? "b" : "a"),
        ...(done.has("removal") ? [] : [eds("a"), hosts("a", a)]),
        ...(done.has("cluster") ? [eds("b")] : []),
        ...(done.has("endpoints") ? [hosts("b", b)] : []),
      ];
      await push(proxy, resources, RDS, CDS);
      if (["route", "cluster", "endpoints"].some((needed) => !done.has(needed))) expect(await body()).toBe("a");
    }
    expect(await stop("b")).toEqual(["a", "b"]);
    await until(() => clusterNames(proxy).join() === "b");
    await until(() => a.sockets.every((socket) => socket.destroyed));
    expect(waitsOf(proxy)).toEqual([]);
  },
);

test("a route waits while its new cluster's assignment is empty", async () => {
  const { b, old, proxy, body } = await start();
  await push(proxy, [...old, routesTo("b"), eds("b"), hosts("b")], RDS, CDS);
  await until(() => [...proxy.view.clusters()].find(({ name }) => name === "b").active);
  expect([await body(), waitsOf(proxy)]).toEqual(["a", ['Listener "web": Cluster "b"']]);
  await push(proxy, [...old, routesTo("b"), eds("b"), hosts("b", b)], EDS);
  expect(await body()).toBe("b");
});

test("a route does not wait for a static cluster that has no endpoints", async () => {
  const { old, proxy } = await start();
  await push(proxy, [...old, routesTo("void"), resource.cluster(cluster("void", []))], RDS, CDS);
  expect((await proxy.send()).status).toBe(503);
});

test("the wait is bounded, and further updates neither extend it nor repeat it", async () => {
  const { clock, old, proxy, body } = await start();
  await push(proxy, [...old, routesTo("b")], RDS);
  clock.advance(4_000);
  await push(proxy, [...old, routesTo("b", { timeout: "9s" })], RDS);
  expect(await body()).toBe("a");
  clock.advance(1_000);
  expect((await proxy.send()).status).toBe(503);
  expect(proxy.logs).toContain('warn: RouteConfiguration "routes" is in use without 1 of its clusters: "b"');
  const routes = [route("b", {}, { match: { prefix: "/b" } }), route("a")];
  await push(proxy, [...old, resource.routes(routeTable("routes", routes))], RDS);
  expect(await body()).toBe("a");
});

test("an inline route waits for its cluster too", async () => {
  const { a, b, proxy, body } = await start();
  const rest = [web({ routes: routeTable("inline", [route("b")]) }), eds("a"), hosts("a", a)];
  proxy.server.set(rest);
  await until(() => waitsOf(proxy).length > 0);
  await push(proxy, [...rest, eds("b")], CDS, LDS);
  expect(await body()).toBe("a");
  proxy.server.set([...rest, eds("b"), hosts("b", b)]);
  await until(async () => (await body()) === "b");
});

test("a cluster that is removed while a waiting route names it lives for that route", async () => {
  const { b, old, proxy, body } = await start();
  const both = resource.routes(routeTable("routes", [route("c", {}, { match: { prefix: "/c" } }), route("b")]));
  const staticOf = (name) => resource.cluster(cluster(name, [b.port]));
  await push(proxy, [...old, both, staticOf("b")], RDS, CDS);
  await push(proxy, [...old, both], CDS);
  expect(await body()).toBe("a");
  await push(proxy, [...old, both, staticOf("c")], CDS);
  expect(await body()).toBe("b");
  await push(proxy, [...old, routesTo("a")], RDS, CDS);
  expect(clusterNames(proxy)).toEqual(["a"]);
});

test("a waiting route that is withdrawn leaves nothing behind", async () => {
  const { clock, old, proxy, body } = await start();
  await push(proxy, [...old, routesTo("b"), eds("b")], RDS, CDS);
  await push(proxy, [...old, routesTo("b")], CDS);
  await push(proxy, [...old, routesTo("a")], RDS);
  expect([waitsOf(proxy), clusterNames(proxy)]).toEqual([[], ["a"]]);
  clock.advance(6_000);
  expect(await body()).toBe("a");
});

test("a route back to a removed cluster does not use the endpoints that it had", async () => {
  const { a, b, proxy, body } = await start();
  const inFlight = proxy.send({ path: "/hold" });
  const held = await a.nextHeld();
  const rest = [web(), resource.cluster(cluster("b", [b.port]))];
  await push(proxy, [...rest, routesTo("b")], RDS, CDS);
  await push(proxy, [...rest, routesTo("a")], RDS);
  expect(await body()).toBe("b");
  proxy.server.set([...rest, routesTo("a"), eds("a"), hosts("a", await namedBackend("moved"))]);
  await until(async () => (await body()) === "moved");
  held.end("late");
  expect((await inFlight).body).toBe("late");
});

test("a request in back-off retries on the cluster that was removed meanwhile", async () => {
  const clock = manualClock();
  const flaky = await startBackend((_seen, response) =>
    response.writeHead(flaky.requests.length === 1 ? 503 : 200).end("flaky"),
  );
  const b = await namedBackend("b");
  const retry_policy = { retry_on: "5xx", retry_back_off: { base_interval: "1s" } };
  const proxy = await startDynamicProxy([web(), routesTo("a", { retry_policy }), eds("a"), hosts("a", flaky)], {
    clock,
    random: () => 0.9,
  });
  const waiting = proxy.send();
  await until(() => flaky.requests.length === 1);
  await push(proxy, [web(), routesTo("b"), resource.cluster(cluster("b", [b.port]))], RDS, CDS);
  expect([(await proxy.send()).body, flaky.requests.length]).toEqual(["b", 1]);
  clock.advance(1_000);
  expect(await waiting).toMatchObject({ status: 200, body: "flaky" });
  expect(clusterNames(proxy)).toEqual(["b"]);
});

test("a changed cluster keeps its endpoints, their health and its connections, with no word from EDS", async () => {
  const { a, b, proxy, body } = await start();
  const both = hosts("a", a, b);
  both.endpoints[0].lb_endpoints[1].health_status = "UNHEALTHY";
  await push(proxy, [web(), routesTo("a"), eds("a"), both], EDS);
  await body();
  const { version } = await push(proxy, [web(), routesTo("a"), eds("a", { connect_timeout: "3s" })], CDS);
  const { active, warming } = [...proxy.view.clusters()].find(({ name }) => name === "a");
  expect([active.version, warming]).toEqual([version, undefined]);
  expect([await body(), await body(), a.sockets.length]).toEqual(["a", "a", 1]);
});

test("a cluster that changes its EDS name serves the old endpoints until the new ones come", async () => {
  const { b, proxy, body } = await start();
  const renamed = [
    web(),
    routesTo("a"),
    eds("a", { eds_cluster_config: { eds_config: { ads: {} }, service_name: "n" } }),
  ];
  await push(proxy, renamed, CDS);
  expect(await body()).toBe("a");
  proxy.server.set([...renamed, hosts("n", b)]);
  await until(async () => (await body()) === "b");
});
