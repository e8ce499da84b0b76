import { protocolOptions, route, staticCluster, typed } from "../../test/interop/support/resources.ts";
import { loopbackAddresses, type Origin } from "./origin.ts";

/** What a row changes in the one-listener, one-cluster bootstrap. */
export interface Shape {
  filters?: object[];
  routes?: object[];
  http2?: boolean;
  /** The listener's transport socket. */
  transportSocket?: object;
  /** Puts `tcp_proxy` in place of the connection manager. */
  tcp?: boolean;
  /** Reaches the origin at so many addresses. */
  endpoints?: number;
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

function spreadOver(count: number, port: number): object {
  const lb_endpoints = loopbackAddresses(count).map((address) => ({ endpoint: { address: loopback(port, address) } }));
  return {
    load_assignment: { cluster_name: "origin", endpoints: [{ lb_endpoints }] },
    // The default of 1,024 would leave few hosts a second connection.
    circuit_breakers: { thresholds: [{ max_connections: 3000 }] },
  };
}

export function staticConfig(port: number, origin: Origin, shape: Shape = {}): object {
  const { filters = [router()], routes = [route("/", "origin")], http2, tcp, endpoints } = shape;
  const manager = typed("envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: "bench",
    route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes }] },
    http_filters: filters,
  });
  const relay = typed("envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy", {
    stat_prefix: "bench",
    cluster: "origin",
  });
  const filter = tcp
    ? { name: "envoy.filters.network.tcp_proxy", typed_config: relay }
    : { name: "envoy.filters.network.http_connection_manager", typed_config: manager };
  const chain = { filters: [filter], transport_socket: shape.transportSocket };
  const { "@type": _, ...cluster } = http2
    ? staticCluster("origin", origin.http2, protocolOptions({ explicit_http_config: { http2_protocol_options: {} } }))
    : staticCluster("origin", origin.http1, endpoints ? spreadOver(endpoints, origin.http1) : {});
  const listener = { name: "bench", address: loopback(port), filter_chains: [chain] };
  return { static_resources: { listeners: [listener], clusters: [cluster] } };
}
