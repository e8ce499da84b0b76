import type { HeaderMap } from "../../http/header-map.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { denominatorOf, parseFraction } from "../../match/fraction.ts";
import { type HeaderMatcher, parseHeaderMatcher } from "../../match/header-matcher.ts";
import { toWireText } from "../../match/wire-text.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import { type JsonObject, type Message, toMs } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import type { RuntimeValues } from "../../telemetry/runtime-values.ts";
import { type FaultKey, faultKeys } from "./runtime-keys.ts";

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
      "delay_percent_runtime",
      "abort_percent_runtime",
      "delay_duration_runtime",
      "abort_http_status_runtime",
      "abort_grpc_status_runtime",
      "max_active_faults_runtime",
      "response_rate_limit_percent_runtime",
    ],
    inert: {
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
  value(headers: HeaderMap, runtime: RuntimeValues): Value | undefined;
  /** From 0 to 1. */
  chance(headers: HeaderMap, runtime: RuntimeValues): number;
}

export interface FaultSettings {
  readonly delayMs: Fault<number> | undefined;
  readonly abort: Fault<LocalReply> | undefined;
  readonly kibPerSecond: Fault<number> | undefined;
  readonly cluster: string | undefined;
  readonly nodes: ReadonlySet<string>;
  readonly headers: readonly HeaderMatcher[];
  maxActive(runtime: RuntimeValues): number;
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

/** Runtime values change a fault that is configured or asked for, and never add one. */
function tuned<Given, Value>(
  fault: Fault<Given>,
  percent: FaultKey,
  tune: (given: Given, headers: HeaderMap, runtime: RuntimeValues) => Value | undefined,
): Fault<Value> {
  return {
    value(headers, runtime): Value | undefined {
      const given = fault.value(headers, runtime);
      return given === undefined ? undefined : tune(given, headers, runtime);
    },
    chance: (headers, runtime) => percent.chance(headers, runtime) ?? fault.chance(headers, runtime),
  };
}

function parseDelay(proto: Message<"envoy.extensions.filters.common.fault.v3.FaultDelay">): Fault<number> {
  if (proto.header_delay !== undefined) return requestedAmount("x-envoy-fault-delay-request", proto.percentage);
  return fixed(toMs(proto.fixed_delay), proto.percentage);
}

function parseRateLimit(proto: Message<"envoy.extensions.filters.common.fault.v3.FaultRateLimit">): Fault<number> {
  if (proto.header_limit !== undefined) return requestedAmount("x-envoy-fault-throughput-response", proto.percentage);
  return fixed(Number(proto.fixed_limit?.limit_kbps), proto.percentage);
}

type AbortProto = Message<"envoy.extensions.filters.http.fault.v3.FaultAbort">;
type AbortStatus = Readonly<{ grpc: boolean; code: number }>;

function isHttpStatus(status: number | undefined): status is number {
  return status !== undefined && status >= 200 && status < 600;
}

function abortStatus(http: number | undefined, grpc: number | undefined): AbortStatus | undefined {
  if (isHttpStatus(http)) return { grpc: false, code: http };
  return grpc === undefined ? undefined : { grpc: true, code: grpc };
}

function parseAbort(proto: AbortProto, keys: ReturnType<typeof faultKeys>): Fault<LocalReply> {
  const body = proto.response_body ?? "fault filter abort";
  const options = { details: "fault_filter_abort", flag: "FI" } as const;
  return tuned(parseAbortStatus(proto), keys.abortPercent, ({ grpc, code }, headers, runtime) => {
    const status = (grpc ? keys.grpcStatus : keys.httpStatus).integer(headers, runtime);
    // Envoy sends 200 with a gRPC status even to a client that does not speak gRPC.
    if (grpc) return new LocalReply(200, body, { ...options, grpcStatus: status ?? code });
    return new LocalReply(isHttpStatus(status) ? status : code, body, options);
  });
}

function parseAbortStatus(proto: AbortProto): Fault<AbortStatus> {
  if (proto.header_abort === undefined)
    return fixed(abortStatus(proto.http_status, proto.grpc_status), proto.percentage);
  const header = "x-envoy-fault-abort-request";
  return requested(
    header,
    (headers) => abortStatus(numberIn(headers, header), numberIn(headers, "x-envoy-fault-abort-grpc-request")),
    proto.percentage,
  );
}

export function parseFaultSettings(
  proto: Message<"envoy.extensions.filters.http.fault.v3.HTTPFault">,
  at: FieldPath,
): FaultSettings {
  const keys = faultKeys(proto);
  const maxActive = proto.max_active_faults ?? Number.POSITIVE_INFINITY;
  return {
    delayMs:
      proto.delay &&
      tuned(
        parseDelay(proto.delay),
        keys.delayPercent,
        (ms, headers, runtime) => (keys.delayMs.duration(headers, runtime) ?? ms) || undefined,
      ),
    abort: proto.abort && parseAbort(proto.abort, keys),
    kibPerSecond:
      proto.response_rate_limit &&
      tuned(parseRateLimit(proto.response_rate_limit), keys.rateLimitPercent, (rate) => rate),
    cluster: proto.upstream_cluster,
    nodes: new Set(proto.downstream_nodes?.map(toWireText)),
    headers: at.each("headers", proto.headers, parseHeaderMatcher),
    maxActive: (runtime) => runtime.integer(keys.maxActive) ?? maxActive,
    metadata: proto.filter_metadata,
  };
}
