import type { Address } from "../http/address.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { ClientDetection } from "../resources/client-detection.ts";
import type { HttpSettings, RequestIdSettings } from "../resources/http-settings.ts";
import { type RequestIds, withoutTraceReason } from "./request-ids.ts";
import type { StreamContext } from "./stream-context.ts";

/** These steer the proxy, so only an internal client may send them. */
const INTERNAL_ONLY: ReadonlySet<string> = new Set([
  "x-envoy-retriable-status-codes",
  "x-envoy-retriable-header-names",
  "x-envoy-retry-on",
  "x-envoy-retry-grpc-on",
  "x-envoy-max-retries",
  "x-envoy-upstream-alt-stat-name",
  "x-envoy-upstream-rq-timeout-ms",
  "x-envoy-upstream-rq-per-try-timeout-ms",
  "x-envoy-upstream-rq-timeout-alt-response",
  "x-envoy-expected-rq-timeout-ms",
  "x-envoy-upstream-stream-duration-ms",
  "x-envoy-force-trace",
  "x-envoy-ip-tags",
  "x-envoy-original-url",
  "x-envoy-hedge-on-per-try-timeout",
]);

/** These pass between proxies, but do not come in at the edge. */
const BEHIND_EDGE_ONLY: ReadonlySet<string> = new Set([
  "x-envoy-decorator-operation",
  "x-envoy-downstream-service-cluster",
  "x-envoy-downstream-service-node",
  "x-envoy-original-path",
  "x-envoy-original-host",
]);

/** Removes what the client may not say and adds what the proxy knows. A reply turns the request away. */
export function prepareRequestHeaders(
  stream: StreamInfo,
  settings: HttpSettings,
  internalOnlyHeaders: Iterable<string> | undefined,
  context: StreamContext,
): LocalReply | undefined {
  const { request } = stream;
  const { headers } = request;
  for (const mutate of settings.earlyMutations) mutate(headers, { stream, request });
  const rejection = identifyClient(stream, settings.client);
  if (rejection !== undefined) return rejection;
  const fromOutside = settings.client.atEdge && !stream.internal;
  removeUntrusted(stream, settings, fromOutside);
  describeConnection(stream, settings);
  if (stream.internal) headers.append("x-envoy-internal", "true");
  else if (internalOnlyHeaders !== undefined) for (const name of internalOnlyHeaders) headers.delete(name);
  if (settings.addsUserAgent) nameThisNode(headers, context);
  if (settings.via !== undefined) appendToList(headers, "via", settings.via, ", ");
  if (fromOutside && stream.client.kind === "ip") headers.set("x-envoy-external-address", stream.client.host);
  if (settings.requestId.generate) assignId(headers, settings.requestId, fromOutside, context.requestIds);
  return undefined;
}

export function appendToList(headers: HeaderMap, name: string, item: string, separator: string): void {
  const earlier = headers.get(name);
  headers.set(name, earlier ? earlier + separator + item : item);
}

function identifyClient(stream: StreamInfo, detection: ClientDetection): LocalReply | undefined {
  const { headers } = stream.request;
  const peer = stream.connection.remote;
  for (const detector of detection.detectors) {
    const found = detector.detect(headers, peer);
    if (found instanceof LocalReply) return found;
    if (detector.appendsPeer) appendPeer(headers, peer, detection.ownIp);
    if (found === undefined) continue;
    stream.client = found.address;
    stream.internal = found.trusted && detection.isInternal(found.address);
    break;
  }
  return undefined;
}

function appendPeer(headers: HeaderMap, peer: Address, ownIp: string): void {
  if (peer.kind !== "ip") return;
  const loopback = peer.host === "127.0.0.1" || peer.host === "::1";
  appendToList(headers, "x-forwarded-for", loopback ? ownIp : peer.host, ",");
}

/** One pass, since most requests have none of these. */
function removeUntrusted(stream: StreamInfo, settings: HttpSettings, fromOutside: boolean): void {
  const { request, internal } = stream;
  const { headers } = request;
  let referers = 0;
  headers.deleteIf((name, value) => {
    if (name === "referer") return ++referers > 1 || !isValidReferer(value);
    if (name === "x-forwarded-client-cert") return !keepsClientCert(stream, settings);
    if (!name.startsWith("x-envoy-")) return false;
    if (name === "x-envoy-internal") return true;
    return (!internal && INTERNAL_ONLY.has(name)) || (fromOutside && BEHIND_EDGE_ONLY.has(name));
  });
  if (referers > 1) headers.delete("referer");
}

function keepsClientCert({ connection }: StreamInfo, { clientCertHeader: { keeps } }: HttpSettings): boolean {
  return keeps === "always" || (keeps === "with a certificate" && connection.tls?.peer !== undefined);
}

/** A URL or a relative reference, with no fragment and no user name. */
function isValidReferer(value: string): boolean {
  if (/[^!-~]|#/.test(value)) return false;
  const authority = /^[a-z]+:\/\/([^/?]*)/i.exec(value)?.[1];
  return authority === undefined ? !/["<>\\^`{|}]/.test(value) : authority !== "" && !authority.includes("@");
}

function describeConnection({ request, connection, protocol }: StreamInfo, settings: HttpSettings): void {
  const { headers } = request;
  const { trustsPeer } = settings.client;
  const { tls } = connection;
  const claimed = trustsPeer ? headers.get("x-forwarded-proto") : undefined;
  if (settings.scheme !== undefined) {
    request.scheme = settings.scheme;
    headers.set("x-forwarded-proto", settings.scheme);
  } else if (claimed === undefined) headers.set("x-forwarded-proto", tls || connection.requiresTls ? "https" : "http");
  // HTTP/1 has no scheme of its own.
  else if (protocol !== "HTTP/2" && /^https?$/i.test(claimed)) request.scheme = claimed.toLowerCase();
  const clientCert = tls && settings.clientCertHeader.describe?.(tls);
  if (clientCert !== undefined) appendToList(headers, "x-forwarded-client-cert", clientCert, ",");
  if (
    settings.appendsForwardedPort &&
    connection.local.kind === "ip" &&
    !(trustsPeer && headers.has("x-forwarded-port"))
  ) {
    headers.set("x-forwarded-port", String(connection.local.port));
  }
}

function nameThisNode(headers: HeaderMap, { nodeId, nodeCluster }: StreamContext): void {
  headers.set("x-envoy-downstream-service-cluster", nodeCluster);
  if (!headers.get("user-agent")) headers.set("user-agent", nodeCluster);
  if (nodeId !== "") headers.set("x-envoy-downstream-service-node", nodeId);
}

function assignId(headers: HeaderMap, settings: RequestIdSettings, fromOutside: boolean, ids: RequestIds): void {
  const given = headers.get("x-request-id");
  if (given === undefined) headers.append("x-request-id", ids.next());
  else if (given === "" || (fromOutside && !settings.preserveExternal)) headers.set("x-request-id", ids.next());
  else if (fromOutside && settings.packsTraceReason) headers.set("x-request-id", withoutTraceReason(given));
}
