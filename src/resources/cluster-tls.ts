import { isDeepStrictEqual } from "node:util";
import type { FieldPath } from "../schema/field-path.ts";
import type { JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { EndpointConfig } from "./endpoints.ts";
import type { ProtocolOptions } from "./protocol-options.ts";
import type { UpstreamProxyProtocol } from "./proxy-protocol.ts";
import { mayVerifyPeers } from "./tls-context.ts";
import { parseUpstreamSocket, type UpstreamSocket, type UpstreamTls } from "./transport-socket.ts";

/** Which hosts of a cluster get which TLS. Undefined stands for plaintext. */
export interface ClusterTls {
  readonly matches: readonly (UpstreamSocket & Readonly<{ criteria: JsonObject }>)[];
  readonly fallback: UpstreamTls | undefined;
  /** All of the above that are not plaintext. */
  readonly contexts: readonly UpstreamTls[];
  /** Goes with `fallback`. */
  readonly proxyProtocol: UpstreamProxyProtocol | undefined;
  /** Whether the handshake depends on the endpoint or on the request. */
  readonly varies: boolean;
  /** istiod turns this off for TLS to servers that are not its proxies. */
  readonly allowsAlpnOverride: boolean;
  /** The same for two configs only if a connection made for one will do for the other. */
  readonly fingerprint: string;
}

const MATCH_NAMESPACE = "envoy.transport_socket_match";

export const clusterTlsSupport: SupportTable = {
  "envoy.config.cluster.v3.Cluster": { implemented: ["transport_socket_matches"] },
  "envoy.config.cluster.v3.Cluster.TransportSocketMatch": { implemented: ["name", "match", "transport_socket"] },
};

/** Undefined if every host gets plaintext, with no PROXY header. */
export function parseClusterTls(
  proto: Message<"envoy.config.cluster.v3.Cluster">,
  at: FieldPath,
  { version, requestNames }: ProtocolOptions,
): ClusterTls | undefined {
  const socket = proto.transport_socket && parseUpstreamSocket(proto.transport_socket, at.field("transport_socket"));
  const fallback = socket?.tls;
  const proxyProtocol = socket?.proxyProtocol;
  const matches = at.each("transport_socket_matches", proto.transport_socket_matches, (entry, here) => ({
    criteria: entry.match ?? {},
    ...parseUpstreamSocket(entry.transport_socket ?? {}, here.field("transport_socket")),
  }));
  if (version === "auto" && (fallback === undefined || matches.some(({ tls }) => tls === undefined))) {
    throw at.field("transport_socket").error("must be TLS, as must each match, because auto_config needs ALPN");
  }
  if (socket === undefined && matches.length === 0) return undefined;
  const contexts = [...matches.map(({ tls }) => tls), fallback].filter((tls) => tls !== undefined);
  if (requestNames?.san && !contexts.every(mayVerifyPeers)) {
    at.field("transport_socket").warn("has no trusted_ca and no pin, so no server can pass auto_san_validation");
  }
  const hasHeader = proxyProtocol !== undefined || matches.some((match) => match.proxyProtocol !== undefined);
  if (contexts.length === 0 && !hasHeader) return undefined;
  const varies =
    hasHeader || matches.length > 0 || requestNames !== undefined || version === "auto" || !!fallback?.sniFromHost;
  const choices = matches.map(({ criteria, tls }) => [criteria, tls?.fingerprint]);
  const fingerprint = JSON.stringify([fallback?.fingerprint, choices, requestNames, varies]);
  const allowsAlpnOverride = proto.metadata?.filter_metadata?.get("istio")?.alpn_override !== "false";
  return Object.freeze({ matches, fallback, contexts, proxyProtocol, varies, allowsAlpnOverride, fingerprint });
}

/** The first match that the endpoint's metadata meets, or else the first that its locality's does. */
export function tlsOfEndpoint(config: ClusterTls, endpoint: EndpointConfig): UpstreamTls | undefined {
  const match = matchOfEndpoint(config, endpoint);
  return match ? match.tls : config.fallback;
}

export function proxyProtocolOfEndpoint(
  config: ClusterTls,
  endpoint: EndpointConfig,
): UpstreamProxyProtocol | undefined {
  return (matchOfEndpoint(config, endpoint) ?? config).proxyProtocol;
}

function matchOfEndpoint(config: ClusterTls, endpoint: EndpointConfig): UpstreamSocket | undefined {
  return (
    findMatch(config, endpoint.metadata.get(MATCH_NAMESPACE)) ??
    findMatch(config, endpoint.localityMetadata.get(MATCH_NAMESPACE))
  );
}

function findMatch({ matches }: ClusterTls, labels: JsonObject = {}): ClusterTls["matches"][number] | undefined {
  return matches.find(({ criteria }) =>
    Object.entries(criteria).every(
      ([key, value]) => Object.hasOwn(labels, key) && isDeepStrictEqual(labels[key], value),
    ),
  );
}
