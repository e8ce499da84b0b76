import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type FilterList, parseFilterList } from "./filter-list.ts";

export interface Http2Options {
  readonly maxConcurrentStreams: number;
  readonly streamWindowBytes: number;
  readonly connectionWindowBytes: number;
}

/** How a cluster speaks to its hosts. */
export interface ProtocolOptions {
  /** With "downstream", a request goes out in the version that it came in. */
  readonly version: "HTTP/1.1" | "HTTP/2" | "downstream";
  readonly http2: Http2Options;
  /** Infinity for no limit. */
  readonly idleTimeoutMs: number;
  /** Infinity for no limit. */
  readonly maxRequestsPerConnection: number;
}

interface ClusterProtocol {
  readonly protocol: ProtocolOptions;
  readonly attemptFilters: FilterList | undefined;
}

const OPTIONS_TYPE = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";
const MIB = 1024 * 1024;
const DEFAULT_IDLE_TIMEOUT_MS = 3_600_000;
const FLOOD_LIMIT = "the HTTP/2 library applies its own flood limits";

export const protocolOptionsSupport: SupportTable = {
  [OPTIONS_TYPE]: {
    implemented: [
      "common_http_protocol_options",
      "explicit_http_config",
      "use_downstream_protocol_config",
      "http_filters",
    ],
  },
  "envoy.extensions.upstreams.http.v3.HttpProtocolOptions.ExplicitHttpConfig": {
    implemented: ["http_protocol_options", "http2_protocol_options"],
  },
  "envoy.extensions.upstreams.http.v3.HttpProtocolOptions.UseDownstreamHttpConfig": {
    implemented: ["http_protocol_options", "http2_protocol_options"],
  },
  "envoy.config.core.v3.HttpProtocolOptions": { implemented: ["idle_timeout", "max_requests_per_connection"] },
  "envoy.config.core.v3.Http1ProtocolOptions": { implemented: [] },
  "envoy.config.core.v3.Http2ProtocolOptions": {
    implemented: ["max_concurrent_streams", "initial_stream_window_size", "initial_connection_window_size"],
    inert: {
      hpack_table_size: "it only tunes header compression",
      enable_huffman_encoding: "it only tunes header compression",
      connection_keepalive: "no HTTP/2 pings are sent",
      use_oghttp2_codec: "it chooses between Envoy's own codecs",
      max_outbound_frames: FLOOD_LIMIT,
      max_outbound_control_frames: FLOOD_LIMIT,
      max_consecutive_inbound_frames_with_empty_payload: FLOOD_LIMIT,
      max_inbound_priority_frames_per_stream: FLOOD_LIMIT,
      max_inbound_window_update_frames_per_data_frame_sent: FLOOD_LIMIT,
    },
  },
};

/** As in Envoy, typed options replace the deprecated fields of the cluster itself. */
export function parseClusterProtocol(
  cluster: Message<"envoy.config.cluster.v3.Cluster">,
  at: FieldPath,
  registry: FilterRegistry,
): ClusterProtocol {
  let typed: ClusterProtocol | undefined;
  for (const [name, any] of cluster.typed_extension_protocol_options ?? []) {
    const entryAt = at.field("typed_extension_protocol_options").key(name);
    if (name !== OPTIONS_TYPE) throw entryAt.unsupported(`protocol options other than ${OPTIONS_TYPE}`);
    typed = parseTypedOptions(entryAt.unpack(any, OPTIONS_TYPE), entryAt, registry);
  }
  const http2 = cluster.http2_protocol_options;
  if (typed === undefined) {
    return { protocol: protocolOf(http2 ? "HTTP/2" : "HTTP/1.1", http2, undefined), attemptFilters: undefined };
  }
  if (http2) at.field("http2_protocol_options").inert("typed_extension_protocol_options replaces it");
  return typed;
}

function parseTypedOptions(
  proto: Message<typeof OPTIONS_TYPE>,
  at: FieldPath,
  registry: FilterRegistry,
): ClusterProtocol {
  const mirrored = proto.use_downstream_protocol_config;
  const http2 = (mirrored ?? proto.explicit_http_config)?.http2_protocol_options;
  const explicitVersion = http2 ? "HTTP/2" : "HTTP/1.1";
  const filters = proto.http_filters ?? [];
  return {
    protocol: protocolOf(mirrored ? "downstream" : explicitVersion, http2, proto.common_http_protocol_options),
    attemptFilters:
      filters.length === 0 ? undefined : parseFilterList(filters, at.field("http_filters"), registry, "attempt"),
  };
}

function protocolOf(
  version: ProtocolOptions["version"],
  http2: Message<"envoy.config.core.v3.Http2ProtocolOptions"> | undefined,
  common: Message<"envoy.config.core.v3.HttpProtocolOptions"> | undefined,
): ProtocolOptions {
  return Object.freeze({
    version,
    http2: Object.freeze({
      maxConcurrentStreams: http2?.max_concurrent_streams ?? 1024,
      streamWindowBytes: http2?.initial_stream_window_size ?? 16 * MIB,
      connectionWindowBytes: http2?.initial_connection_window_size ?? 24 * MIB,
    }),
    // Zero turns either limit off.
    idleTimeoutMs: (toMs(common?.idle_timeout) ?? DEFAULT_IDLE_TIMEOUT_MS) || Infinity,
    maxRequestsPerConnection: common?.max_requests_per_connection || Infinity,
  });
}
