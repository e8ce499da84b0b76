import type { RateLimitPolicy } from "../../http/route-info.ts";
import { type GrpcTarget, parseGrpcTarget } from "../../registry/grpc-call.ts";
import { type HeaderEdits, parseHeaderEdits } from "../../resources/header-edits.ts";
import { statusNumber } from "../../resources/http-status.ts";
import { parseFilterPolicy } from "../../resources/route-rate-limits.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import { type Message, toMs } from "../../schema/message.ts";
import type { Schema } from "../../schema/schema.ts";
import type { SupportTable } from "../../schema/support.ts";
import { parseRuntimeChance, type RuntimeChance } from "../runtime-chance.ts";
import type { HostOption } from "./policies.ts";
import { parseRefusalStatus } from "./refusal.ts";

export const RATE_LIMIT = "envoy.extensions.filters.http.ratelimit.v3.RateLimit";
export const RATE_LIMIT_PER_ROUTE = "envoy.extensions.filters.http.ratelimit.v3.RateLimitPerRoute";

export const globalSupport: SupportTable = {
  [RATE_LIMIT]: {
    implemented: [
      "domain",
      "stage",
      "request_type",
      "timeout",
      "failure_mode_deny",
      "failure_mode_deny_percent",
      "rate_limited_as_resource_exhausted",
      "rate_limit_service",
      "enable_x_ratelimit_headers",
      "disable_x_envoy_ratelimited_header",
      "rate_limited_status",
      "response_headers_to_add",
      "status_on_error",
      "filter_enabled",
      "filter_enforced",
      "rate_limits",
      "metadata_namespace",
    ],
    inert: { stat_prefix: "Nuncio does not keep these stats" },
  },
  [RATE_LIMIT_PER_ROUTE]: { implemented: ["vh_rate_limits", "rate_limits", "domain"] },
  "envoy.config.ratelimit.v3.RateLimitServiceConfig": { implemented: ["grpc_service", "transport_api_version"] },
};

export interface GlobalOverride {
  readonly domain: string | undefined;
  readonly policies: readonly RateLimitPolicy[] | undefined;
  readonly hostOption: HostOption;
}

export interface GlobalSettings {
  readonly schema: Schema;
  readonly target: GrpcTarget;
  readonly timeoutMs: number;
  readonly domain: string;
  readonly stage: number;
  /** Whether only internal requests count, or only external ones. */
  readonly internal: boolean | undefined;
  readonly policies: readonly RateLimitPolicy[] | undefined;
  readonly enabled: RuntimeChance;
  readonly enforced: RuntimeChance;
  readonly deniesOnFailure: RuntimeChance;
  readonly status: number;
  readonly failureStatus: number;
  readonly resourceExhausted: boolean;
  readonly showsHeaders: boolean;
  readonly marksLimited: boolean;
  readonly refusalHeaders: HeaderEdits | undefined;
  readonly metadataNamespace: string;
}

const ALWAYS = Object.freeze({ numerator: 100 });

export function parseGlobalSettings(proto: Message<typeof RATE_LIMIT>, at: FieldPath): GlobalSettings {
  const { grpc_service = {}, transport_api_version } = proto.rate_limit_service ?? {};
  if (transport_api_version === "V2") throw at.field("rate_limit_service.transport_api_version").error("must be V3");
  const {
    request_type: type = "both",
    filter_enabled = { default_value: ALWAYS, runtime_key: "ratelimit.http_filter_enabled" },
    filter_enforced = { default_value: ALWAYS, runtime_key: "ratelimit.http_filter_enforcing" },
  } = proto;
  const failureStatus = statusNumber(proto.status_on_error, at.schema);
  return {
    schema: at.schema,
    target: parseGrpcTarget(grpc_service, at.field("rate_limit_service.grpc_service")),
    timeoutMs: toMs(proto.timeout) ?? 20,
    domain: proto.domain ?? "",
    stage: proto.stage ?? 0,
    internal: type === "both" ? undefined : type === "internal",
    policies: proto.rate_limits && at.each("rate_limits", proto.rate_limits, parseFilterPolicy),
    enabled: parseRuntimeChance(filter_enabled, true),
    enforced: parseRuntimeChance(filter_enforced, true),
    deniesOnFailure: parseRuntimeChance(proto.failure_mode_deny_percent, proto.failure_mode_deny ?? false),
    status: parseRefusalStatus(proto.rate_limited_status, at),
    failureStatus: failureStatus >= 200 ? failureStatus : 500,
    resourceExhausted: proto.rate_limited_as_resource_exhausted ?? false,
    showsHeaders: proto.enable_x_ratelimit_headers === "DRAFT_VERSION_03",
    marksLimited: !proto.disable_x_envoy_ratelimited_header,
    refusalHeaders: parseHeaderEdits(proto.response_headers_to_add, undefined, at, "response"),
    metadataNamespace: proto.metadata_namespace ?? "envoy.filters.http.ratelimit",
  };
}

export function parseGlobalOverride(proto: Message<typeof RATE_LIMIT_PER_ROUTE>, at: FieldPath): GlobalOverride {
  return {
    domain: proto.domain,
    policies: proto.rate_limits && at.each("rate_limits", proto.rate_limits, parseFilterPolicy),
    hostOption: proto.vh_rate_limits ?? "OVERRIDE",
  };
}
