import { type Address, formatAddress } from "../http/address.ts";
import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { ResourceType } from "../xds/resource.ts";
import { parseAddress } from "./address.ts";
import { type ConnectionManagerConfig, parseConnectionManager } from "./http-connection-manager.ts";
import { CONNECTION_MANAGER } from "./http-settings.ts";

const LISTENER = "envoy.config.listener.v3.Listener";

export interface ListenerConfig {
  readonly name: string;
  readonly address: Address;
  /** The most that a filter, or the router for a retry, may buffer of one body. */
  readonly bufferLimit: number;
  readonly http: ConnectionManagerConfig;
}

export const listenerSupport: SupportTable = {
  [LISTENER]: {
    implemented: ["name", "address", "filter_chains", "default_filter_chain", "per_connection_buffer_limit_bytes"],
    inert: {
      drain_type: "the two types differ only on a failed health check or a hot restart",
      stat_prefix: "statistics are not implemented",
      access_log: "access logs are not implemented",
      metadata: "no filter here reads listener metadata",
      traffic_direction: "it only labels telemetry",
      socket_options: "socket tuning",
      tcp_backlog_size: "socket tuning",
      tcp_fast_open_queue_length: "socket tuning",
      enable_reuse_port: "socket tuning",
      connection_balance_config: "socket tuning",
      max_connections_to_accept_per_socket_event: "socket tuning",
      bypass_overload_manager: "there is no overload manager",
      ignore_global_conn_limit: "there is no global connection limit",
    },
  },
  "envoy.config.listener.v3.FilterChain": {
    implemented: ["name", "filters"],
    inert: { metadata: "no filter here reads filter chain metadata" },
  },
  "envoy.config.listener.v3.Filter": { implemented: ["name", "typed_config"] },
};

export function listenerType(registry: FilterRegistry): ResourceType<ListenerConfig, typeof LISTENER> {
  return {
    typeName: LISTENER,
    listedInFull: true,
    nameOf: (proto) => proto.name ?? "",
    parse(proto, at): ListenerConfig {
      const address = parseAddress(proto.address, at.field("address"));
      return Object.freeze({
        name: proto.name ?? formatAddress(address),
        address,
        bufferLimit: proto.per_connection_buffer_limit_bytes ?? 1024 * 1024,
        http: parseOnlyChain(proto, at, registry),
      });
    },
  };
}

function parseOnlyChain(
  proto: Message<typeof LISTENER>,
  at: FieldPath,
  registry: FilterRegistry,
): ConnectionManagerConfig {
  const chains = at.each("filter_chains", proto.filter_chains, (chain, chainAt) => ({ chain, chainAt }));
  if (proto.default_filter_chain !== undefined) {
    chains.push({ chain: proto.default_filter_chain, chainAt: at.field("default_filter_chain") });
  }
  const [only, second] = chains;
  if (only === undefined) throw at.field("filter_chains").error("a listener needs a filter chain");
  if (second !== undefined) throw second.chainAt.unsupported("more than one filter chain");
  const [manager, another] = only.chainAt.each("filters", only.chain.filters, (filter, filterAt) => {
    const configAt = filterAt.field("typed_config");
    if (filter.typed_config === undefined) throw configAt.error("is required: its type selects the filter");
    const typeName = configAt.typeOf(filter.typed_config);
    if (typeName !== CONNECTION_MANAGER) throw configAt.unsupported(`the network filter ${typeName}`);
    return parseConnectionManager(configAt.unpack(filter.typed_config, CONNECTION_MANAGER), configAt, registry);
  });
  if (manager === undefined || another !== undefined) {
    throw only.chainAt.field("filters").error("must hold exactly one HTTP connection manager");
  }
  return manager;
}
