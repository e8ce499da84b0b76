import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type ConnectionManagerConfig, parseConnectionManager } from "./http-connection-manager.ts";
import { CONNECTION_MANAGER } from "./http-settings.ts";
import { ISTIO_STATS, METADATA_EXCHANGE, NO_ISTIO_METRICS, NO_PEER_METADATA } from "./istio-telemetry.ts";
import { NETWORK_RBAC, type NetworkRbac, parseNetworkRbac } from "./network-rbac.ts";
import { parseTcpProxy, TCP_PROXY, type TcpProxyConfig } from "./tcp-proxy.ts";

const FILTER = "envoy.config.listener.v3.Filter";
const CONNECTION_LIMIT = "envoy.extensions.filters.network.connection_limit.v3.ConnectionLimit";

/** Lets a connection on to the next filter, or turns it away. */
export type NetworkFilter = Readonly<{
  kind: "connection-limit";
  maxConnections: number;
  delayMs: number;
  enabled: boolean;
  enabledKey: string | undefined;
}>;

type TerminalFilter =
  Readonly<{ kind: "http"; config: ConnectionManagerConfig }> | Readonly<{ kind: "tcp"; config: TcpProxyConfig }>;

export interface NetworkFilters {
  readonly filters: readonly NetworkFilter[];
  /** These run after the TLS handshake, wherever they stand in the list. */
  readonly rbac: readonly NetworkRbac[];
  /** A chain without filters closes its connections. */
  readonly terminal: TerminalFilter | undefined;
}

export const networkFiltersSupport: SupportTable = {
  [FILTER]: { implemented: ["name", "typed_config"] },
  [CONNECTION_LIMIT]: { implemented: ["stat_prefix", "max_connections", "delay", "runtime_enabled"] },
  "envoy.config.core.v3.RuntimeFeatureFlag": { implemented: ["default_value", "runtime_key"] },
};

/** `at` is the path of the list. */
export function parseNetworkFilters(
  protos: readonly Message<typeof FILTER>[],
  at: FieldPath,
  registry: FilterRegistry,
): NetworkFilters {
  const filters: NetworkFilter[] = [];
  const rbac: NetworkRbac[] = [];
  let terminal: TerminalFilter | undefined;
  for (const [index, proto] of protos.entries()) {
    const filter = parseFilter(proto, at.index(index).field("typed_config"), registry);
    if (terminal !== undefined) throw at.index(index - 1).error("is a terminal filter, so it must be the last");
    if (filter === undefined) continue;
    if (filter.kind === "http" || filter.kind === "tcp") terminal = filter;
    else if (filter.kind === "rbac") rbac.push(filter);
    else filters.push(filter);
  }
  if (protos.length > 0 && terminal === undefined) {
    throw at.error("must end in an HTTP connection manager or a TCP proxy");
  }
  return { filters, rbac, terminal };
}

/** Undefined for an inert filter. */
function parseFilter(
  { typed_config: any }: Message<typeof FILTER>,
  at: FieldPath,
  registry: FilterRegistry,
): NetworkFilter | NetworkRbac | TerminalFilter | undefined {
  if (any === undefined) throw at.error("is required: its type selects the filter");
  const typeName = at.typeOf(any);
  switch (typeName) {
    case CONNECTION_MANAGER:
      return { kind: "http", config: parseConnectionManager(at.unpack(any, CONNECTION_MANAGER), at, registry) };
    case TCP_PROXY:
      return { kind: "tcp", config: parseTcpProxy(at.unpack(any, TCP_PROXY), at) };
    case NETWORK_RBAC:
      return parseNetworkRbac(at.unpack(any, NETWORK_RBAC), at);
    case CONNECTION_LIMIT: {
      const { max_connections, delay, runtime_enabled } = at.unpack(any, CONNECTION_LIMIT);
      if (max_connections === undefined) throw at.field("max_connections").error("is required");
      return {
        kind: "connection-limit",
        maxConnections: Number(max_connections),
        delayMs: toMs(delay) ?? 0,
        enabled: runtime_enabled?.default_value ?? true,
        enabledKey: runtime_enabled?.runtime_key,
      };
    }
    case METADATA_EXCHANGE:
      return void at.inert(NO_PEER_METADATA);
    case ISTIO_STATS:
      return void at.inert(NO_ISTIO_METRICS);
    default:
      throw at.unsupported(`the network filter ${typeName}`);
  }
}
