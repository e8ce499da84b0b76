import type { FilterDefinition } from "../registry/filter.ts";
import { typeUrlOf } from "../schema/message.ts";
import type { FilterTestOptions } from "./filter-test.ts";

export const UPSTREAM = "upstream";

const ADDRESS = { socket_address: { address: "127.0.0.1", port_value: 1 } };
const MANAGER = "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager";
const ROUTER = "envoy.extensions.filters.http.router.v3.Router";
const CODEC = "envoy.extensions.filters.http.upstream_codec.v3.UpstreamCodec";

function typed(typeName: string, fields: object = {}): object {
  return { "@type": typeUrlOf(typeName), ...fields };
}

/** One listener with the filter in its chain, and one route, which leads to the cluster "upstream". */
export function testBootstrap(filter: FilterDefinition, options: FilterTestOptions, clusters: string[]): object {
  const { runs = filter.runs[0], config, override, retries = 1 } = options;
  if (override !== undefined && filter.override === undefined) throw new Error(`${filter.name} takes no override`);
  const entry = { name: filter.name, typed_config: typed(filter.config.type, config) };
  const router = (fields?: object): object => ({ name: "router", typed_config: typed(ROUTER, fields) });
  const codec = { name: "codec", typed_config: typed(CODEC) };
  const retry_policy = { num_retries: retries, retry_back_off: { base_interval: "0.001s" } };
  const route = {
    match: { prefix: "/" },
    route: { cluster: UPSTREAM, retry_policy, ...options.route },
    typed_per_filter_config: override && filter.override && { [filter.name]: typed(filter.override.type, override) },
  };
  const manager = typed(MANAGER, {
    stat_prefix: "test",
    route_config: { virtual_hosts: [{ name: "test", domains: ["*"], routes: [route] }] },
    http_filters: runs === "attempt" ? [router({ upstream_http_filters: [entry, codec] })] : [entry, router()],
  });
  const endpoints = [{ lb_endpoints: [{ endpoint: { address: ADDRESS } }] }];
  return {
    static_resources: {
      listeners: [
        { name: "test", address: ADDRESS, filter_chains: [{ filters: [{ name: "http", typed_config: manager }] }] },
      ],
      clusters: clusters.map((name) => ({ name, load_assignment: { cluster_name: name, endpoints } })),
    },
  };
}
