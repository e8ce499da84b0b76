import { formatAddress } from "../../http/address.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import type { StreamInfo } from "../../http/stream-info.ts";
import type { AttemptRecord } from "../../http/stream-record.ts";
import { toWireText } from "../../match/wire-text.ts";

export type Attributes = Map<string, string | undefined>;

/** UNKNOWN, DEADLINE_EXCEEDED, UNIMPLEMENTED, INTERNAL, UNAVAILABLE and DATA_LOSS: not the caller's doing. */
const GRPC_FAULTS: ReadonlySet<string | undefined> = new Set(["2", "4", "12", "13", "14", "15"]);

/** What the client asked for, before any rewrite. */
export function requestAttributes(stream: StreamInfo, maxPathLength: number): Attributes {
  const { request, connection } = stream;
  const { headers } = request;
  const scheme = headers.get("x-forwarded-proto") ?? request.scheme;
  const peer = connection.directRemote ?? connection.remote;
  const attributes: Attributes = new Map([
    ["guid:x-request-id", headers.get("x-request-id")],
    ["guid:x-client-trace-id", headers.get("x-client-trace-id")],
    ["http.url", `${scheme}://${request.authority}${request.path.slice(0, maxPathLength)}`],
    ["http.method", request.method],
    ["http.protocol", stream.protocol],
    ["downstream_cluster", headers.get("x-envoy-downstream-service-cluster") ?? "-"],
    ["user_agent", headers.get("user-agent") ?? "-"],
    ["peer.address", peer.kind === "ip" ? peer.host : peer.path],
  ]);
  if (!stream.grpcClient) return attributes;
  return attributes
    .set("grpc.path", request.path.slice(0, maxPathLength))
    .set("grpc.authority", request.authority)
    .set("grpc.content_type", headers.get("content-type"))
    .set("grpc.timeout", headers.get("grpc-timeout"));
}

export function addResponseAttributes(attributes: Attributes, stream: StreamInfo, flags: string): void {
  attributes.set("request_size", String(stream.bytesReceived)).set("response_size", String(stream.bytesSent));
  addOutcome(attributes, stream.clusterName, stream.response?.status, flags);
  addGrpcOutcome(attributes, stream.responseTrailers ?? stream.response?.headers);
}

export function attemptAttributes(attempt: AttemptRecord, stream: StreamInfo, flags: string): Attributes {
  const { target, failure, status, response, responseTrailers } = attempt;
  const address = formatAddress(target.host);
  const attributes: Attributes = new Map([
    ["upstream_address", address],
    ["peer.address", address],
    ["retry.count", target.number > 1 ? String(target.number - 1) : undefined],
  ]);
  addOutcome(attributes, target.cluster, status, flags);
  addGrpcOutcome(attributes, responseTrailers ?? response?.headers);
  const passedOver = response !== undefined && response !== stream.response;
  if (failure === "cancelled" || passedOver) attributes.set("canceled", "true");
  else if (failure !== undefined) attributes.set("error", "true").set("error.reason", failure);
  return attributes;
}

function addOutcome(attributes: Attributes, cluster: string | undefined, status = 0, flags: string): void {
  const name = cluster && toWireText(cluster);
  attributes
    .set("component", "proxy")
    .set("upstream_cluster", name)
    .set("upstream_cluster.name", name)
    .set("http.status_code", String(status))
    .set("response_flags", flags);
  if (status === 0 || status >= 500) attributes.set("error", "true");
}

function addGrpcOutcome(attributes: Attributes, ending: HeaderMap | undefined): void {
  const code = ending?.get("grpc-status");
  if (code === undefined) return;
  attributes.set("grpc.status_code", code).set("grpc.message", ending?.get("grpc-message"));
  if (GRPC_FAULTS.has(code)) attributes.set("error", "true");
}
