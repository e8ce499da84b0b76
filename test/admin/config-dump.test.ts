import { describe, expect, it } from "vitest";
import {
  ATTEMPT_HEADERS,
  cluster,
  edsCluster,
  FAULT,
  listener,
  loopback,
  resource,
  route,
  routeTable,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";
import { CLUSTER, dump, everyType, LISTENER, section, shortType } from "./rig.ts";

const TIME = expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/);

describe("/config_dump", () => {
  it("shows static resources, in Envoy's order of sections", async () => {
    const web = listener({ routes: routeTable("inline", [route("api")]) });
    const proxy = await startTestProxy(staticBootstrap([web], [cluster("api", [1])]));
    const configs = await dump(proxy);

    expect(configs.map(shortType)).toEqual(
      ["Bootstrap", "Clusters", "Listeners", "ScopedRoutes", "Routes", "Secrets"].map((name) => `${name}ConfigDump`),
    );
    expect(configs[0].bootstrap.static_resources.listeners).toEqual([web]);
    expect(configs[1].static_clusters).toEqual([
      { cluster: resource.cluster(cluster("api", [1])), last_updated: TIME },
    ]);
    expect(configs[2].static_listeners).toEqual([{ listener: resource.listener(web), last_updated: TIME }]);
    expect(configs[4].static_route_configs).toEqual([
      { route_config: resource.routes(routeTable("inline", [route("api")])), last_updated: TIME },
    ]);
  });

  it("shows dynamic resources as sent, with one ECDS section for each kind of filter", async () => {
    const [web, routes] = everyType();
    const proxy = await startDynamicProxy(everyType());
    const configs = await dump(proxy);
    const version = proxy.server.versionOf(LISTENER);

    expect(section(configs, "Listeners")).toMatchObject({
      version_info: version,
      dynamic_listeners: [{ name: "web", active_state: { version_info: version, listener: web, last_updated: TIME } }],
    });
    expect(section(configs, "Routes").dynamic_route_configs).toMatchObject([{ route_config: routes }]);
    expect(configs.slice(2, 4)).toMatchObject([
      { ecds_filters: [{ ecds_filter: resource.filter("chaos", typed(FAULT, { max_active_faults: 7 })) }] },
      {
        ecds_filters: [
          { ecds_filter: resource.filter("stamp", typed(ATTEMPT_HEADERS, { headers: [{ name: "x-try" }] })) },
        ],
      },
    ]);
  });

  it("shows what is warming", async () => {
    const proxy = await startDynamicProxy(everyType());
    proxy.server.set([...everyType({ routes: "missing" }), resource.cluster(edsCluster("cold"))]);

    const [cold] = await until(() => dump(proxy, "resource=dynamic_warming_clusters"));
    expect(cold.cluster.name).toBe("cold");
    const web = await until(async () => (await dump(proxy, "resource=dynamic_listeners")).find((l) => l.warming_state));
    expect(JSON.stringify(web.warming_state)).toContain('"route_config_name":"missing"');
    expect(JSON.stringify(web.active_state)).toContain('"route_config_name":"routes"');
  });

  it("gives a rejected listener an error_state, beside its last good version", async () => {
    const proxy = await startDynamicProxy(everyType());
    const good = proxy.server.versionOf(LISTENER);
    const never = resource.listener(listener({ name: "never", routes: "routes", filters: [] }));
    proxy.server.set([...everyType({ filters: [] }), never]);
    await proxy.server.answered(LISTENER);

    const error_state = {
      version_info: proxy.server.versionOf(LISTENER),
      details: expect.stringContaining("http_filters"),
      last_update_attempt: TIME,
    };
    const [web, rejected] = await dump(proxy, "resource=dynamic_listeners");
    expect(web.active_state.version_info).toBe(good);
    expect(web.error_state).toEqual(error_state);
    expect(rejected).toEqual({ "@type": expect.any(String), name: "never", error_state });
    expect(await dump(proxy, "resource=dynamic_listeners&name_regex=never")).toEqual([rejected]);
  });

  it("filters entries, not sections, by the whole name", async () => {
    const proxy = await startDynamicProxy(everyType());
    const names = async (regex) =>
      (await dump(proxy, `resource=dynamic_active_clusters&name_regex=${regex}`))?.map(({ cluster }) => cluster.name);

    expect(await names("api")).toEqual(["api"]);
    expect(await names("api.+")).toEqual(["api-v2"]);
    expect(await names("")).toEqual(["api", "api-v2"]);
    expect(await names("pi")).toBeUndefined();
    const configs = await dump(proxy, "name_regex=chaos");
    expect(configs.map(shortType)).toEqual((await dump(proxy)).map(shortType));
    expect(configs.flatMap((config) => Object.values(config).filter(Array.isArray).flat())).toMatchObject([
      { ecds_filter: { name: "chaos" } },
    ]);
  });

  it("rebuilds endpoints from live hosts if include_eds is present at all", async () => {
    const host = (port, fields) => ({ endpoint: { address: loopback(port) }, ...fields });
    const endpoints = [
      { priority: 1, lb_endpoints: [host(3)] },
      {
        locality: { zone: "z" },
        lb_endpoints: [host(1, { load_balancing_weight: 3 }), host(2, { health_status: "DRAINING" })],
      },
    ];
    const proxy = await startDynamicProxy([
      everyType()[2],
      resource.endpoints({ cluster_name: "api-hosts", endpoints }),
    ]);

    expect(section(await dump(proxy), "Endpoints")).toBeUndefined();
    const all = section(await dump(proxy, "include_eds=false"), "Endpoints");
    expect(all.static_endpoint_configs).toMatchObject([{ endpoint_config: { cluster_name: "xds" } }]);
    const [entry] = await dump(proxy, "include_eds&resource=dynamic_endpoint_configs&name_regex=api-hosts");
    expect(entry.endpoint_config.endpoints).toEqual([
      {
        locality: { zone: "z" },
        lb_endpoints: [
          host(1, { health_status: "HEALTHY", load_balancing_weight: 3 }),
          host(2, { health_status: "UNHEALTHY", load_balancing_weight: 1 }),
        ],
      },
      { locality: {}, priority: 1, lb_endpoints: [host(3, { health_status: "HEALTHY", load_balancing_weight: 1 })] },
    ]);
  });

  it("masks sections, dropping those that lack a path, and masks entries through their Any", async () => {
    const proxy = await startDynamicProxy(everyType());
    const admin = (name, fields) => typed(`envoy.admin.v3.${name}`, fields);
    const version_info = proxy.server.versionOf(CLUSTER);

    expect(await dump(proxy, "mask=version_info")).toEqual([
      admin("ClustersConfigDump", { version_info }),
      admin("ListenersConfigDump", { version_info: proxy.server.versionOf(LISTENER) }),
    ]);
    expect(await dump(proxy, "mask=bootstrap.node.id")).toEqual([
      admin("BootstrapConfigDump", { bootstrap: { node: { id: "test" } } }),
    ]);
    expect(await dump(proxy, "resource=dynamic_active_clusters&name_regex=api&mask=cluster.name,version_info")).toEqual(
      [admin("ClustersConfigDump.DynamicCluster", { version_info, cluster: resource.cluster({ name: "api" }) })],
    );
    expect(await dump(proxy, "resource=dynamic_active_clusters&name_regex=api&mask=cluster,cluster.name")).toEqual([
      admin("ClustersConfigDump.DynamicCluster", { cluster: everyType()[2] }),
    ]);
  });

  it.each([
    ["name_regex=(", 400, "missing )"],
    ["resource=version_info", 400, "version_info is not a repeated field"],
    ["resource=nope", 404, "nope not found in config dump"],
    ["resource=__proto__", 404, "not found"],
    ["resource=dynamic_endpoint_configs", 404, "not found"],
    ["mask=nope", 400, "could not be successfully applied to any configs"],
    ["mask=dynamic_listeners.name", 400, "could not be successfully applied to any configs"],
    ["resource=dynamic_active_clusters&mask=cluster.nope", 400, "could not be successfully used"],
    ["resource=dynamic_listeners&mask=active_state.listener.name", 400, "could not be successfully used"],
  ])("answers %s with %i", async (query, status, reason) => {
    const proxy = await startDynamicProxy(everyType());
    expect(await proxy.admin(`/config_dump?${query}`)).toMatchObject({
      status,
      headers: { "content-type": "text/plain; charset=UTF-8" },
      body: expect.stringContaining(reason),
    });
  });
});
