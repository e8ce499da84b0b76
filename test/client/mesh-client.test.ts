import { describe, expect, test } from "vitest";
import { defineFilter, reply } from "../../src/index.ts";
import {
  adsBootstrap,
  assignment,
  closedPort,
  cluster,
  discovered,
  edsCluster,
  FAULT,
  filter,
  listener,
  resource,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  typed,
  until,
  upstreamCodec,
} from "../support/proxy.ts";
import {
  apiListener,
  apiListenerFields,
  bootstrapFor,
  CDS,
  call,
  LDS,
  startClient,
  startMesh,
  startServer,
} from "./mesh-rig.ts";

const named = async (name) => (await startBackend((_seen, response) => response.end(name))).port;
const to = (name, action) => routeTable("routes", [route(name, action)]);
const abort = (http_status) => ({ abort: { http_status, percentage: { numerator: 100 } } });
const direct = (status) => routeTable("routes", [{ match: { prefix: "/" }, direct_response: { status } }]);
const failureOf = (target, pattern) => until(() => pattern.test(target.failure?.message) && target.failure);

describe.each([false, true])("delta: %s", (delta) => {
  test("subscribes to listeners and clusters by name, and follows the routes", async () => {
    const clusters = [
      resource.cluster(edsCluster("a", { eds_cluster_config: { eds_config: { self: {} } }, lrs_server: { self: {} } })),
      resource.endpoints(assignment("a", [await named("a")])),
      resource.cluster(cluster("b", [await named("b")])),
      apiListener("orders", "routes"),
      apiListener("other", "routes"),
    ];
    const { server, client, subscribed } = await startMesh([...clusters, resource.routes(to("a"))], { delta });
    const target = client.target("orders");
    expect((await call(target)).body).toBe("a");
    expect([subscribed(LDS), subscribed(CDS)]).toEqual([["orders"], ["a"]]);

    server.set([...clusters, resource.routes(to("b"))]);
    await until(async () => {
      const { status, body } = await call(target);
      return status !== 200 ? expect.soft(status).toBe(200) : body === "b";
    });
    await until(() => subscribed(CDS).join() === "b");
    target.release();
    await until(() => subscribed(LDS).length + subscribed(CDS).length === 0);
    expect((await call(client.target("orders"))).body).toBe("b");
  });

  test("names a missing listener, which works once it appears and fails once it goes", async () => {
    // Over delta, this server says nothing of a name that it has never had.
    const { server, client } = await startMesh([], { delta, resourceTimeoutMs: delta ? 300 : 600_000 });
    const target = client.target("orders");
    let changes = 0;
    target.onChange(() => changes++);
    await failureOf(target, /^Listener "orders" does not exist/);
    expect(target.failureKind).toBe("absent");
    server.set([apiListener("orders", direct(204))]);
    expect((await call(target)).status).toBe(204);
    expect([target.failure, changes > 1]).toEqual([undefined, true]);
    await failureOf(client.target("later"), /^Listener "later" does not exist/);
    server.set([]);
    await failureOf(target, /"orders" does not exist$/);
    expect(target.service).toBeUndefined();
  });

  test("names a missing route table, cluster and assignment in turn", async () => {
    const resources = [apiListener("orders", "routes")];
    const { server, client } = await startMesh(resources, { delta, resourceTimeoutMs: 300 });
    const target = client.target("orders");
    const add = (added) => server.set(resources.push(added) && resources);
    await failureOf(target, /"orders" has no routes: RouteConfiguration "routes" does not exist/);
    add(resource.routes(to("a")));
    expect(await call(target)).toMatchObject({ status: 503, body: expect.stringMatching(/^Cluster "a" does not/) });
    add(resource.cluster(edsCluster("a")));
    await until(async () => /^ClusterLoadAssignment "a" does not exist/.test((await call(target)).body));
    add(resource.endpoints(assignment("a", [await named("a")])));
    await until(async () => (await call(target)).body === "a");
  });
});

test("names a rejected listener, also after it was missing", async () => {
  const { server, client } = await startMesh([]);
  const target = client.target("web");
  await failureOf(target, /does not exist/);
  server.set([resource.listener(listener({ routes: direct(200) }))]);
  await failureOf(target, /"web" was rejected: .*api_listener/);
  expect(target.failureKind).toBe("broken");
});

test("names an unreachable control plane, and never calls the listener absent for it", async () => {
  const port = await closedPort();
  const target = startClient({ bootstrap: bootstrapFor(port), resourceTimeoutMs: 1_000 }).target("orders");
  const kinds = new Set();
  target.onChange(() => kinds.add(target.failure && target.failureKind));
  await failureOf(target, new RegExp(`"orders".*cannot be reached.*:${port}`));
  await startServer([apiListener("orders", direct(204))], port);
  expect((await call(target)).status).toBe(204);
  expect([...kinds]).toEqual(["unreachable", undefined]);
});

test("takes what Istio generates for gRPC", async () => {
  const name = "outbound|80||orders.shop.svc.cluster.local";
  const address = { socket_address: { address: "10.0.0.1", port_value: 80 } };
  const filters = [filter("envoy.filters.http.fault", FAULT), router()];
  const { client } = await startMesh([
    resource.listener({
      ...apiListenerFields("orders:80", name, filters),
      address,
      additional_addresses: [{ address }],
    }),
    resource.routes(routeTable(name, [route(name, { timeout: "0s", max_grpc_timeout: "0s" })])),
    resource.cluster(
      edsCluster(name, {
        alt_stat_name: `${name};`,
        lb_policy: "LEAST_REQUEST",
        common_lb_config: { override_host_status: { statuses: ["HEALTHY", "DRAINING", "UNKNOWN", "DEGRADED"] } },
        circuit_breakers: { thresholds: [{ max_requests: 10 }] },
      }),
    ),
    resource.endpoints(assignment(name, [await named("a")])),
  ]);
  expect((await call(client.target("orders:80"))).body).toBe("a");
});

test("never asks for a wildcard", async () => {
  const { client } = await startMesh([]);
  expect(client.target("*").failure.message).toMatch(/cannot be the name/);
});

test("subscribes to the members of an aggregate", async () => {
  const typed_config = typed("envoy.extensions.clusters.aggregate.v3.ClusterConfig", { clusters: ["empty", "b"] });
  const cluster_type = { name: "envoy.clusters.aggregate", typed_config };
  const { client, subscribed } = await startMesh([
    apiListener("orders", to("both")),
    resource.cluster({ name: "both", lb_policy: "CLUSTER_PROVIDED", cluster_type }),
    resource.cluster(cluster("empty", [])),
    resource.cluster(cluster("b", [await named("b")])),
  ]);
  const target = client.target("orders");
  expect((await call(target)).body).toBe("b");
  target.release();
  await until(() => subscribed(CDS).length === 0);
});

describe("a cluster that no route names", () => {
  const own = (name) => filter(name, "xds.type.v3.TypedStruct", { type_url: `type.googleapis.com/test.${name}` });

  test("is fetched for a filter's call", async () => {
    const asks = defineFilter({
      name: "asks",
      config: { type: "test.Asks" },
      create: ({ call }) => ({
        onRequestHeaders: async () => reply(200, (await call({ cluster: "side", path: "/", timeoutMs: 5_000 })).body),
      }),
    });
    const { client } = await startMesh(
      [
        apiListener("orders", direct(500), [own("Asks"), router()]),
        resource.cluster(cluster("side", [await named("s")])),
      ],
      { filters: [asks] },
    );
    expect((await call(client.target("orders"))).body).toBe("s");
  });

  test("is fetched for a filter's retry", async () => {
    const moves = defineFilter({
      name: "moves",
      runs: ["attempt"],
      config: { type: "test.Moves" },
      create: ({ attempt }) => ({
        onResponseHeaders: () => void (attempt.cluster === "a" && attempt.retry({ cluster: "side" })),
      }),
    });
    const { client } = await startMesh(
      [
        apiListener("orders", to("a"), [router({ upstream_http_filters: [own("Moves"), upstreamCodec()] })]),
        resource.cluster(cluster("a", [await named("a")])),
        resource.cluster(cluster("side", [await named("s")])),
      ],
      { filters: [moves] },
    );
    expect((await call(client.target("orders"))).body).toBe("s");
  });

  test("is fetched for cluster_header", async () => {
    const backend = await startBackend((seen, response) => response.end(`got ${seen.body}`));
    const routes = routeTable("routes", [{ match: { prefix: "/" }, route: { cluster_header: "x-to" } }]);
    const { client } = await startMesh([apiListener("orders", routes), resource.cluster(cluster("s", [backend.port]))]);
    const target = client.target("orders");
    expect((await call(target, { headers: { "x-to": "s" }, body: "this" })).body).toBe("got this");
    expect((await call(target, { headers: { "x-to": "no" } })).body).toBe('Cluster "no" does not exist');
  });
});

describe("a filter that the door refuses", () => {
  const door = { name: "a test", refusedFilters: new Map([["envoy.filters.http.fault", "it is too rough"]]) };
  const reason = /envoy.filters.http.fault cannot run in a test: it is too rough/;

  test("is NACKed in LDS", async () => {
    const filters = [filter("fault", FAULT, abort(418)), router()];
    const { server, client } = await startMesh([apiListener("orders", direct(204), filters)], { door });
    await failureOf(client.target("orders"), reason);
    expect((await server.answered(LDS)).error).toMatch(reason);
  });

  test("is NACKed in ECDS", async () => {
    const { server, client } = await startMesh(
      [
        apiListener("orders", direct(204), [discovered("fault", [FAULT]), router()]),
        resource.filter("fault", typed(FAULT, abort(418))),
      ],
      { door },
    );
    expect((await call(client.target("orders"))).status).toBe(500);
    expect((await server.answered("envoy.config.core.v3.TypedExtensionConfig")).error).toMatch(reason);
  });

  test("is left out if it is optional", async () => {
    const filters = [filter("fault", FAULT, abort(418), { is_optional: true }), router()];
    const { client } = await startMesh([apiListener("orders", direct(204), filters)], { door });
    expect((await call(client.target("orders"))).status).toBe(204);
  });
});

test("swaps a filter by ECDS, under a route's override", async () => {
  const overridden = { match: { path: "/own" }, typed_per_filter_config: { fault: typed(FAULT, abort(402)) } };
  const routes = routeTable("routes", [route("a", {}, overridden), route("a")]);
  const fixed = [apiListener("orders", routes, [discovered("fault", [FAULT]), router()])];
  const { server, client } = await startMesh([...fixed, resource.filter("fault", typed(FAULT, abort(418)))]);
  const target = client.target("orders");
  expect((await call(target)).status).toBe(418);
  server.set([...fixed, resource.filter("fault", typed(FAULT, abort(429)))]);
  await until(async () => (await call(target)).status === 429);
  expect((await call(target, { path: "/own" })).status).toBe(402);
});

test("keeps each channel on one host under io.grpc.channel_id", async () => {
  const action = {
    hash_policy: [{ filter_state: { key: "io.grpc.channel_id" } }],
    max_stream_duration: { max_stream_duration: "0s", grpc_timeout_header_max: "0s" },
  };
  const ring = cluster("a", [await named("1"), await named("2")], { lb_policy: "RING_HASH" });
  const { client } = await startMesh([apiListener("orders", to("a", action)), resource.cluster(ring)]);
  const seen = new Set();
  for (let i = 0; i < 30; i++) {
    const target = client.target("orders");
    const [first, second] = [await call(target), await call(target)];
    expect(second.body).toBe(first.body);
    seen.add(first.body);
  }
  expect(seen.size).toBe(2);
});

describe("an Envoy bootstrap", () => {
  test("serves its static listeners and clusters, which the proxy refuses", async () => {
    const listeners = [apiListenerFields("orders", to("a"))];
    const bootstrap = { static_resources: { listeners, clusters: [cluster("a", [await named("a")])] } };
    const client = startClient({ bootstrap });
    expect((await call(client.target("orders"))).body).toBe("a");
    await failureOf(client.target("other"), /"other" is not in the bootstrap/);
    await expect(startTestProxy(bootstrap)).rejects.toThrow(/api_listener.*not implemented/);
  });

  test("with cds_config takes every cluster, and still names its listeners", async () => {
    const server = await startServer([
      apiListener("orders", to("a")),
      resource.cluster(cluster("a", [await named("a")])),
    ]);
    expect((await call(startClient({ bootstrap: adsBootstrap(server.port) }).target("orders"))).body).toBe("a");
    const namesOf = (type) => server.requests.find(({ type_url }) => type_url.endsWith(type)).resource_names ?? [];
    expect([namesOf(LDS), namesOf(CDS)]).toEqual([["orders"], []]);
  });

  test("that is wrong fails every target", async () => {
    await failureOf(startClient({ bootstrap: { static_resourcez: {} } }).target("orders"), /static_resourcez/);
  });
});
