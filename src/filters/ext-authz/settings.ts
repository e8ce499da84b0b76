import { type MetadataMatcher, parseMetadataMatcher } from "../../match/metadata-matcher.ts";
import { statusNumber } from "../../resources/http-status.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { parseRuntimeChance, type RuntimeChance } from "../runtime-chance.ts";
import type { AuthService, Disclosure, NameTest } from "./decision.ts";
import { parseMutationRules } from "./edits.ts";
import { parseGrpcService } from "./grpc-service.ts";
import { parseHttpService } from "./http-service.ts";
import { parseNameList } from "./name-list.ts";

export const EXT_AUTHZ = "envoy.extensions.filters.http.ext_authz.v3.ExtAuthz";
export const EXT_AUTHZ_PER_ROUTE = "envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute";

const NO_STATISTICS = "Nuncio does not keep these stats";
const NO_TRACING = "a call to the service has no span";

export const support: SupportTable = {
  [EXT_AUTHZ]: {
    implemented: [
      "grpc_service",
      "http_service",
      "transport_api_version",
      "failure_mode_allow",
      "failure_mode_allow_header_add",
      "with_request_body",
      "clear_route_cache",
      "status_on_error",
      "validate_mutations",
      "metadata_context_namespaces",
      "route_metadata_context_namespaces",
      "filter_enabled",
      "filter_enabled_metadata",
      "deny_at_disable",
      "include_peer_certificate",
      "include_tls_session",
      "allowed_headers",
      "disallowed_headers",
      "encode_raw_headers",
      "decoder_header_mutation_rules",
      "enable_dynamic_metadata_ingestion",
      "max_denied_response_body_bytes",
    ],
    inert: { stat_prefix: NO_STATISTICS, charge_cluster_response_stats: NO_STATISTICS, emit_client_span: NO_TRACING },
  },
  [EXT_AUTHZ_PER_ROUTE]: { implemented: ["disabled", "check_settings"] },
  "envoy.extensions.filters.http.ext_authz.v3.CheckSettings": {
    implemented: [
      "context_extensions",
      "disable_request_body_buffering",
      "with_request_body",
      "grpc_service",
      "http_service",
    ],
    inert: { emit_client_span: NO_TRACING },
  },
  "envoy.extensions.filters.http.ext_authz.v3.BufferSettings": {
    implemented: ["max_request_bytes", "allow_partial_message", "pack_as_bytes"],
  },
  "envoy.extensions.filters.http.ext_authz.v3.HttpService": {
    implemented: ["server_uri", "path_prefix", "path_override", "authorization_request", "authorization_response"],
  },
  "envoy.extensions.filters.http.ext_authz.v3.AuthorizationRequest": {
    implemented: ["allowed_headers", "headers_to_add"],
  },
  "envoy.extensions.filters.http.ext_authz.v3.AuthorizationResponse": {
    implemented: [
      "allowed_upstream_headers",
      "allowed_upstream_headers_to_append",
      "allowed_client_headers",
      "allowed_client_headers_on_success",
      "dynamic_metadata_from_headers",
    ],
  },
  "envoy.config.common.mutation_rules.v3.HeaderMutationRules": {
    implemented: [
      "allow_all_routing",
      "allow_envoy",
      "disallow_system",
      "disallow_all",
      "allow_expression",
      "disallow_expression",
      "disallow_is_error",
    ],
  },
  "envoy.type.matcher.v3.ListStringMatcher": { implemented: ["patterns"] },
};

export type BodySettings = Readonly<{ maxBytes: number; allowPartial: boolean }>;

export interface AuthSettings {
  readonly service: AuthService;
  readonly disclosure: Disclosure;
  readonly body: BodySettings | undefined;
  readonly enabled: RuntimeChance;
  readonly enabledFor: MetadataMatcher | undefined;
  readonly denyWhenDisabled: Readonly<{ key: string | undefined; fallback: boolean }>;
  readonly allowOnFailure: boolean;
  readonly markFailure: boolean;
  readonly failureStatus: number;
  readonly mayChange: NameTest;
  readonly rematches: boolean;
  readonly takesMetadata: boolean;
  readonly maxDenialBytes: number | undefined;
}

export interface AuthOverride {
  readonly disabled: boolean;
  readonly contextExtensions: ReadonlyMap<string, string> | undefined;
  /** False turns the filter's own setting off. */
  readonly body: BodySettings | false | undefined;
  readonly service: AuthService | undefined;
}

export function parseAuthSettings(proto: Message<typeof EXT_AUTHZ>, at: FieldPath): AuthSettings {
  if (proto.transport_api_version === "V2") throw at.field("transport_api_version").error("must be V3");
  const service = parseService(proto, at);
  if (service === undefined) throw at.error("needs one of grpc_service and http_service");
  if (proto.allowed_headers && proto.http_service?.authorization_request?.allowed_headers) {
    throw at.field("allowed_headers").error("is also set in http_service.authorization_request");
  }
  const { filter_enabled_metadata: matcher, deny_at_disable: deny } = proto;
  const failureStatus = statusNumber(proto.status_on_error, at.schema);
  return {
    service,
    disclosure: {
      allowed: parseNameList(proto.allowed_headers, at.field("allowed_headers")),
      disallowed: parseNameList(proto.disallowed_headers, at.field("disallowed_headers")),
      namespaces: proto.metadata_context_namespaces ?? [],
      routeNamespaces: proto.route_metadata_context_namespaces ?? [],
      peerCertificate: proto.include_peer_certificate ?? false,
      tlsSession: proto.include_tls_session ?? false,
      rawBody: proto.with_request_body?.pack_as_bytes ?? false,
      rawHeaders: proto.encode_raw_headers ?? false,
    },
    body: proto.with_request_body && parseBody(proto.with_request_body),
    enabled: parseRuntimeChance(proto.filter_enabled, true),
    enabledFor: matcher && parseMetadataMatcher(matcher, at.field("filter_enabled_metadata")),
    denyWhenDisabled: { key: deny?.runtime_key, fallback: deny !== undefined && (deny.default_value ?? true) },
    allowOnFailure: proto.failure_mode_allow ?? false,
    markFailure: proto.failure_mode_allow_header_add ?? false,
    failureStatus: failureStatus >= 200 ? failureStatus : 403,
    mayChange: parseMutationRules(proto.decoder_header_mutation_rules, at.field("decoder_header_mutation_rules")),
    rematches: proto.clear_route_cache ?? false,
    takesMetadata: proto.enable_dynamic_metadata_ingestion ?? true,
    maxDenialBytes: proto.max_denied_response_body_bytes,
  };
}

export function parseAuthOverride(proto: Message<typeof EXT_AUTHZ_PER_ROUTE>, at: FieldPath): AuthOverride {
  const { check_settings: settings = {} } = proto;
  const { disable_request_body_buffering: noBody, with_request_body: body } = settings;
  if (noBody && body) {
    throw at.field("check_settings").error("disable_request_body_buffering and with_request_body must not both be set");
  }
  if (body?.pack_as_bytes) {
    at.field("check_settings.with_request_body.pack_as_bytes").warn("counts only in the filter's config, as in Envoy");
  }
  return {
    disabled: proto.disabled ?? false,
    contextExtensions: settings.context_extensions,
    body: noBody ? false : body && parseBody(body),
    service: parseService(settings, at.field("check_settings")),
  };
}

function parseService(
  { grpc_service, http_service }: Pick<Message<typeof EXT_AUTHZ>, "grpc_service" | "http_service">,
  at: FieldPath,
): AuthService | undefined {
  if (grpc_service !== undefined) return parseGrpcService(grpc_service, at.field("grpc_service"));
  return http_service && parseHttpService(http_service, at.field("http_service"));
}

function parseBody(proto: Message<"envoy.extensions.filters.http.ext_authz.v3.BufferSettings">): BodySettings {
  return {
    maxBytes: proto.max_request_bytes ?? 0,
    allowPartial: proto.allow_partial_message ?? false,
  };
}
