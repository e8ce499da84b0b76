import { formatAddress } from "../http/address.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseAddress } from "./address.ts";

const C_ARES = "envoy.extensions.network.dns_resolver.cares.v3.CaresDnsResolverConfig";
const GETADDRINFO = "envoy.extensions.network.dns_resolver.getaddrinfo.v3.GetAddrInfoDnsResolverConfig";

export interface QueryingResolver {
  readonly kind: "c-ares";
  /** As `ip:port`. Empty for the system's. */
  readonly servers: readonly string[];
  /** The servers count only if the system has none. */
  readonly serversAreFallback: boolean;
  readonly usesSearchDomains: boolean;
  /** Leaves out the addresses of a family that this machine has only on loopback. */
  readonly dropsUnroutable: boolean;
  readonly timeoutMs: number;
  readonly tries: number;
}

export type ResolverConfig = QueryingResolver | Readonly<{ kind: "getaddrinfo"; retries: number }>;

const UDP_FIRST = "queries go over UDP, and over TCP when the answer is too long";
const OWN_SOCKETS = "each lookup has its own sockets";

export const dnsResolverSupport: SupportTable = {
  "envoy.config.cluster.v3.Cluster": {
    implemented: ["typed_dns_resolver_config", "dns_resolution_config", "dns_resolvers"],
    inert: { use_tcp_for_dns_lookups: UDP_FIRST },
  },
  "envoy.config.core.v3.DnsResolutionConfig": { implemented: ["resolvers", "dns_resolver_options"] },
  "envoy.config.core.v3.DnsResolverOptions": {
    implemented: ["no_default_search_domain"],
    inert: { use_tcp_for_dns_lookups: UDP_FIRST },
  },
  [C_ARES]: {
    implemented: [
      "resolvers",
      "use_resolvers_as_fallback",
      "filter_unroutable_families",
      "dns_resolver_options",
      "query_timeout_seconds",
      "query_tries",
    ],
    inert: {
      udp_max_queries: OWN_SOCKETS,
      max_udp_channel_duration: OWN_SOCKETS,
      reinit_channel_on_timeout: OWN_SOCKETS,
      edns0_max_payload_size: UDP_FIRST,
      rotate_nameservers: "name servers are tried in order",
      qcache_max_ttl: "every refresh asks the name server",
    },
  },
  [GETADDRINFO]: { implemented: ["num_retries"], inert: { num_resolver_threads: "lookups run in Node's thread pool" } },
};

export function parseTypedResolver(
  proto: Message<"envoy.config.core.v3.TypedExtensionConfig">,
  at: FieldPath,
): ResolverConfig {
  const configAt = at.field("typed_config");
  const any = proto.typed_config;
  if (any === undefined) throw configAt.error("is required");
  const typeName = configAt.typeOf(any);
  if (typeName === C_ARES) return parseQuerying(configAt.unpack(any, C_ARES), configAt);
  if (typeName !== GETADDRINFO) throw configAt.unsupported(`the DNS resolver ${typeName}`);
  return { kind: "getaddrinfo", retries: configAt.unpack(any, GETADDRINFO).num_retries ?? Infinity };
}

/** The newest of a cluster's three ways to name a resolver wins. */
export function parseClusterResolver(proto: Message<"envoy.config.cluster.v3.Cluster">, at: FieldPath): ResolverConfig {
  const { typed_dns_resolver_config: typed, dns_resolution_config: untyped, dns_resolvers: resolvers } = proto;
  if (typed) return parseTypedResolver(typed, at.field("typed_dns_resolver_config"));
  if (untyped) return parseQuerying(untyped, at.field("dns_resolution_config"));
  return { ...parseQuerying({}, at), servers: at.each("dns_resolvers", resolvers, parseServer) };
}

function parseQuerying(proto: Message<typeof C_ARES>, at: FieldPath): QueryingResolver {
  return {
    kind: "c-ares",
    servers: at.each("resolvers", proto.resolvers, parseServer),
    serversAreFallback: proto.use_resolvers_as_fallback ?? false,
    usesSearchDomains: !proto.dns_resolver_options?.no_default_search_domain,
    dropsUnroutable: proto.filter_unroutable_families ?? false,
    // Node takes both as 32-bit integers.
    timeoutMs: Math.min(Number(proto.query_timeout_seconds ?? 5) * 1000, 2 ** 31 - 1),
    tries: Math.min(proto.query_tries ?? 4, 2 ** 31 - 1),
  };
}

function parseServer(proto: Message<"envoy.config.core.v3.Address">, at: FieldPath): string {
  const address = parseAddress(proto, at);
  if (address.kind !== "ip") throw at.error("must be an IP address");
  return formatAddress({ ...address, port: address.port || 53 });
}
