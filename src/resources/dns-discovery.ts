import type { Address } from "../http/address.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseClusterResolver, parseTypedResolver, type ResolverConfig } from "./dns-resolver.ts";
import { type Assignment, parseAssignment } from "./endpoints.ts";

export const DNS_CLUSTER = "envoy.extensions.clusters.dns.v3.DnsCluster";

export type LookupFamily = "AUTO" | "V4_ONLY" | "V6_ONLY" | "V4_PREFERRED" | "ALL";

export interface DnsDiscovery {
  readonly kind: "dns";
  /** One host that follows the name's first address, in place of a host for each address. */
  readonly logical: boolean;
  /** Each address has a name to look up as its host. */
  readonly targets: Assignment;
  readonly family: LookupFamily;
  readonly resolver: ResolverConfig;
  readonly refreshMs: number;
  readonly jitterMs: number;
  readonly respectsTtl: boolean;
  readonly shortestTtlMs: number;
  /** Without it, a failed lookup is repeated at the refresh rate. */
  readonly failureBackOff: Readonly<{ baseMs: number; maxMs: number }> | undefined;
  /** The cluster warms until each name has been answered or has failed. */
  readonly warms: boolean;
}

type ClusterProto = Message<"envoy.config.cluster.v3.Cluster">;

const DEFAULT_REFRESH_MS = 5000;
const SHARED_FIELDS = [
  "dns_refresh_rate",
  "dns_failure_refresh_rate",
  "dns_jitter",
  "respect_dns_ttl",
  "dns_lookup_family",
] as const;

export const dnsDiscoverySupport: SupportTable = {
  "envoy.config.cluster.v3.Cluster": { implemented: [...SHARED_FIELDS, "wait_for_warm_on_init"] },
  "envoy.config.cluster.v3.Cluster.RefreshRate": { implemented: ["base_interval", "max_interval"] },
  [DNS_CLUSTER]: {
    implemented: [
      ...SHARED_FIELDS,
      "typed_dns_resolver_config",
      "all_addresses_in_single_endpoint",
      "dns_min_refresh_rate",
    ],
  },
  "envoy.extensions.clusters.dns.v3.DnsCluster.RefreshRate": { implemented: ["base_interval", "max_interval"] },
};

/** `settings` is the DnsCluster message, or the cluster itself in the enum forms. */
export function parseDnsDiscovery(
  cluster: ClusterProto,
  at: FieldPath,
  settings: Message<typeof DNS_CLUSTER>,
  settingsAt: FieldPath,
): DnsDiscovery {
  const logical = settings.all_addresses_in_single_endpoint ?? cluster.type === "LOGICAL_DNS";
  const targetsAt = at.field("load_assignment");
  const targets = parseAssignment(cluster.load_assignment ?? {}, targetsAt, parseNamedAddress);
  if (logical && (cluster.load_assignment?.endpoints?.length !== 1 || targets.endpoints.length !== 1)) {
    throw targetsAt.error("must have exactly one locality with one endpoint in a logical DNS cluster");
  }
  const { dns_lookup_family: family = "AUTO", typed_dns_resolver_config: resolver } = settings;
  return {
    kind: "dns",
    logical,
    targets,
    family: family === "UNSPECIFIED" ? "AUTO" : family,
    resolver: resolver
      ? parseTypedResolver(resolver, settingsAt.field("typed_dns_resolver_config"))
      : parseClusterResolver(cluster, at),
    refreshMs: toMs(settings.dns_refresh_rate) ?? DEFAULT_REFRESH_MS,
    jitterMs: toMs(settings.dns_jitter) ?? 0,
    respectsTtl: settings.respect_dns_ttl ?? false,
    shortestTtlMs: toMs(settings.dns_min_refresh_rate) ?? 0,
    failureBackOff: parseBackOff(settings.dns_failure_refresh_rate, settingsAt),
    warms: cluster.wait_for_warm_on_init ?? true,
  };
}

function parseBackOff(proto: ClusterProto["dns_failure_refresh_rate"], at: FieldPath): DnsDiscovery["failureBackOff"] {
  const baseMs = toMs(proto?.base_interval);
  if (baseMs === undefined) return undefined;
  const maxMs = toMs(proto?.max_interval) ?? 10 * baseMs;
  if (maxMs < baseMs)
    throw at.field("dns_failure_refresh_rate.max_interval").error("must not be less than base_interval");
  return { baseMs, maxMs };
}

function parseNamedAddress(proto: Message<"envoy.config.core.v3.Address"> | undefined, at: FieldPath): Address {
  if (proto?.socket_address === undefined) throw at.field("socket_address").error("is required in a DNS cluster");
  const { address: host = "", port_value: port = 0 } = proto.socket_address;
  if (host.includes("\0")) throw at.field("socket_address.address").error("must not contain a NUL byte");
  return { kind: "ip", host, port };
}
