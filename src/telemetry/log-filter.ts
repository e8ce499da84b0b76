import { grpcStatusOf } from "../http/grpc.ts";
import { denominatorOf } from "../match/fraction.ts";
import { parseHeaderMatcher } from "../match/header-matcher.ts";
import { parseMetadataMatcher } from "../match/metadata-matcher.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { FormatScope } from "./format-operators.ts";
import type { Services } from "./services.ts";

type FilterProto = Message<"envoy.config.accesslog.v3.AccessLogFilter">;

/** Envoy's `AccessLogFilter`: a test of a request and what became of it. */
export type LogFilter = (scope: FormatScope, services: Services) => boolean;

const LACKING_FILTER = "an access logger with this filter writes nothing, and a local reply mapper is refused";

export const logFilterSupport: SupportTable = {
  "envoy.config.accesslog.v3.AccessLogFilter": {
    implemented: [
      "status_code_filter",
      "duration_filter",
      "not_health_check_filter",
      "runtime_filter",
      "and_filter",
      "or_filter",
      "header_filter",
      "response_flag_filter",
      "grpc_status_filter",
      "metadata_filter",
      "log_type_filter",
    ],
    inert: { traceable_filter: LACKING_FILTER, extension_filter: LACKING_FILTER },
  },
  "envoy.config.accesslog.v3.StatusCodeFilter": { implemented: ["comparison"] },
  "envoy.config.accesslog.v3.DurationFilter": { implemented: ["comparison"] },
  "envoy.config.accesslog.v3.ComparisonFilter": { implemented: ["op", "value"] },
  "envoy.config.core.v3.RuntimeUInt32": { implemented: ["default_value", "runtime_key"] },
  "envoy.config.accesslog.v3.LogTypeFilter": { implemented: ["types", "exclude"] },
  "envoy.config.accesslog.v3.NotHealthCheckFilter": { implemented: [] },
  "envoy.config.accesslog.v3.RuntimeFilter": {
    implemented: ["runtime_key", "percent_sampled", "use_independent_randomness"],
  },
  "envoy.config.accesslog.v3.AndFilter": { implemented: ["filters"] },
  "envoy.config.accesslog.v3.OrFilter": { implemented: ["filters"] },
  "envoy.config.accesslog.v3.HeaderFilter": { implemented: ["header"] },
  "envoy.config.accesslog.v3.ResponseFlagFilter": { implemented: ["flags"] },
  "envoy.config.accesslog.v3.MetadataFilter": { implemented: ["matcher", "match_if_key_not_found"] },
  "envoy.config.accesslog.v3.GrpcStatusFilter": { implemented: ["statuses", "exclude"] },
};

/** In the order of their numbers. */
export const GRPC_STATUSES: readonly string[] = [
  "OK",
  "CANCELED",
  "UNKNOWN",
  "INVALID_ARGUMENT",
  "DEADLINE_EXCEEDED",
  "NOT_FOUND",
  "ALREADY_EXISTS",
  "PERMISSION_DENIED",
  "RESOURCE_EXHAUSTED",
  "FAILED_PRECONDITION",
  "ABORTED",
  "OUT_OF_RANGE",
  "UNIMPLEMENTED",
  "INTERNAL",
  "UNAVAILABLE",
  "DATA_LOSS",
  "UNAUTHENTICATED",
];

export function parseLogFilter(proto: FilterProto, at: FieldPath): LogFilter {
  if (proto.status_code_filter !== undefined) {
    const holds = parseComparison(proto.status_code_filter.comparison);
    return ({ response }, services) => holds(response?.status ?? 0, services);
  }
  if (proto.duration_filter !== undefined) {
    const holds = parseComparison(proto.duration_filter.comparison);
    return ({ stream }, services) => holds(stream.elapsedMs(), services);
  }
  if (proto.and_filter !== undefined) {
    const filters = at.each("and_filter.filters", proto.and_filter.filters, parseLogFilter);
    return (scope, services) => filters.every((filter) => filter(scope, services));
  }
  if (proto.or_filter !== undefined) {
    const filters = at.each("or_filter.filters", proto.or_filter.filters, parseLogFilter);
    return (scope, services) => filters.some((filter) => filter(scope, services));
  }
  if (proto.header_filter !== undefined) {
    const matches = parseHeaderMatcher(proto.header_filter.header ?? {}, at.field("header_filter.header"));
    return ({ request }) => matches(request);
  }
  if (proto.response_flag_filter !== undefined) {
    const wanted = new Set(proto.response_flag_filter.flags);
    return ({ stream }) => [...stream.flags].some((flag) => wanted.size === 0 || wanted.has(flag));
  }
  if (proto.grpc_status_filter !== undefined) return parseGrpcStatusFilter(proto.grpc_status_filter);
  if (proto.metadata_filter !== undefined)
    return parseMetadataFilter(proto.metadata_filter, at.field("metadata_filter"));
  if (proto.runtime_filter !== undefined) return parseSample(proto.runtime_filter);
  if (proto.not_health_check_filter !== undefined) return ({ stream }) => !stream.healthCheck;
  if (proto.log_type_filter !== undefined) {
    const { types = [], exclude = false } = proto.log_type_filter;
    return ({ logType = "NotSet" }) => types.includes(logType) !== exclude;
  }
  if (proto.traceable_filter !== undefined) throw at.field("traceable_filter").unsupported("traceable_filter");
  if (proto.extension_filter !== undefined) throw at.field("extension_filter").unsupported("extension_filter");
  throw at.error("needs a filter");
}

function parseComparison(
  proto: Message<"envoy.config.accesslog.v3.ComparisonFilter"> | undefined,
): (value: number, services: Services) => boolean {
  const { runtime_key: key, default_value: configured = 0 } = proto?.value ?? {};
  const bound = ({ runtimeValues }: Services): number => runtimeValues.integer(key) ?? configured;
  switch (proto?.op ?? "EQ") {
    case "EQ":
      return (value, services) => value === bound(services);
    case "NE":
      return (value, services) => value !== bound(services);
    case "GE":
      return (value, services) => value >= bound(services);
    case "LE":
      return (value, services) => value <= bound(services);
  }
}

function parseGrpcStatusFilter({
  statuses = [],
  exclude = false,
}: NonNullable<FilterProto["grpc_status_filter"]>): LogFilter {
  const listed = new Set(statuses.map((name) => GRPC_STATUSES.indexOf(name)));
  return ({ response, responseTrailers }) => {
    const sent = responseTrailers?.first("grpc-status") ?? response?.headers.first("grpc-status");
    return listed.has(sent === undefined ? grpcStatusOf(response?.status ?? 0) : Number(sent)) !== exclude;
  };
}

function parseMetadataFilter(
  { matcher, match_if_key_not_found = true }: NonNullable<FilterProto["metadata_filter"]>,
  at: FieldPath,
): LogFilter {
  if (matcher === undefined) return () => match_if_key_not_found;
  const matches = parseMetadataMatcher(matcher, at.field("matcher"));
  const present = parseMetadataMatcher(
    { ...matcher, invert: false, value: { present_match: true } },
    at.field("matcher"),
  );
  return ({ stream }) => (present(stream.metadata) ? matches(stream.metadata) : match_if_key_not_found);
}

/** Drawn from the request id where there is one, so that every proxy on the path picks the same requests. */
function parseSample({
  runtime_key,
  percent_sampled,
  use_independent_randomness,
}: NonNullable<FilterProto["runtime_filter"]>): LogFilter {
  const denominator = denominatorOf(percent_sampled);
  const numerator = percent_sampled?.numerator ?? 0;
  return ({ request }, { random, runtimeValues }) => {
    const id = use_independent_randomness ? "" : (request.headers.first("x-request-id") ?? "");
    const draw = /^[0-9a-f]{8}/i.test(id) ? Number.parseInt(id.slice(0, 8), 16) % denominator : random() * denominator;
    return draw < (runtimeValues.integer(runtime_key) ?? numerator);
  };
}
