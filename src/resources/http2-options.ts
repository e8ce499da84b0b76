import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export interface Http2Keepalive {
  /** Infinity for no regular pings. */
  readonly intervalMs: number;
  /** The most that is added to an interval at random, as a fraction of it. */
  readonly jitter: number;
  readonly timeoutMs: number;
  /** A new upstream request sends a ping if the peer has been silent for this long. Infinity for never. */
  readonly idleIntervalMs: number;
}

export interface Http2Options {
  readonly maxConcurrentStreams: number;
  readonly streamWindowBytes: number;
  readonly connectionWindowBytes: number;
  readonly headerTableBytes: number;
  /** Whether clients may send extended CONNECT (RFC 8441). */
  readonly allowConnect: boolean;
  readonly keepalive: Http2Keepalive | undefined;
}

const MIB = 1024 * 1024;
const FLOOD_LIMIT = "the HTTP/2 codec has fixed flood limits";

export const http2OptionsSupport: SupportTable = {
  "envoy.config.core.v3.Http2ProtocolOptions": {
    implemented: [
      "max_concurrent_streams",
      "initial_stream_window_size",
      "initial_connection_window_size",
      "hpack_table_size",
      "allow_connect",
      "connection_keepalive",
      "override_stream_error_on_invalid_http_message",
      "stream_error_on_invalid_http_messaging",
    ],
    inert: {
      enable_huffman_encoding: "it only tunes header compression",
      use_oghttp2_codec: "it chooses between Envoy's own codecs",
      max_outbound_frames: FLOOD_LIMIT,
      max_outbound_control_frames: FLOOD_LIMIT,
      max_consecutive_inbound_frames_with_empty_payload: FLOOD_LIMIT,
      max_inbound_priority_frames_per_stream: FLOOD_LIMIT,
      max_inbound_window_update_frames_per_data_frame_sent: FLOOD_LIMIT,
      stream_reset_burst: FLOOD_LIMIT,
      stream_reset_rate: FLOOD_LIMIT,
    },
  },
  "envoy.config.core.v3.KeepaliveSettings": { implemented: "all" },
  "envoy.type.v3.Percent": { implemented: "all" },
};

export function parseHttp2Options(
  proto: Message<"envoy.config.core.v3.Http2ProtocolOptions"> | undefined,
  at: FieldPath,
  side: "upstream" | "downstream",
): Http2Options {
  const keepalive = proto?.connection_keepalive;
  if (side === "downstream" && keepalive?.connection_idle_interval) {
    at.field("connection_keepalive.connection_idle_interval").inert("it applies only to upstream connections");
  }
  if (proto?.override_stream_error_on_invalid_http_message === false) {
    at.field("override_stream_error_on_invalid_http_message").inert("an invalid HTTP/2 message costs only its stream");
  }
  return Object.freeze({
    maxConcurrentStreams: proto?.max_concurrent_streams ?? 1024,
    streamWindowBytes: proto?.initial_stream_window_size ?? 16 * MIB,
    connectionWindowBytes: proto?.initial_connection_window_size ?? 24 * MIB,
    headerTableBytes: proto?.hpack_table_size ?? 4096,
    allowConnect: proto?.allow_connect ?? false,
    keepalive: keepalive && parseKeepalive(keepalive),
  });
}

function parseKeepalive(proto: Message<"envoy.config.core.v3.KeepaliveSettings">): Http2Keepalive {
  return Object.freeze({
    intervalMs: toMs(proto.interval) || Infinity,
    jitter: (proto.interval_jitter ? (proto.interval_jitter.value ?? 0) : 15) / 100,
    timeoutMs: toMs(proto.timeout) ?? Infinity,
    idleIntervalMs: toMs(proto.connection_idle_interval) || Infinity,
  });
}
