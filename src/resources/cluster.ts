import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type JsonObject, type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type ConfigSource, parseConfigSource } from "../xds/config-source.ts";
import type { ResourceType } from "../xds/resource.ts";
import { type Assignment, parseAssignment } from "./endpoints.ts";
import type { FilterList } from "./filter-list.ts";
import { parseMetadata } from "./metadata.ts";
import { type ProtocolOptions, parseClusterProtocol } from "./protocol-options.ts";
import { parseUpstreamSocket, transportSocketSupport, type UpstreamTls } from "./transport-socket.ts";

export type Discovery =
  | Readonly<{ kind: "static"; assignment: Assignment }>
  | Readonly<{ kind: "eds"; serviceName: string; source: ConfigSource }>;

export interface ClusterConfig {
  readonly name: string;
  readonly discovery: Discovery;
  readonly connectTimeoutMs: number;
  /** How much of a request body may wait for the upstream before its sender is paused. */
  readonly bufferLimitBytes: number;
  readonly protocol: ProtocolOptions;
  /** Absent for plaintext. */
  readonly tls: UpstreamTls | undefined;
  /** Replaces the router's list when present. */
  readonly attemptFilters: FilterList | undefined;
  readonly metadata: ReadonlyMap<string, JsonObject>;
}

type ClusterProto = Message<"envoy.config.cluster.v3.Cluster">;

const DEFAULT_CONNECT_TIMEOUT_MS = 5000;
const DEFAULT_BUFFER_LIMIT_BYTES = 1024 * 1024;
const STATS_ONLY = "it only affects stats";

export const clusterSupport: readonly SupportTable[] = [
  ...transportSocketSupport,
  {
    "envoy.config.cluster.v3.Cluster": {
      implemented: [
        "name",
        "type",
        "eds_cluster_config",
        "load_assignment",
        "connect_timeout",
        "per_connection_buffer_limit_bytes",
        "lb_policy",
        "metadata",
        "typed_extension_protocol_options",
        "http2_protocol_options",
        "transport_socket",
      ],
      inert: {
        alt_stat_name: STATS_ONLY,
        stats_matcher: STATS_ONLY,
        track_cluster_stats: STATS_ONLY,
        track_timeout_budgets: STATS_ONLY,
        upstream_connection_options: "it only tunes sockets",
        preconnect_policy: "connections are made on demand",
      },
    },
    "envoy.config.cluster.v3.Cluster.EdsClusterConfig": { implemented: ["eds_config", "service_name"] },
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
  const policy = proto.lb_policy ?? "ROUND_ROBIN";
  if (policy !== "ROUND_ROBIN") throw at.field("lb_policy").unsupported(policy);
  return Object.freeze({
    name: proto.name ?? "",
    discovery: parseDiscovery(proto, at),
    connectTimeoutMs: toMs(proto.connect_timeout) ?? DEFAULT_CONNECT_TIMEOUT_MS,
    // Zero turns the limit off.
    bufferLimitBytes: (proto.per_connection_buffer_limit_bytes ?? DEFAULT_BUFFER_LIMIT_BYTES) || Infinity,
    ...parseClusterProtocol(proto, at, registry),
    tls: proto.transport_socket && parseUpstreamSocket(proto.transport_socket, at.field("transport_socket")),
    metadata: parseMetadata(proto.metadata),
  });
}

function parseDiscovery(proto: ClusterProto, at: FieldPath): Discovery {
  const type = proto.type ?? "STATIC";
  const eds = proto.eds_cluster_config;
  const edsAt = at.field("eds_cluster_config");
  if (type === "STATIC") {
    if (eds) throw edsAt.error("is only for a cluster of type EDS");
    return { kind: "static", assignment: parseAssignment(proto.load_assignment ?? {}, at.field("load_assignment")) };
  }
  if (type !== "EDS") throw at.field("type").unsupported(type);
  if (!eds?.eds_config) throw edsAt.field("eds_config").error("is required in a cluster of type EDS");
  if (proto.load_assignment) at.field("load_assignment").inert("an EDS cluster takes its endpoints from EDS");
  return {
    kind: "eds",
    serviceName: eds.service_name ?? proto.name ?? "",
    source: parseConfigSource(eds.eds_config, edsAt.field("eds_config")),
  };
}
