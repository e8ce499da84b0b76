import type { HeaderMap } from "../../http/header-map.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { denominatorOf, parseFraction } from "../../match/fraction.ts";
import { type HeaderMatcher, parseHeaderMatcher } from "../../match/header-matcher.ts";
import { toWireText } from "../../match/wire-text.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import { type JsonObject, type Message, toMs } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";

const NO_RUNTIME = "there are no runtime keys, so the configured value applies";

export const faultSupport: SupportTable = {
  "envoy.extensions.filters.http.fault.v3.HTTPFault": {
    implemented: [
      "delay",
      "abort",
      "response_rate_limit",
      "upstream_cluster",
      "headers",
      "downstream_nodes",
      "max_active_faults",
      "filter_metadata",
    ],
    inert: {
      delay_percent_runtime: NO_RUNTIME,
      abort_percent_runtime: NO_RUNTIME,
      delay_duration_runtime: NO_RUNTIME,
      abort_http_status_runtime: NO_RUNTIME,
      abort_grpc_status_runtime: NO_RUNTIME,
      max_active_faults_runtime: NO_RUNTIME,
      response_rate_limit_percent_runtime: NO_RUNTIME,
      disable_downstream_cluster_stats: "faults are not counted by downstream cluster",
    },
  },
  "envoy.extensions.filters.http.fault.v3.FaultAbort": {
    implemented: ["http_status", "grpc_status", "header_abort", "percentage", "response_body"],
  },
  "envoy.extensions.filters.http.fault.v3.FaultAbort.HeaderAbort": { implemented: [] },
  "envoy.extensions.filters.common.fault.v3.FaultDelay": { implemented: ["fixed_delay", "header_delay", "percentage"] },
  "envoy.extensions.filters.common.fault.v3.FaultDelay.HeaderDelay": { implemented: [] },
  "envoy.extensions.filters.common.fault.v3.FaultRateLimit": {
    implemented: ["fixed_limit", "header_limit", "percentage"],
  },
  "envoy.extensions.filters.common.fault.v3.FaultRateLimit.FixedLimit": { implemented: ["limit_kbps"] },
  "envoy.extensions.filters.common.fault.v3.FaultRateLimit.HeaderLimit": { implemented: [] },
};

type Percentage = Message<"envoy.type.v3.FractionalPercent"> | undefined;

/** One kind of fault, fixed by config or asked for in request headers. */
export interface Fault<Value> {
  /** Nothing when the request does not ask for the fault. */
  value(headers: HeaderMap): Value | undefined;
  /** From 0 to 1. */
  chance(headers: HeaderMap): number;
}

export interface FaultSettings {
  readonly delayMs: Fault<number> | undefined;
  readonly abort: Fault<LocalReply> | undefined;
  readonly kibPerSecond: Fault<number> | undefined;
  readonly cluster: string | undefined;
  readonly nodes: ReadonlySet<string>;
  readonly headers: readonly HeaderMatcher[];
  readonly maxActive: number;
  readonly metadata: JsonObject | undefined;
}

/** A header that is not a whole number counts as absent. */
function numberIn(headers: HeaderMap, name: string): number | undefined {
  const text = headers.first(name);
  if (text === undefined || !/^\+?\d+$/.test(text)) return undefined;
  const number = Number(text);
  return Number.isSafeInteger(number) ? number : undefined;
}

function fixed<Value>(value: Value | undefined, percentage: Percentage): Fault<Value> {
  const chance = parseFraction(percentage);
  return { value: () => value, chance: () => chance };
}

/** `<header>-percentage` is a numerator over the configured denominator, and can only lower the chance. */
function requested<Value>(header: string, value: Fault<Value>["value"], percentage: Percentage): Fault<Value> {
  const numeratorHeader = `${header}-percentage`;
  const most = parseFraction(percentage);
  const denominator = denominatorOf(percentage);
  return {
    value,
    chance: (headers) => Math.min(most, (numberIn(headers, numeratorHeader) ?? denominator) / denominator),
  };
}

/** Zero asks for no fault. */
function requestedAmount(header: string, percentage: Percentage): Fault<number> {
  return requested(header, (headers) => numberIn(headers, header) || undefined, percentage);
}

function parseDelay(proto: Message<"envoy.extensions.filters.common.fault.v3.FaultDelay">): Fault<number> {
  if (proto.header_delay !== undefined) return requestedAmount("x-envoy-fault-delay-request", proto.percentage);
  return fixed(toMs(proto.fixed_delay), proto.percentage);
}

function parseRateLimit(proto: Message<"envoy.extensions.filters.common.fault.v3.FaultRateLimit">): Fault<number> {
  if (proto.header_limit !== undefined) return requestedAmount("x-envoy-fault-throughput-response", proto.percentage);
  return fixed(Number(proto.fixed_limit?.limit_kbps), proto.percentage);
}

function parseAbort(proto: Message<"envoy.extensions.filters.http.fault.v3.FaultAbort">): Fault<LocalReply> {
  const body = proto.response_body ?? "fault filter abort";
  const options = { details: "fault_filter_abort", flag: "FI" } as const;
  const reply = (status: number | undefined, grpcStatus: number | undefined): LocalReply | undefined => {
    if (status !== undefined && status >= 200 && status < 600) return new LocalReply(status, body, options);
    // Envoy sends 200 with a gRPC status even to a client that does not speak gRPC.
    return grpcStatus === undefined ? undefined : new LocalReply(200, body, { ...options, grpcStatus });
  };
  if (proto.header_abort === undefined) return fixed(reply(proto.http_status, proto.grpc_status), proto.percentage);
  const header = "x-envoy-fault-abort-request";
  return requested(
    header,
    (headers) => reply(numberIn(headers, header), numberIn(headers, "x-envoy-fault-abort-grpc-request")),
    proto.percentage,
  );
}

export function parseFaultSettings(
  proto: Message<"envoy.extensions.filters.http.fault.v3.HTTPFault">,
  at: FieldPath,
): FaultSettings {
  return {
    delayMs: proto.delay && parseDelay(proto.delay),
    abort: proto.abort && parseAbort(proto.abort),
    kibPerSecond: proto.response_rate_limit && parseRateLimit(proto.response_rate_limit),
    cluster: proto.upstream_cluster,
    nodes: new Set(proto.downstream_nodes?.map(toWireText)),
    headers: at.each("headers", proto.headers, parseHeaderMatcher),
    maxActive: proto.max_active_faults ?? Number.POSITIVE_INFINITY,
    metadata: proto.filter_metadata,
  };
}
