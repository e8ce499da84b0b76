import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type ConfigSource, parseConfigSource } from "../xds/config-source.ts";
import { DNS_CLUSTER, type DnsDiscovery, dnsDiscoverySupport, parseDnsDiscovery } from "./dns-discovery.ts";
import { dnsResolverSupport } from "./dns-resolver.ts";
import { type Assignment, parseAssignment } from "./endpoints.ts";

const AGGREGATE = "envoy.extensions.clusters.aggregate.v3.ClusterConfig";
const ORIGINAL_DST = "envoy.extensions.clusters.original_dst.v3.OriginalDstCluster";

export interface OriginalDestination {
  readonly kind: "original";
  /** Without one, only the kernel knows the destination. */
  readonly header: string | undefined;
  readonly portOverride: number | undefined;
  readonly cleanupMs: number;
}

/** Where a cluster's hosts come from. */
export type Discovery =
  | Readonly<{ kind: "static"; assignment: Assignment }>
  | Readonly<{ kind: "eds"; serviceName: string; source: ConfigSource }>
  | Readonly<{ kind: "aggregate"; clusters: readonly string[] }>
  | DnsDiscovery
  | OriginalDestination;

type ClusterProto = Message<"envoy.config.cluster.v3.Cluster">;

const DEFAULT_CLEANUP_MS = 5000;
const ORIGINAL_DST_FIELDS = ["use_http_header", "http_header_name", "upstream_port_override"] as const;

export const discoverySupport: readonly SupportTable[] = [
  dnsDiscoverySupport,
  dnsResolverSupport,
  {
    "envoy.config.cluster.v3.Cluster": {
      implemented: [
        "type",
        "cluster_type",
        "eds_cluster_config",
        "load_assignment",
        "original_dst_lb_config",
        "cleanup_interval",
      ],
    },
    "envoy.config.cluster.v3.Cluster.EdsClusterConfig": { implemented: ["eds_config", "service_name"] },
    "envoy.config.cluster.v3.Cluster.CustomClusterType": { implemented: ["name", "typed_config"] },
    "envoy.config.cluster.v3.Cluster.OriginalDstLbConfig": { implemented: ORIGINAL_DST_FIELDS },
    [ORIGINAL_DST]: { implemented: ORIGINAL_DST_FIELDS },
    [AGGREGATE]: { implemented: ["clusters"] },
  },
];

export function parseDiscovery(proto: ClusterProto, at: FieldPath): Discovery {
  const type = proto.type ?? "STATIC";
  if (type === "EDS") return parseEds(proto, at);
  if (proto.eds_cluster_config) throw at.field("eds_cluster_config").error("is only for a cluster of type EDS");
  if (proto.cluster_type) return parseCustomType(proto, at);
  if (type === "ORIGINAL_DST") return parseOriginalDestination(proto, at, proto.original_dst_lb_config ?? {});
  if (type !== "STATIC") return parseDnsDiscovery(proto, at, proto, at);
  return { kind: "static", assignment: parseAssignment(proto.load_assignment ?? {}, at.field("load_assignment")) };
}

function parseEds(proto: ClusterProto, at: FieldPath): Discovery {
  const eds = proto.eds_cluster_config;
  const sourceAt = at.field("eds_cluster_config").field("eds_config");
  if (!eds?.eds_config) throw sourceAt.error("is required in a cluster of type EDS");
  if (proto.load_assignment) at.field("load_assignment").inert("an EDS cluster takes its endpoints from EDS");
  return {
    kind: "eds",
    serviceName: eds.service_name ?? proto.name ?? "",
    source: parseConfigSource(eds.eds_config, sourceAt),
  };
}

function parseCustomType(proto: ClusterProto, at: FieldPath): Discovery {
  const configAt = at.field("cluster_type.typed_config");
  const any = proto.cluster_type?.typed_config;
  if (any === undefined) throw configAt.error("is required");
  const typeName = configAt.typeOf(any);
  if (typeName === DNS_CLUSTER) return parseDnsDiscovery(proto, at, configAt.unpack(any, DNS_CLUSTER), configAt);
  if (typeName === ORIGINAL_DST) return parseOriginalDestination(proto, at, configAt.unpack(any, ORIGINAL_DST));
  if (typeName !== AGGREGATE) throw configAt.unsupported(`the cluster type ${typeName}`);
  if (proto.load_assignment) at.field("load_assignment").inert("an aggregate cluster takes its hosts from its members");
  return { kind: "aggregate", clusters: configAt.unpack(any, AGGREGATE).clusters ?? [] };
}

function parseOriginalDestination(
  proto: ClusterProto,
  at: FieldPath,
  settings: Message<typeof ORIGINAL_DST>,
): Discovery {
  if (proto.load_assignment)
    throw at.field("load_assignment").error("must not be set in an original destination cluster");
  const header = settings.http_header_name?.toLowerCase() || "x-envoy-original-dst-host";
  return {
    kind: "original",
    header: settings.use_http_header ? header : undefined,
    portOverride: settings.upstream_port_override,
    cleanupMs: toMs(proto.cleanup_interval) ?? DEFAULT_CLEANUP_MS,
  };
}
