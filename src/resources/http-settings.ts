import { toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { AccessLog } from "../telemetry/access-log/access-log.ts";
import { LOGGED_AT_END, parseAccessLogs } from "./access-logs.ts";
import { type ClientCertHeader, parseClientCertHeader } from "./client-cert-header.ts";
import { type ClientDetection, parseClientDetection } from "./client-detection.ts";
import { type DownstreamProtocol, parseDownstreamProtocol } from "./downstream-protocol.ts";
import { checkHeaderValue } from "./header-edits.ts";
import { type HeaderMutation, parseHeaderMutation } from "./header-mutations.ts";
import { type LocalReplyConfig, parseLocalReplyConfig } from "./local-reply-config.ts";
import { parseTracing, type TracingConfig } from "./tracing.ts";

export const CONNECTION_MANAGER = "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager";
const UUID_CONFIG = "envoy.extensions.request_id.uuid.v3.UuidRequestIdConfig";
const EARLY_MUTATION = "envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation";

const DEFAULT_STREAM_IDLE_TIMEOUT_MS = 300_000;

type Manager = Message<typeof CONNECTION_MANAGER>;

/** What is done to a request's path and host before routing. */
export interface TargetSettings {
  readonly normalizePath: boolean;
  readonly mergeSlashes: boolean;
  readonly escapedSlashes: "KEEP_UNCHANGED" | "REJECT_REQUEST" | "UNESCAPE_AND_REDIRECT" | "UNESCAPE_AND_FORWARD";
  readonly stripPort: "any" | "matching" | "none";
  readonly stripTrailingDot: boolean;
}

export interface RequestIdSettings {
  readonly generate: boolean;
  readonly preserveExternal: boolean;
  readonly alwaysInResponse: boolean;
  /** Whether the UUID's version digit carries the tracing decision. */
  readonly packsTraceReason: boolean;
  /** Whether the id stands in for a random draw, so that every proxy on the way samples alike. */
  readonly decidesSampling: boolean;
}

/** What a connection manager says about connections and requests, apart from its routes and filters. */
export interface HttpSettings {
  readonly protocol: DownstreamProtocol;
  /** Whether `Expect: 100-continue` goes to the upstream. If not, the codec answers it. */
  readonly proxy100Continue: boolean;
  readonly serverName: string;
  readonly serverHeader: NonNullable<Manager["server_header_transformation"]>;
  readonly target: TargetSettings;
  readonly earlyMutations: readonly HeaderMutation[];
  readonly client: ClientDetection;
  readonly appendsForwardedPort: boolean;
  readonly scheme: string | undefined;
  readonly schemeMatchesUpstream: boolean;
  readonly addsUserAgent: boolean;
  readonly via: string | undefined;
  readonly requestId: RequestIdSettings;
  readonly tracing: TracingConfig | undefined;
  readonly clientCertHeader: ClientCertHeader;
  /** 0 is no limit, here and below. */
  readonly streamIdleTimeoutMs: number;
  /** The same without Envoy's default, which a gRPC client does not have. */
  readonly statedStreamIdleTimeoutMs: number;
  readonly requestTimeoutMs: number;
  readonly accessLogs: readonly AccessLog[];
  readonly localReply: LocalReplyConfig | undefined;
}

export const httpSettingsSupport: SupportTable = {
  [CONNECTION_MANAGER]: {
    implemented: [
      "proxy_100_continue",
      "server_name",
      "server_header_transformation",
      "normalize_path",
      "merge_slashes",
      "path_with_escaped_slashes_action",
      "strip_any_host_port",
      "strip_matching_host_port",
      "strip_trailing_host_dot",
      "early_header_mutation_extensions",
      "append_x_forwarded_port",
      "scheme_header_transformation",
      "add_user_agent",
      "via",
      "generate_request_id",
      "preserve_external_request_id",
      "always_set_request_id_in_response",
      "request_id_extension",
      "tracing",
      "forward_client_cert_details",
      "set_current_client_cert_details",
      "stream_idle_timeout",
      "request_timeout",
      "local_reply_config",
      "access_log",
    ],
    inert: {
      access_log_options: LOGGED_AT_END,
      access_log_flush_interval: LOGGED_AT_END,
      flush_access_log_on_new_request: LOGGED_AT_END,
    },
  },
  [`${CONNECTION_MANAGER}.SetCurrentClientCertDetails` as const]: {
    implemented: ["subject", "issuer", "cert", "chain", "dns", "uri", "format"],
  },
  "envoy.config.core.v3.SchemeHeaderTransformation": { implemented: ["scheme_to_overwrite", "match_upstream"] },
  "envoy.extensions.filters.network.http_connection_manager.v3.RequestIDExtension": { implemented: ["typed_config"] },
  [UUID_CONFIG]: { implemented: ["pack_trace_reason", "use_request_id_for_trace_sampling"] },
  [EARLY_MUTATION]: { implemented: ["mutations"] },
};

export function parseHttpSettings(proto: Manager, at: FieldPath): HttpSettings {
  const { scheme_to_overwrite: scheme, match_upstream = false } = proto.scheme_header_transformation ?? {};
  checkHeaderValue(proto.via ?? "", at.field("via"));
  const requestId = parseRequestId(proto, at);
  return Object.freeze({
    protocol: parseDownstreamProtocol(proto, at),
    proxy100Continue: proto.proxy_100_continue ?? false,
    serverName: toWireText(proto.server_name ?? "nuncio"),
    serverHeader: proto.server_header_transformation ?? "OVERWRITE",
    target: parseTarget(proto, at),
    earlyMutations: at
      .each("early_header_mutation_extensions", proto.early_header_mutation_extensions, parseEarlyMutations)
      .flat(),
    client: parseClientDetection(proto, at),
    appendsForwardedPort: proto.append_x_forwarded_port ?? false,
    scheme,
    schemeMatchesUpstream: match_upstream && scheme === undefined,
    addsUserAgent: proto.add_user_agent ?? false,
    via: proto.via && toWireText(proto.via),
    requestId,
    tracing: proto.tracing && parseTracing(proto.tracing, at.field("tracing"), requestId),
    clientCertHeader: parseClientCertHeader(proto, at),
    streamIdleTimeoutMs: toMs(proto.stream_idle_timeout) ?? DEFAULT_STREAM_IDLE_TIMEOUT_MS,
    statedStreamIdleTimeoutMs: toMs(proto.stream_idle_timeout) ?? 0,
    requestTimeoutMs: toMs(proto.request_timeout) ?? 0,
    accessLogs: parseAccessLogs(proto.access_log, at.field("access_log")),
    localReply:
      proto.local_reply_config && parseLocalReplyConfig(proto.local_reply_config, at.field("local_reply_config")),
  });
}

function parseTarget(proto: Manager, at: FieldPath): TargetSettings {
  const { strip_any_host_port, strip_matching_host_port, path_with_escaped_slashes_action: action } = proto;
  if (strip_any_host_port && strip_matching_host_port) {
    throw at.error("strip_any_host_port and strip_matching_host_port must not both be set");
  }
  return Object.freeze({
    normalizePath: proto.normalize_path ?? false,
    mergeSlashes: proto.merge_slashes ?? false,
    escapedSlashes: action === undefined || action === "IMPLEMENTATION_SPECIFIC_DEFAULT" ? "KEEP_UNCHANGED" : action,
    stripPort: strip_any_host_port ? "any" : strip_matching_host_port ? "matching" : "none",
    stripTrailingDot: proto.strip_trailing_host_dot ?? false,
  });
}

function parseRequestId(proto: Manager, at: FieldPath): RequestIdSettings {
  const extension = proto.request_id_extension?.typed_config;
  const uuid = extension && at.field("request_id_extension.typed_config").unpack(extension, UUID_CONFIG);
  return Object.freeze({
    generate: proto.generate_request_id ?? true,
    preserveExternal: proto.preserve_external_request_id ?? false,
    alwaysInResponse: proto.always_set_request_id_in_response ?? false,
    packsTraceReason: uuid?.pack_trace_reason ?? true,
    decidesSampling: uuid?.use_request_id_for_trace_sampling ?? true,
  });
}

function parseEarlyMutations(
  { typed_config }: Message<"envoy.config.core.v3.TypedExtensionConfig">,
  extensionAt: FieldPath,
): HeaderMutation[] {
  const at = extensionAt.field("typed_config");
  if (typed_config === undefined) throw at.error("is required");
  return at.each("mutations", at.unpack(typed_config, EARLY_MUTATION).mutations, parseHeaderMutation);
}
