import { type Address, formatAddress, hasAnyPort } from "../http/address.ts";
import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { SupportTable } from "../schema/support.ts";
import type { AccessLog } from "../telemetry/access-log/access-log.ts";
import type { ResourceType } from "../xds/resource.ts";
import { parseAccessLogs } from "./access-logs.ts";
import { parseAddress } from "./address.ts";
import { type FilterChainConfig, filterChainSupport, parseDefaultChain, parseFilterChain } from "./filter-chain.ts";
import { ChainIndex, type ConnectionFacts } from "./filter-chain-match.ts";
import {
  type ListenerFilters,
  listenerFiltersSupport,
  NO_INTERCEPTION,
  parseListenerFilters,
} from "./listener-filters.ts";
import { overloadManagerSupport } from "./overload-manager.ts";
import { proxyProtocolSupport } from "./proxy-protocol.ts";
import { tcpProxySupport } from "./tcp-proxy.ts";

const LISTENER = "envoy.config.listener.v3.Listener";

export interface ListenerConfig {
  readonly name: string;
  readonly address: Address;
  /** Absent for an API listener, which has no socket. */
  readonly additionalAddresses?: readonly Address[];
  /** Absent for an API listener, which has no stats of its own. */
  readonly statName?: string;
  /** The most that a filter, or the router for a retry, may buffer of one body. */
  readonly bufferLimit: number;
  readonly ignoresGlobalLimit: boolean;
  readonly bypassesOverloadManager: boolean;
  /** Spans are named by it. */
  readonly outbound: boolean;
  readonly inbound: boolean;
  readonly drainsWhenUnhealthy: boolean;
  readonly accessLogs: readonly AccessLog[];
  readonly filters: ListenerFilters;
  /** The default chain is among them. */
  readonly chains: readonly FilterChainConfig[];
  chainFor(facts: ConnectionFacts): FilterChainConfig | undefined;
}

export function addressesOf({ address, additionalAddresses = [] }: ListenerConfig): readonly Address[] {
  return [address, ...additionalAddresses];
}

const ownSupport: SupportTable = {
  "envoy.config.listener.v3.AdditionalAddress": {
    implemented: ["address"],
    inert: { socket_options: "socket tuning", tcp_keepalive: "socket tuning" },
  },
  [LISTENER]: {
    implemented: [
      "name",
      "address",
      "additional_addresses",
      "stat_prefix",
      "access_log",
      "filter_chains",
      "default_filter_chain",
      "per_connection_buffer_limit_bytes",
      "ignore_global_conn_limit",
      "bypass_overload_manager",
      "drain_type",
      "traffic_direction",
    ],
    inert: {
      metadata: "no filter here reads listener metadata",
      socket_options: "socket tuning",
      tcp_backlog_size: "socket tuning",
      tcp_fast_open_queue_length: "socket tuning",
      enable_reuse_port: "socket tuning",
      connection_balance_config: "socket tuning",
      max_connections_to_accept_per_socket_event: "socket tuning",
    },
    advice: { use_original_dst: NO_INTERCEPTION, bind_to_port: NO_INTERCEPTION, transparent: NO_INTERCEPTION },
  },
};

export const listenerSupport: readonly SupportTable[] = [
  ownSupport,
  listenerFiltersSupport,
  overloadManagerSupport,
  proxyProtocolSupport,
  tcpProxySupport,
  ...filterChainSupport,
];

export function listenerType(registry: FilterRegistry): ResourceType<ListenerConfig, typeof LISTENER> {
  return {
    typeName: LISTENER,
    listedInFull: true,
    nameOf: (proto) => proto.name ?? "",
    parse(proto, at): ListenerConfig {
      const address = parseAddress(proto.address, at.field("address"));
      const listed = new Set([formatAddress(address)]);
      const additionalAddresses = at.each("additional_addresses", proto.additional_addresses, (entry, entryAt) => {
        const additional = parseAddress(entry.address, entryAt.field("address"));
        const spelled = formatAddress(additional);
        if (listed.has(spelled) && !hasAnyPort(additional)) throw entryAt.error(`${spelled} is listed twice`);
        listed.add(spelled);
        return additional;
      });
      const index = new ChainIndex<number>();
      const chains = at.each("filter_chains", proto.filter_chains, (chainProto, chainAt, position) => {
        const chain = parseFilterChain(chainProto, chainAt, registry);
        const rival = index.add(chain.match, position);
        if (rival === undefined) return chain;
        const problem = rival === position ? "lists a value twice" : `overlaps that of filter_chains[${rival}]`;
        throw chainAt.field("filter_chain_match").error(problem);
      });
      const defaultPosition = chains.length;
      if (proto.default_filter_chain !== undefined) {
        chains.push(parseDefaultChain(proto.default_filter_chain, at.field("default_filter_chain"), registry));
      }
      if (chains.length === 0) throw at.field("filter_chains").error("a listener needs a filter chain");
      return Object.freeze({
        name: proto.name ?? formatAddress(address),
        address,
        additionalAddresses,
        statName: proto.stat_prefix || formatAddress(address),
        bufferLimit: proto.per_connection_buffer_limit_bytes ?? 1024 * 1024,
        ignoresGlobalLimit: proto.ignore_global_conn_limit ?? false,
        bypassesOverloadManager: proto.bypass_overload_manager ?? false,
        inbound: proto.traffic_direction === "INBOUND",
        drainsWhenUnhealthy: proto.drain_type !== "MODIFY_ONLY",
        outbound: proto.traffic_direction === "OUTBOUND",
        filters: parseListenerFilters(proto, at),
        accessLogs: parseAccessLogs(proto.access_log, at.field("access_log")),
        chains,
        chainFor: (facts: ConnectionFacts) => chains[index.find(facts) ?? defaultPosition],
      });
    },
  };
}
