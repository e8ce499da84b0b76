import { join } from "node:path";
import { listener, protocolOptions, route, routeTable, staticBootstrap } from "../../support/config.ts";
import type { Config } from "./scenario.ts";

export const LOOPBACK = { ipv4: "127.0.0.1", ipv6: "::1" };

export const listenerPath = (folder) => join(folder, "listener.sock");

export const envoyAddress = (family, port, path) =>
  family === "unix" ? { pipe: { path } } : { socket_address: { address: LOOPBACK[family], port_value: port } };

export function upstreamSpecs({ upstreams = { backend: "http1" } }: Config) {
  return Object.entries(upstreams).map(([name, spec]) => [
    name,
    { protocol: "http1", family: "ipv4", ...(typeof spec === "string" ? { protocol: spec } : spec) },
  ]);
}

/** One listener, named "web". `upstreams` has each upstream's `address` and `port`. */
export function buildBootstrap(config: Config, upstreams, folder) {
  const piece = (name) => (typeof config[name] === "function" ? config[name](upstreams) : config[name]);
  const specs = upstreamSpecs(config);
  const clusters = specs
    .filter(([, spec]) => spec.cluster !== false)
    .map(([name, spec]) => ({
      name,
      load_assignment: {
        cluster_name: name,
        endpoints: [{ lb_endpoints: [{ endpoint: { address: upstreams[name].address } }] }],
      },
      ...(spec.protocol === "http2" && protocolOptions({ explicit_http_config: { http2_protocol_options: {} } })),
      ...spec.cluster,
    }));
  const web = listener({
    routes: routeTable("routes", piece("routes") ?? [route(specs[0]?.[0])], piece("virtualHost"), piece("routeTable")),
    filters: piece("filters"),
    manager: piece("manager"),
    address: envoyAddress(config.family ?? "ipv4", 0, listenerPath(folder)),
    ...piece("listener"),
  });
  const bootstrap = staticBootstrap([web], [...clusters, ...(piece("clusters") ?? [])]);
  if (config.secrets) bootstrap.static_resources.secrets = config.secrets;
  return { ...bootstrap, ...piece("bootstrap") };
}
