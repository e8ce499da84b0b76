import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { defineDumpFilter, startProxy } from "nuncio";
import { describe, expect, it, onTestFinished } from "vitest";
import { literalOf } from "../../src/admin/dump-query.ts";
import { plugInOf } from "../../src/sdk/register-filter.ts";
import { folderWith } from "../sdk/folder.ts";
import { CLI } from "../support/built.ts";
import { upstreamTls } from "../support/certificates.ts";
import {
  ADS,
  assignment,
  cluster,
  discovered,
  edsCluster,
  FAULT,
  listener,
  resource,
  route,
  router,
  routeTable,
  send,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";
import { dump, everyType, rpcClient, section } from "./rig.ts";

/** Each entry of a dump, as "list name". */
function entries(configs) {
  const nameOf = (entry) => entry.name ?? Object.values(entry).flatMap((any) => any.name ?? any.cluster_name ?? [])[0];
  return configs.flatMap((config) =>
    Object.entries(config).flatMap(([list, items]) =>
      Array.isArray(items) ? items.map((entry) => `${list} ${nameOf(entry)}`) : [],
    ),
  );
}

const listed = async (proxy, query) => entries(await dump(proxy, query));
const labelled = (fields) => ({ metadata: { filter_metadata: { "acme.io": fields } } });
const teams = [
  resource.listener(listener({ routes: "routes", ...labelled({ team: "shop" }) })),
  resource.routes(routeTable("routes", [route("cart")], {}, labelled({ team: "shop" }))),
  resource.cluster(cluster("cart", [1], labelled({ team: "shop", tier: 1, url: "a:b=c" }))),
  resource.cluster(cluster("bank", [2], labelled({ team: ["pay", "risk"], tier: 1 }))),
];

describe("metadata", () => {
  it("keeps the resources of any type that have every term", async () => {
    const proxy = await startDynamicProxy(teams);
    expect(await listed(proxy, "metadata=acme.io:team=shop&include_eds")).toEqual([
      "dynamic_active_clusters cart",
      "dynamic_endpoint_configs cart",
      "dynamic_listeners web",
      "dynamic_route_configs routes",
    ]);
    expect(await listed(proxy, "metadata=acme.io:tier=1&metadata=acme.io:team=risk")).toEqual([
      "dynamic_active_clusters bank",
    ]);
    expect(await listed(proxy, "metadata=acme.io:url=a:b=c")).toEqual(["dynamic_active_clusters cart"]);
    expect(await listed(proxy, "metadata=__proto__:constructor=x")).toEqual([]);
    expect(section(await dump(proxy, "metadata=a:b=c"), "Bootstrap").bootstrap).toBeUndefined();
    const { configs } = await rpcClient(proxy).dump({ metadata: ["acme.io:team=pay"] });
    expect(entries(configs)).toEqual(["dynamic_active_clusters bank"]);
  });
});

describe("state", () => {
  it("keeps what warms", async () => {
    const proxy = await startDynamicProxy(teams);
    const late = [resource.cluster(edsCluster("slow")), resource.listener(listener({ name: "new", routes: "absent" }))];
    proxy.server.set([...teams, ...late]);
    await expect
      .poll(() => listed(proxy, "state=warming"), { timeout: 10_000 })
      .toEqual(["dynamic_warming_clusters slow", "dynamic_listeners new", "dynamic_route_configs absent"]);
    expect(await listed(proxy, "state=active&name_regex=slow|cart")).toEqual(["dynamic_active_clusters cart"]);
    expect(await listed(proxy, "state=active,warming&name_regex=slow|cart")).toHaveLength(2);
  });

  it("keeps what was rejected, of every type, with the reason and the last good version", async () => {
    const proxy = await startDynamicProxy(everyType());
    const [, , api, , , , stamp] = everyType();
    expect(await listed(proxy, "state=rejected")).toEqual([]);
    proxy.server.set([
      everyType({ filters: [] })[0],
      resource.routes(routeTable("routes", [route("api")], { domains: [] })),
      api,
      resource.cluster(cluster("api-v2", [3], { connect_timeout: "-1s" })),
      resource.cluster(cluster("never", [3], { connect_timeout: "-1s" })),
      resource.endpoints(assignment("api-hosts", [70_000])),
      resource.filter("chaos", typed(FAULT, { abort: { http_status: 1 } })),
      stamp,
    ]);
    await expect
      .poll(() => listed(proxy, "state=rejected"), { timeout: 10_000 })
      .toEqual([
        "dynamic_active_clusters api-v2",
        "dynamic_warming_clusters never",
        "ecds_filters chaos",
        "dynamic_endpoint_configs api-hosts",
        "dynamic_listeners web",
        "dynamic_route_configs routes",
      ]);
    const [kept] = await dump(proxy, "state=rejected&resource=dynamic_active_clusters");
    expect(kept.error_state.details).toContain("connect_timeout");
    expect(kept.cluster.connect_timeout).toBeUndefined();
    expect(await listed(proxy, "name_regex=never")).toEqual([]);
  });
});

describe("a plug-in's predicate", { timeout: 60_000 }, () => {
  const onPort = defineDumpFilter({
    name: "port",
    keep: ({ type, config }, port) => type.endsWith(".Cluster") && JSON.stringify(config).includes(`:${port}}`),
  });

  it("is given in `filters`, and sees a resource's facts", async () => {
    const seen = [];
    const meddler = defineDumpFilter({
      name: "meddler",
      keep({ type, name, version, states, metadata }) {
        seen.push({ type, name, version, states, team: metadata["acme.io"].team });
        metadata["acme.io"].team = "mine";
        return false;
      },
    });
    const bootstrap = staticBootstrap([], [cluster("cart", [1], labelled({ team: "shop" })), cluster("bank", [2])]);
    const proxy = await startProxy({ bootstrap, filters: [onPort, meddler], logLevel: "off" });
    onTestFinished(() => proxy.close());
    const client = { admin: (path) => send(proxy.adminAddress.port, { path }) };
    expect(await listed(client, "predicate=port:2")).toEqual(["static_clusters bank"]);
    expect(await listed(client, "predicate=meddler&name_regex=cart")).toEqual([]);
    expect(seen).toEqual([
      { type: "envoy.config.cluster.v3.Cluster", name: "cart", version: undefined, states: ["active"], team: "shop" },
    ]);
    expect(await listed(client, "metadata=acme.io:team=shop")).toEqual(["static_clusters cart"]);
  });

  it("comes from a module, and is chosen by `nuncio dump` among the other filters", async () => {
    const source = `import { defineDumpFilter } from "nuncio";
      export default defineDumpFilter({ name: "starts", keep: ({ name }, start) => name.startsWith(start) });`;
    const module = join(folderWith({ "starts.mjs": source }), "starts.mjs");
    const hosts = routeTable(
      "routes",
      ["cart", "cash", "bank"].map((name) => route(name)),
    );
    const clusters = ["cart", "bank", "card"].map((name) => cluster(name, [1], labelled({ team: "shop" })));
    const bootstrap = staticBootstrap([listener({ routes: hosts })], [...clusters, cluster("cash", [1])]);
    bootstrap.admin.address = { pipe: { path: `${module}.sock` } };
    const cli = [CLI];
    const proxy = execFile(process.execPath, [...cli, "--config-yaml", JSON.stringify(bootstrap), "--filter", module]);
    onTestFinished(() => proxy.kill("SIGKILL"));
    const ready = () => send(undefined, { socketPath: `${module}.sock`, path: "/ready" });
    await until(async () => (await ready()).status === 200, 40_000);

    const flags = "--predicate starts:ca --metadata acme.io:team=shop --state active --virtual-host all".split(" ");
    const args = [...cli, "dump", "--admin", `unix:${module}.sock`, ...flags];
    const { stdout } = await promisify(execFile)(process.execPath, args);
    expect(entries(JSON.parse(stdout).configs)).toEqual(["static_clusters cart"]);
  });

  it("is checked when it is defined and loaded", async () => {
    expect(() => defineDumpFilter({ name: "a:b", keep: () => true })).toThrow("no colon");
    expect(() => defineDumpFilter({ name: "a" })).toThrow("keep must be a function");
    const filters = [onPort, onPort].map(plugInOf);
    await expect(startTestProxy(staticBootstrap([]), { filters })).rejects.toThrow("two dump filters are named port");
  });
});

describe("virtual_host", () => {
  it("keeps one virtual host and all that it depends on", async () => {
    const overrides = { typed_per_filter_config: { chaos: typed(FAULT) } };
    const split = { weighted_clusters: { clusters: ["either", "api"].map((name) => ({ name, weight: 1 })) } };
    const routes = [route(undefined, split), route("secure", { request_mirror_policies: [{ cluster: "shadow" }] })];
    const table = routeTable("routes", routes, { name: "shop", ...overrides });
    table.virtual_hosts.push({ name: "bank", domains: ["bank"], routes: [route("bank")] });
    const aggregate = typed("envoy.extensions.clusters.aggregate.v3.ClusterConfig", { clusters: ["member"] });
    const trusting = (name) => upstreamTls({ validation_context_sds_secret_config: { name, sds_config: ADS } });
    const secret = (name) =>
      typed("envoy.extensions.transport_sockets.tls.v3.Secret", { name, validation_context: {} });
    const filters = [discovered("chaos", [FAULT]), discovered("calm", [FAULT]), router()];
    const proxy = await startDynamicProxy([
      resource.listener(listener({ routes: "routes", filters })),
      resource.routes(table),
      ...["chaos", "calm"].map((name) => resource.filter(name, typed(FAULT))),
      ...["shop-roots", "bank-roots"].map(secret),
      resource.endpoints(assignment("api-hosts", [1])),
      ...[
        edsCluster("api", { eds_cluster_config: { eds_config: ADS, service_name: "api-hosts" } }),
        { name: "either", lb_policy: "CLUSTER_PROVIDED", cluster_type: { name: "aggregate", typed_config: aggregate } },
        cluster("member", [1]),
        cluster("shadow", [1]),
        cluster("secure", [1], trusting("shop-roots")),
        cluster("bank", [1], trusting("bank-roots")),
      ].map(resource.cluster),
    ]);

    const configs = await dump(proxy, "virtual_host=shop");
    expect(entries(configs).sort()).toEqual([
      ...["api", "either", "member", "secure", "shadow"].map((name) => `dynamic_active_clusters ${name}`),
      "dynamic_active_secrets shop-roots",
      "dynamic_route_configs routes",
      "ecds_filters chaos",
    ]);
    expect(JSON.stringify(configs)).not.toContain("bank");
    expect(await listed(proxy, "virtual_host=shop&include_eds&name_regex=api-hosts")).toEqual([
      "dynamic_endpoint_configs api-hosts",
    ]);
    const ofBank = await dump(proxy, "virtual_host=bank&resource=dynamic_active_clusters");
    expect(ofBank.map((entry) => entry.cluster.name)).toEqual(["bank"]);
  });
});

it("says what is wrong with a filter", async () => {
  const filters = [
    defineDumpFilter({ name: "throws", keep: () => JSON.parse("{") }),
    defineDumpFilter({ name: "late", keep: () => Promise.reject(new Error("late")) }),
  ].map(plugInOf);
  const proxy = await startDynamicProxy(teams, { filters });
  for (const [query, status, text] of [
    ["metadata=team=shop", 400, "NAMESPACE:KEY=VALUE"],
    ["state=cold", 400, "active, warming, rejected"],
    ["predicate=absent", 400, "loaded: throws, late"],
    ["predicate=throws", 400, "dump filter throws failed on"],
    ["predicate=late", 400, "true or false"],
    ["virtual_host=absent", 404, "virtual host named absent"],
  ]) {
    expect(await proxy.admin(`/config_dump?${query}`)).toMatchObject({ status, body: expect.stringContaining(text) });
  }
});

it("takes a pattern as a name only if it can match nothing else", () => {
  expect(literalOf("outbound\\|80\\|\\|web\\.shop-1")).toBe("outbound|80||web.shop-1");
  for (const pattern of ["", "a.b", "a|b", "a+", "\\d", "a\\", "\\Qa", "a{2}"])
    expect(literalOf(pattern)).toBeUndefined();
});
