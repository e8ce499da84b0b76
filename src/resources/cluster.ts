import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type JsonObject, type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { ResourceType } from "../xds/resource.ts";
import { type BalancingConfig, balancingSupport, parseBalancing } from "./balancing.ts";
import { type ClusterTls, clusterTlsSupport, parseClusterTls } from "./cluster-tls.ts";
import { type Discovery, discoverySupport, parseDiscovery } from "./discovery.ts";
import type { FilterList } from "./filter-list.ts";
import type { HashPolicy } from "./hash-policy.ts";
import { checkClusterFilter, clusterFiltersSupport } from "./istio-telemetry.ts";
import { parseMetadata } from "./metadata.ts";
import { type ProtectionConfig, parseProtection, protectionSupport } from "./protection.ts";
import { type ProtocolOptions, parseClusterProtocol } from "./protocol-options.ts";
import { parseSourceAddresses, type SourceAddresses, sourceAddressSupport } from "./source-address.ts";
import { transportSocketSupport } from "./transport-socket.ts";

export interface ClusterConfig {
  readonly name: string;
  readonly statName: string;
  readonly discovery: Discovery;
  readonly balancing: BalancingConfig;
  readonly protection: ProtectionConfig | undefined;
  readonly connectTimeoutMs: number;
  /** Absent if the system is to choose. */
  readonly source: SourceAddresses | undefined;
  /** How much of a request body may wait for the upstream before its sender is paused. */
  readonly bufferLimitBytes: number;
  readonly protocol: ProtocolOptions;
  /** Absent for plaintext. */
  readonly tls: ClusterTls | undefined;
  /** Replaces the router's list when present. */
  readonly attemptFilters: FilterList | undefined;
  /** Replaces the route's. */
  readonly hashPolicy: HashPolicy | undefined;
  readonly metadata: ReadonlyMap<string, JsonObject>;
}

type ClusterProto = Message<"envoy.config.cluster.v3.Cluster">;

const DEFAULT_CONNECT_TIMEOUT_MS = 5000;
const DEFAULT_BUFFER_LIMIT_BYTES = 1024 * 1024;
const STATS_ONLY = "it only affects stats";

export const clusterSupport: readonly SupportTable[] = [
  ...balancingSupport,
  ...discoverySupport,
  ...protectionSupport,
  ...transportSocketSupport,
  clusterFiltersSupport,
  clusterTlsSupport,
  sourceAddressSupport,
  {
    "envoy.config.cluster.v3.Cluster": {
      implemented: [
        "name",
        "alt_stat_name",
        "connect_timeout",
        "per_connection_buffer_limit_bytes",
        "metadata",
        "typed_extension_protocol_options",
        "http2_protocol_options",
        "transport_socket",
      ],
      inert: {
        stats_matcher: STATS_ONLY,
        track_cluster_stats: STATS_ONLY,
        track_timeout_budgets: STATS_ONLY,
        lrs_server: "load is not reported",
        lrs_report_endpoint_metrics: "load is not reported",
        preconnect_policy: "connections are made on demand",
      },
    },
  },
];

export function clusterType(registry: FilterRegistry): ResourceType<ClusterConfig, "envoy.config.cluster.v3.Cluster"> {
  return {
    typeName: "envoy.config.cluster.v3.Cluster",
    listedInFull: true,
    nameOf: (proto): string => proto.name ?? "",
    parse: (proto, at): ClusterConfig => parseCluster(proto, at, registry),
  };
}

function parseCluster(proto: ClusterProto, at: FieldPath, registry: FilterRegistry): ClusterConfig {
  const { protocol, attemptFilters, hashPolicy } = parseClusterProtocol(proto, at, registry);
  at.each("filters", proto.filters, checkClusterFilter);
  const discovery = parseDiscovery(proto, at);
  const balancing = parseBalancing(proto, at);
  const providesBalancer = discovery.kind === "aggregate" || discovery.kind === "original";
  if (balancing.policy.kind === "cluster_provided" && !providesBalancer) {
    throw at.field("lb_policy").error("CLUSTER_PROVIDED is only for aggregate and original destination clusters");
  }
  if (balancing.policy.kind !== "cluster_provided" && providesBalancer) {
    throw at.field("lb_policy").error("must be CLUSTER_PROVIDED in an aggregate or original destination cluster");
  }
  return Object.freeze({
    name: proto.name ?? "",
    statName: proto.alt_stat_name || (proto.name ?? ""),
    discovery,
    balancing,
    protection: parseProtection(proto, at),
    connectTimeoutMs: toMs(proto.connect_timeout) ?? DEFAULT_CONNECT_TIMEOUT_MS,
    source: parseSourceAddresses(proto.upstream_bind_config, at.field("upstream_bind_config"), discovery),
    // Zero turns the limit off.
    bufferLimitBytes: (proto.per_connection_buffer_limit_bytes ?? DEFAULT_BUFFER_LIMIT_BYTES) || Infinity,
    protocol,
    attemptFilters,
    hashPolicy,
    tls: parseClusterTls(proto, at, protocol),
    metadata: parseMetadata(proto.metadata),
  });
}
