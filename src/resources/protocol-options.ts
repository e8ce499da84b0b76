import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import {
  type ConnectionLimits,
  connectionLimitsSupport,
  DEFAULT_HEADERS_KB,
  parseConnectionLimits,
} from "./connection-limits.ts";
import { type FilterList, parseFilterList } from "./filter-list.ts";
import { type HashPolicy, parseHashPolicy } from "./hash-policy.ts";
import { type Http1Options, http1OptionsSupport, parseHttp1Options } from "./http1-options.ts";
import { type Http2Options, http2OptionsSupport, parseHttp2Options } from "./http2-options.ts";

/** What the host that a request names is used for in the handshake. */
export interface RequestNames {
  readonly sni: boolean;
  readonly san: boolean;
  /** Names the host in place of the authority, if the request has it. */
  readonly header: string | undefined;
}

/** How a cluster speaks to its hosts. */
export interface ProtocolOptions extends ConnectionLimits {
  /** With "downstream", a request goes out in the version that it came in. With "auto", ALPN decides. */
  readonly version: "HTTP/1.1" | "HTTP/2" | "downstream" | "auto";
  readonly requestNames: RequestNames | undefined;
  readonly http1: Http1Options;
  readonly http2: Http2Options;
  /** 0 is no limit. */
  readonly maxStreamMs: number;
  readonly maxHeaderBytes: number;
  readonly maxHttp1HeaderBytes: number;
}

type ClusterProto = Message<"envoy.config.cluster.v3.Cluster">;
type Versions = Pick<ProtocolOptions, "version" | "http1" | "http2">;

interface ClusterProtocol {
  readonly protocol: ProtocolOptions;
  readonly attemptFilters: FilterList | undefined;
  readonly hashPolicy?: HashPolicy | undefined;
}

const OPTIONS_TYPE = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";
const DEFAULT_HTTP1_HEADERS_KB = 80;
const OLDER_FIELDS = [
  "http_protocol_options",
  "http2_protocol_options",
  "common_http_protocol_options",
  "protocol_selection",
  "upstream_http_protocol_options",
] as const;

export const protocolOptionsSupport: readonly SupportTable[] = [
  connectionLimitsSupport,
  http1OptionsSupport,
  http2OptionsSupport,
  {
    "envoy.config.cluster.v3.Cluster": {
      implemented: [
        "http_protocol_options",
        "common_http_protocol_options",
        "protocol_selection",
        "max_requests_per_connection",
        "upstream_http_protocol_options",
      ],
    },
    [OPTIONS_TYPE]: {
      implemented: [
        "common_http_protocol_options",
        "explicit_http_config",
        "use_downstream_protocol_config",
        "auto_config",
        "upstream_http_protocol_options",
        "http_filters",
        "hash_policy",
      ],
    },
    "envoy.config.core.v3.UpstreamHttpProtocolOptions": {
      implemented: ["auto_sni", "auto_san_validation", "override_auto_sni_header"],
    },
    "envoy.extensions.upstreams.http.v3.HttpProtocolOptions.AutoHttpConfig": {
      implemented: ["http_protocol_options", "http2_protocol_options"],
    },
    "envoy.extensions.upstreams.http.v3.HttpProtocolOptions.ExplicitHttpConfig": {
      implemented: ["http_protocol_options", "http2_protocol_options"],
    },
    "envoy.extensions.upstreams.http.v3.HttpProtocolOptions.UseDownstreamHttpConfig": {
      implemented: ["http_protocol_options", "http2_protocol_options"],
    },
  },
];

/** As in Envoy, typed options replace the deprecated fields of the cluster itself. */
export function parseClusterProtocol(cluster: ClusterProto, at: FieldPath, registry: FilterRegistry): ClusterProtocol {
  let typed: ClusterProtocol | undefined;
  for (const [name, any] of cluster.typed_extension_protocol_options ?? []) {
    const entryAt = at.field("typed_extension_protocol_options").key(name);
    if (name !== OPTIONS_TYPE) throw entryAt.unsupported(`protocol options other than ${OPTIONS_TYPE}`);
    typed = parseTypedOptions(entryAt.unpack(any, OPTIONS_TYPE), entryAt, registry);
  }
  for (const name of typed ? OLDER_FIELDS : []) {
    if (cluster[name] !== undefined) at.field(name).inert("typed_extension_protocol_options replaces it");
  }
  const parsed = typed ?? { protocol: parseOlderFields(cluster, at), attemptFilters: undefined };
  const most = cluster.max_requests_per_connection;
  if (most === undefined) return parsed;
  if (parsed.protocol.maxRequestsPerConnection < Infinity) {
    throw at.field("max_requests_per_connection").error("is also set in common_http_protocol_options");
  }
  return { ...parsed, protocol: Object.freeze({ ...parsed.protocol, maxRequestsPerConnection: most || Infinity }) };
}

function parseOlderFields(cluster: ClusterProto, at: FieldPath): ProtocolOptions {
  const mirrored = cluster.protocol_selection === "USE_DOWNSTREAM_PROTOCOL";
  if (!mirrored && cluster.http_protocol_options && cluster.http2_protocol_options) {
    throw at.field("protocol_selection").error("must be USE_DOWNSTREAM_PROTOCOL when both versions have options");
  }
  return protocolOf(parseVersions(cluster, at, mirrored ? "downstream" : undefined), cluster, at);
}

function parseTypedOptions(
  proto: Message<typeof OPTIONS_TYPE>,
  at: FieldPath,
  registry: FilterRegistry,
): ClusterProtocol {
  const filters = proto.http_filters ?? [];
  return {
    protocol: protocolOf(parseTypedVersions(proto, at), proto, at),
    attemptFilters:
      filters.length === 0 ? undefined : parseFilterList(filters, at.field("http_filters"), registry, "attempt"),
    hashPolicy: parseHashPolicy(proto.hash_policy, at),
  };
}

function parseTypedVersions(proto: Message<typeof OPTIONS_TYPE>, at: FieldPath): Versions {
  const { use_downstream_protocol_config: mirrored, auto_config: auto, explicit_http_config: explicit = {} } = proto;
  if (mirrored) return parseVersions(mirrored, at.field("use_downstream_protocol_config"), "downstream");
  if (auto) return parseVersions(auto, at.field("auto_config"), "auto");
  return parseVersions(explicit, at.field("explicit_http_config"), undefined);
}

function parseVersions(
  proto: Pick<ClusterProto, "http_protocol_options" | "http2_protocol_options">,
  at: FieldPath,
  chosenBy: "downstream" | "auto" | undefined,
): Versions {
  const explicit = proto.http2_protocol_options ? "HTTP/2" : "HTTP/1.1";
  return {
    version: chosenBy ?? explicit,
    http1: parseHttp1Options(proto.http_protocol_options, at.field("http_protocol_options"), "upstream"),
    http2: parseHttp2Options(proto.http2_protocol_options, at.field("http2_protocol_options"), "upstream"),
  };
}

function protocolOf(
  versions: Versions,
  proto: Pick<ClusterProto, "common_http_protocol_options" | "upstream_http_protocol_options">,
  at: FieldPath,
): ProtocolOptions {
  const common = proto.common_http_protocol_options;
  const {
    auto_sni: sni = false,
    auto_san_validation: san = false,
    override_auto_sni_header: header,
  } = proto.upstream_http_protocol_options ?? {};
  const commonAt = at.field("common_http_protocol_options");
  if (common?.headers_with_underscores_action !== undefined) {
    commonAt.field("headers_with_underscores_action").inert("it only applies to requests from clients");
  }
  // An object that begins with a spread and has more fields would get a hidden class of its own in each cluster.
  return Object.freeze({
    version: versions.version,
    requestNames: sni || san ? { sni, san, header: header?.toLowerCase() } : undefined,
    http1: versions.http1,
    http2: versions.http2,
    ...parseConnectionLimits(common),
    maxStreamMs: toMs(common?.max_stream_duration) ?? 0,
    maxHeaderBytes: (common?.max_response_headers_kb ?? DEFAULT_HEADERS_KB) * 1024,
    maxHttp1HeaderBytes: (common?.max_response_headers_kb ?? DEFAULT_HTTP1_HEADERS_KB) * 1024,
  });
}
