import type {
  DescriptorEntry,
  RateLimitDescriptor,
  RateLimitPolicy,
  RateLimitUnit,
  RouteRateLimits,
} from "../http/route-info.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseFormat } from "../telemetry/format-string.ts";
import { parseAction, readMetadata } from "./rate-limit-actions.ts";

type PolicyProto = Message<"envoy.config.route.v3.RateLimit">;

const LABEL_FIELDS = ["descriptor_key", "descriptor_value"] as const;

export const rateLimitsSupport: SupportTable = {
  "envoy.config.route.v3.VirtualHost": { implemented: ["rate_limits"] },
  "envoy.config.route.v3.RouteAction": { implemented: ["rate_limits", "include_vh_rate_limits"] },
  "envoy.config.route.v3.RateLimit": {
    implemented: [
      "stage",
      "disable_key",
      "actions",
      "limit",
      "hits_addend",
      "apply_on_stream_done",
      "x_ratelimit_option",
    ],
  },
  "envoy.config.route.v3.RateLimit.HitsAddend": { implemented: ["number", "format"] },
  "envoy.config.route.v3.RateLimit.Override": { implemented: ["dynamic_metadata"] },
  "envoy.config.route.v3.RateLimit.Override.DynamicMetadata": { implemented: ["metadata_key"] },
  "envoy.config.route.v3.RateLimit.Action": {
    implemented: [
      "destination_cluster",
      "request_headers",
      "query_parameters",
      "remote_address",
      "masked_remote_address",
      "remote_address_match",
      "generic_key",
      "header_value_match",
      "query_parameter_value_match",
      "dynamic_metadata",
      "metadata",
    ],
  },
  "envoy.config.route.v3.RateLimit.Action.DestinationCluster": { implemented: [] },
  "envoy.config.route.v3.RateLimit.Action.RequestHeaders": {
    implemented: ["header_name", "descriptor_key", "skip_if_absent"],
  },
  "envoy.config.route.v3.RateLimit.Action.QueryParameters": {
    implemented: ["query_parameter_name", "descriptor_key", "skip_if_absent"],
  },
  "envoy.config.route.v3.RateLimit.Action.RemoteAddress": { implemented: [] },
  "envoy.config.route.v3.RateLimit.Action.MaskedRemoteAddress": {
    implemented: ["v4_prefix_mask_len", "v6_prefix_mask_len"],
  },
  "envoy.config.route.v3.RateLimit.Action.RemoteAddressMatch": {
    implemented: [...LABEL_FIELDS, "default_value", "address_matcher"],
  },
  "envoy.config.route.v3.RateLimit.Action.GenericKey": { implemented: LABEL_FIELDS },
  "envoy.config.route.v3.RateLimit.Action.HeaderValueMatch": {
    implemented: [...LABEL_FIELDS, "expect_match", "headers"],
  },
  "envoy.config.route.v3.RateLimit.Action.QueryParameterValueMatch": {
    implemented: [...LABEL_FIELDS, "expect_match", "query_parameters"],
  },
  "envoy.config.route.v3.RateLimit.Action.DynamicMetaData": {
    implemented: ["descriptor_key", "metadata_key", "default_value"],
  },
  "envoy.config.route.v3.RateLimit.Action.MetaData": {
    implemented: ["descriptor_key", "metadata_key", "default_value", "source", "skip_if_absent"],
  },
  "envoy.type.metadata.v3.MetadataKey": { implemented: ["key", "path"] },
  "envoy.type.metadata.v3.MetadataKey.PathSegment": { implemented: ["key"] },
  "envoy.type.matcher.v3.AddressMatcher": { implemented: ["ranges", "invert_match"] },
};

const MAX_HITS = 1e9;
const UNITS: readonly RateLimitUnit[] = ["SECOND", "MINUTE", "HOUR", "DAY", "MONTH", "YEAR"];

/** What a virtual host's routes share unless they have settings of their own. */
export function parseHostRateLimits(
  host: Message<"envoy.config.route.v3.VirtualHost">,
  at: FieldPath,
): RouteRateLimits {
  return {
    route: [],
    virtualHost: at.each("rate_limits", host.rate_limits, parseRoutePolicy),
    includeVirtualHost: false,
  };
}

/** `at` is the path of the route. */
export function parseRouteRateLimits(
  { rate_limits, include_vh_rate_limits }: Message<"envoy.config.route.v3.RouteAction">,
  at: FieldPath,
  inherited: RouteRateLimits,
): RouteRateLimits {
  if (rate_limits === undefined && !include_vh_rate_limits) return inherited;
  return {
    route: at.each("route.rate_limits", rate_limits, parseRoutePolicy),
    virtualHost: inherited.virtualHost,
    includeVirtualHost: include_vh_rate_limits ?? false,
  };
}

function parseRoutePolicy({ hits_addend, ...proto }: PolicyProto, at: FieldPath): RateLimitPolicy {
  if (hits_addend) at.field("hits_addend").warn("counts only in the rate_limits of a filter's config, as in Envoy");
  return parsePolicy(proto, at);
}

/** An entry of the `rate_limits` in a filter's own config. */
export function parseFilterPolicy(proto: PolicyProto, at: FieldPath): RateLimitPolicy {
  if (proto.stage !== undefined || proto.disable_key !== undefined) {
    throw at.error("stage and disable_key are only for the rate_limits of a route or virtual host");
  }
  return parsePolicy(proto, at);
}

function parsePolicy(proto: PolicyProto, at: FieldPath): RateLimitPolicy {
  const actions = at.each("actions", proto.actions, parseAction);
  const readHits = proto.hits_addend && parseHits(proto.hits_addend, at.field("hits_addend"));
  const limitKey = proto.limit?.dynamic_metadata?.metadata_key;
  const showsHeaders = proto.x_ratelimit_option && proto.x_ratelimit_option === "DRAFT_VERSION_03";
  return {
    stage: proto.stage ?? 0,
    disableKey: proto.disable_key,
    onStreamDone: proto.apply_on_stream_done ?? false,
    describe(stream) {
      const entries: DescriptorEntry[] = [];
      for (const action of actions) {
        const entry = action(stream);
        if (entry === false) return undefined;
        if (entry !== true) entries.push(entry);
      }
      const hits = readHits?.(stream);
      if (readHits !== undefined && hits === undefined) return undefined;
      return { entries, hits, limit: limitKey && readLimit(stream, limitKey), showsHeaders };
    },
  };
}

function parseHits(
  { number, format: text }: Message<"envoy.config.route.v3.RateLimit.HitsAddend">,
  at: FieldPath,
): (stream: StreamInfo) => number | undefined {
  if ((number === undefined) === (text === undefined)) throw at.error("needs exactly one of number and format");
  if (text === undefined) return () => Number(number);
  if (!/^%[^%]+%$/.test(text)) throw at.field("format").error("must be exactly one operator");
  const format = parseFormat(text, at.field("format"));
  return (stream) => {
    const { request, response, responseTrailers } = stream;
    const hits = format.render({ stream, request, response, responseTrailers }).trim();
    return /^\+?[\d.][\d.eE+-]*$/.test(hits) && Number(hits) <= MAX_HITS ? Math.trunc(Number(hits)) : undefined;
  };
}

function readLimit(
  stream: StreamInfo,
  key: Message<"envoy.type.metadata.v3.MetadataKey">,
): RateLimitDescriptor["limit"] {
  const { requests_per_unit: requests, unit: name } = (readMetadata(stream.metadata, key) ?? {}) as JsonObject;
  const unit = UNITS.find((known) => known === name);
  return typeof requests === "number" && unit ? { requests_per_unit: requests >>> 0, unit } : undefined;
}
