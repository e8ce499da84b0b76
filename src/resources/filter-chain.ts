import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type ChainMatch, filterChainMatchSupport, parseChainMatch } from "./filter-chain-match.ts";
import { type NetworkFilters, networkFiltersSupport, parseNetworkFilters } from "./network-filters.ts";
import { networkRbacSupport } from "./network-rbac.ts";
import { type DownstreamTls, parseDownstreamSocket } from "./transport-socket.ts";

const FILTER_CHAIN = "envoy.config.listener.v3.FilterChain";
const DEFAULT_HANDSHAKE_TIMEOUT_MS = 60_000;

export interface FilterChainConfig extends NetworkFilters {
  /** Tells which chain of another version of the listener takes the same connections. */
  readonly key: string;
  readonly match: ChainMatch;
  readonly tls: DownstreamTls | undefined;
  /** Zero for no limit. */
  readonly handshakeTimeoutMs: number;
}

export const filterChainSupport: readonly SupportTable[] = [
  filterChainMatchSupport,
  networkFiltersSupport,
  ...networkRbacSupport,
  {
    [FILTER_CHAIN]: {
      implemented: ["name", "filter_chain_match", "filters", "transport_socket", "transport_socket_connect_timeout"],
      inert: { metadata: "no filter here reads filter chain metadata" },
    },
  },
];

export function parseFilterChain(
  proto: Message<typeof FILTER_CHAIN>,
  at: FieldPath,
  registry: FilterRegistry,
): FilterChainConfig {
  const match = parseChainMatch(proto.filter_chain_match, at.field("filter_chain_match"));
  return Object.freeze({
    key: JSON.stringify(match),
    match,
    tls: proto.transport_socket && parseDownstreamSocket(proto.transport_socket, at.field("transport_socket")),
    handshakeTimeoutMs: toMs(proto.transport_socket_connect_timeout) ?? DEFAULT_HANDSHAKE_TIMEOUT_MS,
    ...parseNetworkFilters(proto.filters ?? [], at.field("filters"), registry),
  });
}

export function parseDefaultChain(
  proto: Message<typeof FILTER_CHAIN>,
  at: FieldPath,
  registry: FilterRegistry,
): FilterChainConfig {
  if (proto.filter_chain_match) at.field("filter_chain_match").inert("the default chain takes what no other does");
  const chain = parseFilterChain({ ...proto, filter_chain_match: undefined }, at, registry);
  return Object.freeze({ ...chain, key: "default" });
}
