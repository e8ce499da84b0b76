import { assignment, loopback, protocolOptions, typed } from "../../support/config.ts";

export { protocolOptions, typed };

const typeUrl = (name: string) => `type.googleapis.com/${name}`;

export const LDS = typeUrl("envoy.config.listener.v3.Listener");
export const RDS = typeUrl("envoy.config.route.v3.RouteConfiguration");
export const CDS = typeUrl("envoy.config.cluster.v3.Cluster");
export const EDS = typeUrl("envoy.config.endpoint.v3.ClusterLoadAssignment");
export const ECDS = typeUrl("envoy.config.core.v3.TypedExtensionConfig");

/** With no fetch timeout, warming ends only when the resource comes, however slow the machine. */
export const ADS = { ads: {}, resource_api_version: "V3", initial_fetch_timeout: "0s" };

export function listener(name: string, port: number, filters: object[], routeName = "routes", settings: object = {}) {
  const manager = typed("envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: name,
    rds: { route_config_name: routeName, config_source: ADS },
    http_filters: filters,
    ...settings,
  });
  return {
    "@type": LDS,
    name,
    address: loopback(port),
    filter_chains: [{ filters: [{ name: "envoy.filters.network.http_connection_manager", typed_config: manager }] }],
  };
}

export function route(prefix: string, cluster: string, fields: object = {}) {
  return { match: { prefix }, route: { cluster }, ...fields };
}

export function routes(list: object[], name = "routes") {
  return { "@type": RDS, name, virtual_hosts: [{ name: "all", domains: ["*"], routes: list }] };
}

export function cluster(name: string, fields: object = {}) {
  return { "@type": CDS, name, type: "EDS", eds_cluster_config: { eds_config: ADS }, ...fields };
}

export function endpoints(name: string, ...ports: number[]) {
  return { "@type": EDS, ...assignment(name, ports) };
}

export function staticCluster(name: string, port: number, fields: object = {}) {
  return { "@type": CDS, name, type: "STATIC", load_assignment: assignment(name, [port]), ...fields };
}

export function extension(name: string, config: object) {
  return { "@type": ECDS, name, typed_config: config };
}

export const API_TYPES = ["GRPC", "DELTA_GRPC"];

export function bootstrap(xdsPort: number, adminPort: number, apiType = "GRPC") {
  const http2 = protocolOptions({ explicit_http_config: { http2_protocol_options: {} } });
  const { "@type": _, ...xds } = staticCluster("xds", xdsPort, http2);
  return {
    node: { id: "interop", cluster: "interop" },
    admin: { address: loopback(adminPort) },
    dynamic_resources: {
      ads_config: {
        api_type: apiType,
        transport_api_version: "V3",
        grpc_services: [{ envoy_grpc: { cluster_name: "xds" } }],
      },
      lds_config: ADS,
      cds_config: ADS,
    },
    static_resources: { clusters: [xds] },
  };
}
