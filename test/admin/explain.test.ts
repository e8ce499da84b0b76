import { execFile } from "node:child_process";
import dns from "node:dns";
import { Server, Socket } from "node:net";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { fetchExplanation } from "../../src/admin/explain/explain-client.ts";
import { apiListener, call, startMesh } from "../client/mesh-rig.ts";
import { CLI } from "../support/built.ts";
import {
  ATTEMPT_HEADERS,
  assignment,
  cluster,
  discovered,
  edsCluster,
  FAULT,
  filter,
  listener,
  loopback,
  protocolOptions,
  resource,
  route,
  router,
  routeTable,
  send,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  upstreamCodec,
} from "../support/proxy.ts";
import { spawnWorkers } from "../workers/rig.ts";
import { explained, explainedOffline, explainPath, saveFile } from "./explain-rig.ts";

const url = "http://shop.test/api//items?v=1";
const fault = (max_active_faults) => typed(FAULT, { max_active_faults });
const stamp = (name, value) => typed(ATTEMPT_HEADERS, { headers: [{ name, value }] });
const add = (key, value) => ({ header: { key, value } });
const half = { default_value: { numerator: 50 } };
const OFF = typed("envoy.config.route.v3.FilterConfig", { disabled: true });

const shop = () => [
  resource.listener(
    listener({
      routes: "routes",
      manager: { merge_slashes: true },
      filters: [
        discovered("chaos", [FAULT]),
        filter("unused", FAULT),
        router({ upstream_http_filters: [discovered("stamp", [ATTEMPT_HEADERS]), upstreamCodec()] }),
      ],
    }),
  ),
  resource.routes(
    routeTable(
      "routes",
      [
        route("api", {}, { name: "admin", match: { prefix: "/admin" } }),
        route("api", {}, { match: { prefix: "/", headers: [{ name: "x-beta", string_match: { exact: "yes" } }] } }),
        route("api", {}, { match: { prefix: "/", query_parameters: [{ name: "v", string_match: { exact: "2" } }] } }),
        route("api", {}, { match: { prefix: "/api", runtime_fraction: half } }),
        {
          name: "main",
          match: { prefix: "/api/" },
          route: {
            prefix_rewrite: "/",
            weighted_clusters: {
              clusters: [
                { name: "api", weight: 75, typed_per_filter_config: { stamp: stamp("x-leg", "api") } },
                { name: "canary", weight: 25, host_rewrite_literal: "canary.test" },
              ],
            },
          },
          request_headers_to_add: [add("authorization", "hunter2")],
          typed_per_filter_config: { chaos: fault(3), unused: OFF },
        },
      ],
      {
        request_headers_to_add: [add("x-copy", "%REQ(authorization)%")],
        retry_policy: { retry_on: "5xx", num_retries: 2 },
        typed_per_filter_config: { chaos: fault(2) },
      },
    ),
  ),
  resource.cluster(edsCluster("api")),
  resource.cluster(
    cluster(
      "canary",
      [3],
      protocolOptions({ explicit_http_config: { http_protocol_options: {} }, http_filters: [upstreamCodec()] }),
    ),
  ),
  resource.endpoints({
    cluster_name: "api",
    endpoints: [
      {
        lb_endpoints: [
          { endpoint: { address: loopback(1) } },
          { endpoint: { address: loopback(2) }, health_status: "UNHEALTHY" },
        ],
      },
    ],
  }),
  resource.filter("chaos", fault(1)),
  resource.filter("stamp", stamp("x-api-key", "hunter2")),
];

const asked = { url, header: ["x-beta: no"], draw: "60" };

test("it gives the route, the misses, the rewrites, the filters, the retries and the hosts, and no secret", async () => {
  const proxy = await startDynamicProxy(shop());
  const answer = await explained(proxy, asked);
  const versionOf = (name) => [...proxy.view.cacheEntries()].find((entry) => entry.name === name).resource.version;
  expect(answer).toMatchObject({
    outcome: { kind: "forward" },
    request: { path: "/api/items?v=1" },
    route_config: { name: "routes", source: "rds", version: versionOf("routes") },
    virtual_host: { name: "all" },
    route: { index: 4, name: "main" },
    missed_routes: [
      { name: "admin", field: "prefix", reason: 'the path does not match prefix "/admin"' },
      { field: "headers", reason: expect.stringMatching(/x-beta is "no".*"yes"/) },
      { field: "query_parameters", reason: expect.stringMatching(/v is "1".*"2"/) },
      { field: "runtime_fraction" },
    ],
    request_filters: [
      {
        name: "chaos",
        source: "ecds",
        ecds_version: versionOf("chaos"),
        config: fault(1),
        overrides: [{ level: "virtual_host" }, { level: "route" }],
        effective_from: "route",
        effective_config: fault(3),
      },
      { name: "unused", enabled: false, overrides: [{ level: "route", effect: "disables" }] },
      { name: "router", source: "listener" },
    ],
    retry_policy: { source: "virtual_host", retry_on: ["5xx"], num_retries: 2 },
    clusters: [
      {
        name: "api",
        share: 0.75,
        selected: true,
        healthy_hosts: 1,
        hosts: [{ address: "127.0.0.1:1", healthy: true }, { healthy: false }],
        attempt_filters: [{ source: "ecds", effective_from: "weighted_cluster" }, { source: "router" }],
      },
      { name: "canary", share: 0.25, selected: false, attempt_filters: [{ source: "cluster" }] },
    ],
    caveats: [{ kind: "chance", text: expect.stringContaining("Route 3 takes 50%") }, { kind: "chance" }],
  });
  expect(answer.clusters[0].rewrites).toContainEqual({ name: ":path", from: "/api/items?v=1", to: "/items?v=1" });
  expect(answer.clusters[1].rewrites).toContainEqual({ name: ":authority", from: "shop.test", to: "canary.test" });
  expect(answer.clusters[0].rewrites).toContainEqual({ name: "authorization", to: "[redacted]" });
  expect(answer.clusters[0].rewrites).toContainEqual({ name: "x-copy", to: "[redacted]" });
  expect(JSON.stringify(answer)).not.toContain("hunter2");
});

const FROM_ENVIRONMENT = "%ENVIRONMENT(EXPLAINED_SECRET)%";
const forwarding = (action, ...request_headers_to_add) => route("api", action, { request_headers_to_add });

test.for([
  ["a path from the environment", forwarding({ path_rewrite: `/bot${FROM_ENVIRONMENT}` })],
  ["a host from the environment", forwarding({ host_rewrite: `${FROM_ENVIRONMENT}.test` })],
  [
    "a path from a hidden header",
    forwarding({ path_rewrite: "/%REQ(authorization)%" }, add("authorization", "hunter2")),
  ],
  ["a host from a hidden header", forwarding({ host_rewrite_header: "X-Api-Key" }, add("x-api-key", "hunter2"))],
  ["a copy of a header that a later level of the config hides", forwarding({}, add("x-b", "%REQ(x-a)%"))],
  ["a redirect from the environment", { match: { prefix: "/" }, redirect: { path_rewrite: `/${FROM_ENVIRONMENT}` } }],
])("does not show %s", async ([, only]) => {
  vi.stubEnv("EXPLAINED_SECRET", "hunter2");
  onTestFinished(() => void vi.unstubAllEnvs());
  const routes = {
    ...routeTable("routes", [only]),
    request_headers_to_add: [add("x-a", FROM_ENVIRONMENT)],
    most_specific_header_mutations_wins: true,
  };
  const backend = await startBackend((seen, response) => response.end(JSON.stringify(seen)));
  const proxy = await startTestProxy(staticBootstrap([listener({ routes })], [cluster("api", [backend.port])]));
  const { body, headers } = await proxy.send();
  expect(headers.location ?? body.replace(/"x-a"[:,]"hunter2"/g, "")).toContain("hunter2");
  const answer = JSON.stringify(await explained(proxy, { listener: "web", url }));
  expect(answer).not.toContain("hunter2");
  expect(answer).toContain("/api//items");
});

test("the RPC and a saved dump give the answer of the HTTP route", async () => {
  const proxy = await startDynamicProxy(shop());
  const comparable = (answer) => ({
    ...answer,
    request: answer.request.path,
    clusters: answer.clusters.map(({ hosts, ...rest }) => ({
      ...rest,
      hosts: hosts.map(({ address, healthy }) => [address, healthy]),
    })),
  });
  const live = comparable(await explained(proxy, asked));
  expect(comparable(await fetchExplanation(`127.0.0.1:${proxy.adminPort}`, asked))).toEqual(live);
  expect(comparable(await explainedOffline((await proxy.admin("/config_dump?include_eds")).body, asked))).toEqual(live);
  await expect(fetchExplanation(`127.0.0.1:${proxy.adminPort}`, { url, listener: "x" })).rejects.toThrow(
    'there are "web"',
  );
});

test("it sends nothing and draws nothing, and warns of a filter that may re-route", async () => {
  const backend = await startBackend();
  const random = vi.fn(Math.random);
  const state = filter("state", "envoy.extensions.filters.http.set_filter_state.v3.Config", {
    clear_route_cache: true,
  });
  const routes = routeTable("r", [route("a", {}, { match: { prefix: "/", runtime_fraction: half } })]);
  const bootstrap = staticBootstrap([listener({ routes, filters: [state, router()] })], [cluster("a", [backend.port])]);
  const proxy = await startTestProxy(bootstrap, { random });
  const connected = vi.fn();
  backend.server.on("connection", connected);
  random.mockClear();
  const { caveats } = await explained(proxy, { url });
  expect(caveats.map(({ kind }) => kind)).toEqual(["chance", "reroute"]);
  expect(random).not.toHaveBeenCalled();
  expect(connected).not.toHaveBeenCalled();
});

test("a bad question names its parameter", async () => {
  const proxy = await startDynamicProxy(shop());
  const bad = { url: "/relative", method: "G T", header: "x", source: "example.test", draw: "-1" };
  for (const [name, value] of Object.entries(bad)) {
    expect(await proxy.admin(explainPath({ url, [name]: value }))).toMatchObject({
      status: 400,
      body: expect.stringMatching(`^${name} must`),
    });
  }
  expect((await proxy.admin(explainPath({ url, filter_chain: "none" }))).status).toBe(404);
});

const chainTo = (name, filter_chain_match) => ({
  ...listener({ routes: routeTable(name, [route(name)]) }).filter_chains[0],
  name,
  filter_chain_match,
});

test("the connection picks among filter chains, live and offline", async () => {
  const tcp = filter("tcp", "envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy", {
    stat_prefix: "t",
    cluster: "b",
  });
  const filter_chains = [
    chainTo("a", { source_prefix_ranges: [{ address_prefix: "10.0.0.0", prefix_len: 8 }] }),
    chainTo("b", { destination_port: 81 }),
    { filter_chain_match: { server_names: ["*.test"] }, filters: [tcp] },
  ];
  const listener_filters = [filter("tls", "envoy.extensions.filters.listener.tls_inspector.v3.TlsInspector")];
  const bootstrap = staticBootstrap(
    [listener({ filter_chains, listener_filters })],
    [cluster("a", [1]), cluster("b", [2])],
  );
  const proxy = await startTestProxy(bootstrap);
  for (const [request, expected] of [
    [{ source: "10.1.2.3" }, { filter_chain: { index: 0 }, clusters: [{ name: "a" }] }],
    [{ destination: "127.0.0.1:81" }, { filter_chain: { name: "b" }, clusters: [{ name: "b" }] }],
    [{ filter_chain: "b" }, { filter_chain: { index: 1 } }],
    [{ url: "https://shop.test/" }, { outcome: { kind: "tcp_proxy" }, clusters: [{ name: "b", healthy_hosts: 1 }] }],
    [{}, { outcome: { kind: "closed" } }],
  ]) {
    expect(await explained(proxy, { url, ...request })).toMatchObject(expected);
    expect(await explainedOffline(bootstrap, { url, ...request })).toMatchObject(expected);
  }
});

test("offline, what is refused is left out and listed, and no socket or name is used", async () => {
  const spies = [
    vi.spyOn(Socket.prototype, "connect"),
    vi.spyOn(Server.prototype, "listen"),
    vi.spyOn(dns, "lookup"),
    vi.spyOn(dns.promises, "lookup"),
    vi.spyOn(dns.promises.Resolver.prototype, "resolve4"),
  ];
  onTestFinished(() => void vi.restoreAllMocks());
  const filters = [filter("mystery", "example.Unknown"), discovered("late", [FAULT]), router()];
  const named = cluster("a", [1], { type: "STRICT_DNS" });
  named.load_assignment.endpoints[0].lb_endpoints[0].endpoint.address.socket_address.address = "localhost";
  const answer = await explainedOffline(
    staticBootstrap([listener({ routes: routeTable("r", [route("a")]), filters })], [named]),
    { url },
  );
  expect(answer).toMatchObject({
    outcome: { kind: "forward" },
    request_filters: [{ name: "late", source: "missing" }, { name: "router" }],
    caveats: [{ text: expect.stringContaining("no name is looked up") }],
    left_out: [
      expect.stringMatching(/http_filters\["mystery"\]: no filter is registered/),
      'TypedExtensionConfig "late": is not in the file',
    ],
  });
  for (const spy of spies) expect(spy).not.toHaveBeenCalled();
});

test("an API listener is explained from its client's admin port, and from that port's dump", async () => {
  const backend = await startBackend();
  const resources = [
    apiListener("orders", routeTable("r", [route("a")])),
    resource.cluster(cluster("a", [backend.port])),
  ];
  const { client } = await startMesh(resources, { admin: { port: 0 } });
  await call(client.target("orders"));
  const { port } = await client.adminAddress();
  const admin = (path) => send(port, { path });
  const expected = {
    listener: { name: "orders" },
    outcome: { kind: "forward" },
    clusters: [{ name: "a", healthy_hosts: 1 }],
  };
  expect(await explained({ admin }, { url })).toMatchObject(expected);
  expect(await explainedOffline((await admin("/config_dump")).body, { url })).toMatchObject(expected);
});

test("with workers, a host's health is what they have found", { timeout: 60_000 }, async () => {
  const backend = await startBackend((_seen, response) => response.writeHead(503).end());
  const check = {
    timeout: "5s",
    interval: "5s",
    healthy_threshold: 1,
    unhealthy_threshold: 1,
    http_health_check: { path: "/" },
  };
  const clusters = [cluster("a", [backend.port], { health_checks: [check] })];
  const bootstrap = staticBootstrap([listener({ routes: routeTable("r", [route("a")]) })], clusters);
  const proxy = await spawnWorkers(bootstrap);
  await proxy.ready();
  expect((await explained(proxy, { url })).clusters).toMatchObject([
    { hosts: [{ health: "UNHEALTHY" }], healthy_hosts: 0 },
  ]);
});

test("offline, routes that the file lacks are unknown", async () => {
  const { outcome } = await explainedOffline(staticBootstrap([listener({ routes: "elsewhere" })]), { url });
  expect(outcome.kind).toBe("unknown");
});

test("offline, a bootstrap's files are followed", async () => {
  const from = (...resources) => ({ path_config_source: { path: saveFile({ version_info: "7", resources }) } });
  const eds_config = from(resource.endpoints(assignment("a", [1])));
  const dynamic_resources = {
    lds_config: from(resource.listener(listener({ routes: routeTable("r", [route("a")]) }))),
    cds_config: from(resource.cluster(edsCluster("a", { eds_cluster_config: { eds_config } }))),
  };
  expect(await explainedOffline({ dynamic_resources }, { url })).toMatchObject({
    listener: { version: "7" },
    clusters: [{ name: "a", healthy_hosts: 1 }],
    left_out: [],
  });
});

test("nuncio explain prints text from a live proxy, and JSON from a file", { timeout: 60_000 }, async () => {
  const proxy = await startDynamicProxy(shop());
  const run = (...flags) => promisify(execFile)(process.execPath, [CLI, "explain", url, ...flags]);
  const path = saveFile((await send(proxy.adminPort, { path: "/config_dump" })).body);
  const [live, offline] = await Promise.all([
    run("--admin", `127.0.0.1:${proxy.adminPort}`, "--draw", "99"),
    run("-c", path, "--json", "-H", "x-beta: yes"),
  ]);
  expect(live.stdout).toContain('The request is forwarded to cluster "canary", as 25% of such requests are.');
  expect(live.stdout).toContain("~ :path: /api/items?v=1 -> /items?v=1");
  expect(live.stdout).toMatch(/chaos: from ECDS version \S+, overridden by the route/);
  expect(JSON.parse(offline.stdout).route.index).toBe(1);
});
