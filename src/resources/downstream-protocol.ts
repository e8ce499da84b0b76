import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type ConnectionLimits, DEFAULT_HEADERS_KB, parseConnectionLimits } from "./connection-limits.ts";
import { type Http1Options, parseHttp1Options } from "./http1-options.ts";
import { type Http2Options, parseHttp2Options } from "./http2-options.ts";

const MANAGER = "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager";
const DEFAULT_HEADERS_TIMEOUT_MS = 60_000;

/** How a listener speaks to its clients. Infinity stands for no limit. */
export interface DownstreamProtocol extends ConnectionLimits {
  readonly codec: "AUTO" | "HTTP1" | "HTTP2";
  readonly http1: Http1Options;
  readonly http2: Http2Options;
  readonly maxHeaderBytes: number;
  readonly headersWithUnderscores: "ALLOW" | "REJECT_REQUEST" | "DROP_HEADER";
  /** At the edge, a cleartext client must not pass itself off as a secure one with an `https` URL. */
  readonly checksScheme: boolean;
  readonly maxStreamDurationMs: number;
  readonly requestHeadersTimeoutMs: number;
  readonly drainTimeoutMs: number;
  /** How long a client has to read the last response and hang up. */
  readonly delayedCloseTimeoutMs: number;
  /** An invalid request costs the client that request, and not its connection. */
  readonly streamErrorOnInvalidMessage: boolean;
  /** The same, after the override in the HTTP/1.1 options. */
  readonly http1StreamErrorOnInvalidMessage: boolean;
  /** An HTTP/1.1 connection that is too old closes only after a response that says so. */
  readonly http1SafeMaxConnectionDuration: boolean;
}

export const downstreamProtocolSupport: SupportTable = {
  [MANAGER]: {
    implemented: [
      "codec_type",
      "common_http_protocol_options",
      "http_protocol_options",
      "http2_protocol_options",
      "max_request_headers_kb",
      "request_headers_timeout",
      "drain_timeout",
      "delayed_close_timeout",
      "stream_error_on_invalid_http_message",
      "http1_safe_max_connection_duration",
    ],
  },
};

export function parseDownstreamProtocol(proto: Message<typeof MANAGER>, at: FieldPath): DownstreamProtocol {
  const codec = proto.codec_type ?? "AUTO";
  if (codec === "HTTP3") throw at.field("codec_type").unsupported(codec);
  const common = proto.common_http_protocol_options;
  if (common?.max_response_headers_kb !== undefined) {
    throw at.field("common_http_protocol_options.max_response_headers_kb").error("is only for a cluster");
  }
  const streamError = proto.stream_error_on_invalid_http_message ?? false;
  return Object.freeze({
    ...parseConnectionLimits(common),
    codec,
    http1: parseHttp1Options(proto.http_protocol_options, at.field("http_protocol_options"), "downstream"),
    http2: parseHttp2Options(proto.http2_protocol_options, at.field("http2_protocol_options"), "downstream"),
    maxHeaderBytes: (proto.max_request_headers_kb ?? DEFAULT_HEADERS_KB) * 1024,
    headersWithUnderscores: common?.headers_with_underscores_action ?? "ALLOW",
    checksScheme: proto.use_remote_address === true && !proto.xff_num_trusted_hops,
    maxStreamDurationMs: toMs(common?.max_stream_duration) || Infinity,
    requestHeadersTimeoutMs: (toMs(proto.request_headers_timeout) ?? DEFAULT_HEADERS_TIMEOUT_MS) || Infinity,
    drainTimeoutMs: toMs(proto.drain_timeout) ?? 5000,
    delayedCloseTimeoutMs: toMs(proto.delayed_close_timeout) ?? 1000,
    streamErrorOnInvalidMessage: streamError,
    http1StreamErrorOnInvalidMessage:
      proto.http_protocol_options?.override_stream_error_on_invalid_http_message ?? streamError,
    http1SafeMaxConnectionDuration: proto.http1_safe_max_connection_duration ?? false,
  });
}
