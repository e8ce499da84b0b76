import { EDS, listener } from "./resources.ts";

/** A listener for a client inside a program, with the routes "routes". */
export function apiListener(name: string, filters: object[]) {
  const { address: _, filter_chains, ...rest } = listener(name, 0, filters);
  return { ...rest, api_listener: { api_listener: filter_chains[0].filters[0].typed_config } };
}

/** One endpoint at each priority, in localities with the names and weights that gRPC requires. */
export function prioritized(name: string, ...ports: number[]) {
  const endpoints = ports.map((port_value, priority) => ({
    priority,
    locality: { zone: `zone-${priority}` },
    load_balancing_weight: 1,
    lb_endpoints: [{ endpoint: { address: { socket_address: { address: "127.0.0.1", port_value } } } }],
  }));
  return { "@type": EDS, cluster_name: name, endpoints };
}

export function grpcBootstrap(xdsPort: number, delta = false) {
  const server_features = delta ? ["xds_v3", "delta_xds"] : ["xds_v3"];
  return {
    // @grpc/grpc-js-xds requires a locality.
    node: { id: "interop", cluster: "interop", locality: { zone: "zone-0" } },
    xds_servers: [{ server_uri: `127.0.0.1:${xdsPort}`, channel_creds: [{ type: "insecure" }], server_features }],
  };
}
