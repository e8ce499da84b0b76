import type { ConnectionInfo } from "../http/stream-info.ts";
import { loadXxHash } from "../match/hash-functions.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type JsonObject, type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { AccessLog } from "../telemetry/access-log/access-log.ts";
import { LOGGED_AT_END, parseAccessLogs } from "./access-logs.ts";
import { parseMetadataMatch } from "./metadata-match.ts";

export const TCP_PROXY = "envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy";

const DEFAULT_IDLE_TIMEOUT_MS = 3_600_000;

export interface TcpDestination {
  readonly cluster: string;
  readonly weight: number;
  readonly metadataMatch: JsonObject | undefined;
}

/** Infinity stands for no limit. */
export interface TcpProxyConfig {
  readonly statPrefix: string;
  readonly clusters: ReadonlySet<string>;
  readonly destinations: readonly TcpDestination[];
  readonly totalWeight: number;
  readonly hash: ((connection: ConnectionInfo) => bigint | undefined) | undefined;
  readonly maxConnectAttempts: number;
  readonly idleTimeoutMs: number;
  readonly maxDurationMs: number;
  readonly accessLogs: readonly AccessLog[];
}

export const tcpProxySupport: SupportTable = {
  [TCP_PROXY]: {
    implemented: [
      "access_log",
      "stat_prefix",
      "cluster",
      "weighted_clusters",
      "metadata_match",
      "hash_policy",
      "max_connect_attempts",
      "idle_timeout",
      "max_downstream_connection_duration",
    ],
    inert: {
      access_log_options: LOGGED_AT_END,
      access_log_flush_interval: LOGGED_AT_END,
      flush_access_log_on_connected: LOGGED_AT_END,
    },
  },
  [`${TCP_PROXY}.WeightedCluster` as const]: { implemented: ["clusters"] },
  [`${TCP_PROXY}.WeightedCluster.ClusterWeight` as const]: { implemented: ["name", "weight", "metadata_match"] },
  "envoy.type.v3.HashPolicy": { implemented: ["source_ip"] },
  "envoy.type.v3.HashPolicy.SourceIp": { implemented: [] },
};

export function parseTcpProxy(proto: Message<typeof TCP_PROXY>, at: FieldPath): TcpProxyConfig {
  const weighted = proto.weighted_clusters?.clusters ?? [{ name: proto.cluster ?? "", weight: 1 }];
  const inherited = parseMetadataMatch(proto.metadata_match);
  const destinations = weighted.map(({ name = "", weight = 0, metadata_match }) => ({
    cluster: name,
    weight,
    metadataMatch: parseMetadataMatch(metadata_match, inherited),
  }));
  const hash = proto.hash_policy && loadXxHash(at);
  return Object.freeze({
    statPrefix: proto.stat_prefix ?? "",
    clusters: new Set(destinations.map(({ cluster }) => cluster)),
    destinations,
    totalWeight: destinations.reduce((sum, { weight }) => sum + weight, 0),
    hash:
      hash &&
      (({ remote }: ConnectionInfo): bigint | undefined => (remote.kind === "ip" ? hash(remote.host) : undefined)),
    accessLogs: parseAccessLogs(proto.access_log, at.field("access_log")),
    maxConnectAttempts: proto.max_connect_attempts ?? 1,
    idleTimeoutMs: (toMs(proto.idle_timeout) ?? DEFAULT_IDLE_TIMEOUT_MS) || Infinity,
    maxDurationMs: toMs(proto.max_downstream_connection_duration) ?? Infinity,
  });
}
