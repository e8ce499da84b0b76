import { protocolOptions, route, staticCluster, typed } from "../../test/interop/support/resources.ts";
import type { Origin } from "./origin.ts";

/** What a row changes in the one-listener, one-cluster bootstrap. */
export interface Shape {
  filters?: object[];
  routes?: object[];
  http2?: boolean;
}

export function loopback(port: number, address = "127.0.0.1"): object {
  return { socket_address: { address, port_value: port } };
}

export function router(fields: object = {}): object {
  return { name: "router", typed_config: typed("envoy.extensions.filters.http.router.v3.Router", fields) };
}

export function setHeader(side: "request" | "response", key: string, value: string): object {
  const append = { header: { key, value }, append_action: "OVERWRITE_IF_EXISTS_OR_ADD" };
  const mutations = { [`${side}_mutations`]: [{ append }] };
  return typed("envoy.extensions.filters.http.header_mutation.v3.HeaderMutation", { mutations });
}

export function staticConfig(port: number, origin: Origin, shape: Shape = {}): object {
  const { filters = [router()], routes = [route("/", "origin")], http2 } = shape;
  const manager = typed("envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: "bench",
    route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes }] },
    http_filters: filters,
  });
  const chain = { filters: [{ name: "envoy.filters.network.http_connection_manager", typed_config: manager }] };
  const { "@type": _, ...cluster } = http2
    ? staticCluster("origin", origin.http2, protocolOptions({ explicit_http_config: { http2_protocol_options: {} } }))
    : staticCluster("origin", origin.http1);
  const listener = { name: "bench", address: loopback(port), filter_chains: [chain] };
  return { static_resources: { listeners: [listener], clusters: [cluster] } };
}
