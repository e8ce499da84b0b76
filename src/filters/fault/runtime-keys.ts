import type { HeaderMap } from "../../http/header-map.ts";
import type { Message } from "../../schema/message.ts";
import type { RuntimeValues } from "../../telemetry/runtime-values.ts";

/** A runtime key of the fault filter, with its variant for each calling cluster. */
export class FaultKey {
  private readonly key: string;

  constructor(
    private readonly suffix: string,
    configured: string | undefined,
    private readonly perCaller = true,
  ) {
    this.key = configured ?? `fault.http.${suffix}`;
  }

  integer(headers: HeaderMap, runtime: RuntimeValues): number | undefined {
    return runtime.empty ? undefined : runtime.integer(this.callerKey(headers) ?? this.key);
  }

  /** Unlike a status or a percentage, a duration falls back to the general key, as in Envoy. */
  duration(headers: HeaderMap, runtime: RuntimeValues): number | undefined {
    return this.integer(headers, runtime) ?? runtime.integer(this.key);
  }

  chance(headers: HeaderMap, runtime: RuntimeValues): number | undefined {
    return runtime.empty ? undefined : runtime.chance(this.callerKey(headers) ?? this.key);
  }

  private callerKey(headers: HeaderMap): string | undefined {
    const caller = this.perCaller ? headers.get("x-envoy-downstream-service-cluster") : undefined;
    return caller === undefined ? undefined : `fault.http.${caller}.${this.suffix}`;
  }
}

type KeyName = "delayPercent" | "delayMs" | "abortPercent" | "httpStatus" | "grpcStatus" | "rateLimitPercent";

export function faultKeys(
  proto: Message<"envoy.extensions.filters.http.fault.v3.HTTPFault">,
): Readonly<Record<KeyName, FaultKey> & { maxActive: string }> {
  return {
    delayPercent: new FaultKey("delay.fixed_delay_percent", proto.delay_percent_runtime),
    delayMs: new FaultKey("delay.fixed_duration_ms", proto.delay_duration_runtime),
    abortPercent: new FaultKey("abort.abort_percent", proto.abort_percent_runtime),
    httpStatus: new FaultKey("abort.http_status", proto.abort_http_status_runtime),
    grpcStatus: new FaultKey("abort.grpc_status", proto.abort_grpc_status_runtime),
    rateLimitPercent: new FaultKey("rate_limit.response_percent", proto.response_rate_limit_percent_runtime, false),
    maxActive: proto.max_active_faults_runtime ?? "fault.http.max_active_faults",
  };
}
