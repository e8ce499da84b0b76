import { parseStringMatcher, type StringMatcher } from "../match/string-matcher.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type JsonObject, type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { checkHeaderValue, HeaderAddition, type HeaderEdits, parseHeaderEdits } from "./header-edits.ts";

/** From `start` up to but not including `end`. */
export type StatusRange = Readonly<{ start: number; end: number }>;

export type HttpCheck = Readonly<{
  kind: "http";
  http2: boolean;
  method: string;
  host: string;
  path: string;
  edits: HeaderEdits | undefined;
  send: Buffer | undefined;
  receive: readonly Buffer[];
  /** How much of the body is searched for `receive`. */
  searchedBytes: number;
  expected: readonly StatusRange[];
  retriable: readonly StatusRange[];
  serviceName: StringMatcher | undefined;
}>;
export type GrpcCheck = Readonly<{ kind: "grpc"; host: string; service: string; metadata: readonly HeaderAddition[] }>;
export type TcpCheck = Readonly<{ kind: "tcp"; send: Buffer | undefined; receive: readonly Buffer[] }>;

export interface HealthCheckConfig {
  readonly probe: HttpCheck | GrpcCheck | TcpCheck;
  readonly timeoutMs: number;
  readonly healthyThreshold: number;
  readonly unhealthyThreshold: number;
  readonly reusesConnection: boolean;
  /** After a pass and after a failure. `edgeMs` holds while a threshold is being counted towards. */
  readonly intervals: Readonly<Record<"pass" | "fail", Readonly<{ ms: number; edgeMs: number; noTrafficMs: number }>>>;
  readonly initialJitterMs: number;
  readonly jitterMs: number;
  readonly jitterPercent: number;
  /** Stands in for the endpoint's metadata when a transport socket is chosen. */
  readonly socketMatch: JsonObject | undefined;
}

type CheckProto = Message<"envoy.config.core.v3.HealthCheck">;

const NO_EVENT_LOG = "health check events are not logged";
const DEFAULT_NO_TRAFFIC_MS = 60_000;
const DEFAULT_SEARCHED_BYTES = 1024;

export const healthCheckSupport: SupportTable = {
  "envoy.config.core.v3.HealthCheck": {
    implemented: [
      "timeout",
      "interval",
      "initial_jitter",
      "interval_jitter",
      "interval_jitter_percent",
      "unhealthy_threshold",
      "healthy_threshold",
      "reuse_connection",
      "http_health_check",
      "tcp_health_check",
      "grpc_health_check",
      "no_traffic_interval",
      "no_traffic_healthy_interval",
      "unhealthy_interval",
      "unhealthy_edge_interval",
      "healthy_edge_interval",
      "transport_socket_match_criteria",
    ],
    inert: {
      name: "it only names stats",
      alt_port: "Envoy ignores it too",
      event_log_path: NO_EVENT_LOG,
      event_logger: NO_EVENT_LOG,
      event_service: NO_EVENT_LOG,
      always_log_health_check_failures: NO_EVENT_LOG,
      always_log_health_check_success: NO_EVENT_LOG,
    },
  },
  "envoy.config.core.v3.HealthCheck.Payload": { implemented: ["text", "binary"] },
  "envoy.config.core.v3.HealthCheck.HttpHealthCheck": {
    implemented: [
      "host",
      "path",
      "method",
      "send",
      "receive",
      "response_buffer_size",
      "request_headers_to_add",
      "request_headers_to_remove",
      "expected_statuses",
      "retriable_statuses",
      "codec_client_type",
      "service_name_matcher",
    ],
  },
  "envoy.config.core.v3.HealthCheck.TcpHealthCheck": { implemented: ["send", "receive"] },
  "envoy.config.core.v3.HealthCheck.GrpcHealthCheck": {
    implemented: ["service_name", "authority", "initial_metadata"],
  },
};

export function parseHealthCheck(proto: CheckProto, at: FieldPath): HealthCheckConfig {
  const intervalMs = toMs(proto.interval) ?? 0;
  const unhealthyMs = toMs(proto.unhealthy_interval) ?? intervalMs;
  const noTrafficMs = toMs(proto.no_traffic_interval) ?? DEFAULT_NO_TRAFFIC_MS;
  return {
    probe: parseProbe(proto, at),
    timeoutMs: toMs(proto.timeout) ?? 0,
    healthyThreshold: proto.healthy_threshold ?? 1,
    unhealthyThreshold: proto.unhealthy_threshold ?? 1,
    reusesConnection: proto.reuse_connection ?? true,
    intervals: {
      pass: {
        ms: intervalMs,
        edgeMs: toMs(proto.healthy_edge_interval) ?? intervalMs,
        noTrafficMs: toMs(proto.no_traffic_healthy_interval) ?? noTrafficMs,
      },
      fail: { ms: unhealthyMs, edgeMs: toMs(proto.unhealthy_edge_interval) ?? unhealthyMs, noTrafficMs },
    },
    initialJitterMs: toMs(proto.initial_jitter) ?? 0,
    jitterMs: toMs(proto.interval_jitter) ?? 0,
    jitterPercent: proto.interval_jitter_percent ?? 0,
    socketMatch: proto.transport_socket_match_criteria,
  };
}

function parseProbe(proto: CheckProto, at: FieldPath): HealthCheckConfig["probe"] {
  const { http_health_check: http, grpc_health_check: grpc, tcp_health_check: tcp = {} } = proto;
  if (http) return parseHttpCheck(http, at.field("http_health_check"));
  if (!grpc) return { kind: "tcp", ...parsePayloads(tcp, at.field("tcp_health_check")) };
  const grpcAt = at.field("grpc_health_check");
  const host = grpc.authority ?? "";
  checkHeaderValue(host, grpcAt.field("authority"));
  const metadata = grpcAt.each("initial_metadata", grpc.initial_metadata, (item, at) => new HeaderAddition(item, at));
  return { kind: "grpc", host, service: grpc.service_name ?? "", metadata };
}

function parseHttpCheck(proto: Message<"envoy.config.core.v3.HealthCheck.HttpHealthCheck">, at: FieldPath): HttpCheck {
  const { host = "", path = "", codec_client_type: codec, service_name_matcher: matcher } = proto;
  if (codec === "HTTP3") throw at.field("codec_client_type").unsupported(codec);
  checkHeaderValue(host, at.field("host"));
  checkHeaderValue(path, at.field("path"));
  const method = proto.method === undefined || proto.method === "METHOD_UNSPECIFIED" ? "GET" : proto.method;
  const { send, receive } = parsePayloads(proto, at);
  if (send && ["GET", "HEAD", "DELETE", "TRACE"].includes(method)) {
    throw at.field("send").error(`a ${method} request has no body`);
  }
  const searchedBytes = Number(proto.response_buffer_size ?? DEFAULT_SEARCHED_BYTES) || Infinity;
  if (receive.reduce((total, { length }) => total + length, 0) > searchedBytes) {
    throw at.field("receive").error("is longer than response_buffer_size");
  }
  const expected = at.each("expected_statuses", proto.expected_statuses, parseStatusRange);
  return {
    kind: "http",
    http2: codec === "HTTP2",
    method,
    host,
    path,
    edits: parseHeaderEdits(proto.request_headers_to_add, proto.request_headers_to_remove, at, "request"),
    send,
    receive,
    searchedBytes,
    expected: expected.length > 0 ? expected : [{ start: 200, end: 201 }],
    retriable: at.each("retriable_statuses", proto.retriable_statuses, parseStatusRange),
    serviceName: matcher && parseStringMatcher(matcher, at.field("service_name_matcher")),
  };
}

function parseStatusRange(proto: Message<"envoy.type.v3.Int64Range">, at: FieldPath): StatusRange {
  const start = Number(proto.start ?? 0);
  const end = Number(proto.end ?? 0);
  if (start < 100 || start >= end || end > 600) throw at.error("must have 100 <= start < end <= 600");
  return { start, end };
}

function parsePayloads(
  { send, receive }: Pick<Message<"envoy.config.core.v3.HealthCheck.TcpHealthCheck">, "send" | "receive">,
  at: FieldPath,
): Omit<TcpCheck, "kind"> {
  return { send: send && parsePayload(send, at.field("send")), receive: at.each("receive", receive, parsePayload) };
}

function parsePayload({ text, binary }: Message<"envoy.config.core.v3.HealthCheck.Payload">, at: FieldPath): Buffer {
  if (text === undefined) return Buffer.from(binary ?? []);
  if (text.length % 2 !== 0 || /[^\da-f]/i.test(text)) throw at.field("text").error("must be pairs of hex digits");
  return Buffer.from(text, "hex");
}
