import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

/** `enforcing` is the chance, in percent, that a host that meets the rule is ejected. */
type StreakRule = Readonly<{ length: number; enforcing: number }>;

/** A rule over one interval. It applies when `minimumHosts` have each had `requestVolume` results. */
export type RateRule = Readonly<{
  minimumHosts: number;
  requestVolume: number;
  enforcing: Readonly<{ external: number; local: number }>;
}>;

export interface OutlierConfig {
  readonly intervalMs: number;
  readonly baseEjectionMs: number;
  readonly maxEjectionMs: number;
  readonly jitterMs: number;
  readonly maxEjectionPercent: number;
  readonly alwaysEjectsOne: boolean;
  readonly splitsOrigins: boolean;
  readonly healthCheckReturnsHost: boolean;
  readonly streaks: Readonly<Record<"serverError" | "gateway" | "local", StreakRule>>;
  readonly successRate: RateRule & Readonly<{ deviations: number }>;
  readonly failurePercentage: RateRule & Readonly<{ threshold: number }>;
}

export const outlierSupport: SupportTable = {
  "envoy.config.cluster.v3.OutlierDetection": {
    implemented: [
      "interval",
      "base_ejection_time",
      "max_ejection_time",
      "max_ejection_time_jitter",
      "max_ejection_percent",
      "always_eject_one_host",
      "split_external_local_origin_errors",
      "successful_active_health_check_uneject_host",
      "consecutive_5xx",
      "enforcing_consecutive_5xx",
      "consecutive_gateway_failure",
      "enforcing_consecutive_gateway_failure",
      "consecutive_local_origin_failure",
      "enforcing_consecutive_local_origin_failure",
      "success_rate_minimum_hosts",
      "success_rate_request_volume",
      "success_rate_stdev_factor",
      "enforcing_success_rate",
      "enforcing_local_origin_success_rate",
      "failure_percentage_threshold",
      "failure_percentage_minimum_hosts",
      "failure_percentage_request_volume",
      "enforcing_failure_percentage",
      "enforcing_failure_percentage_local_origin",
    ],
  },
};

export function parseOutlierDetection(
  proto: Message<"envoy.config.cluster.v3.OutlierDetection">,
  at: FieldPath,
): OutlierConfig {
  const baseEjectionMs = toMs(proto.base_ejection_time) ?? 30_000;
  const maxEjectionMs = toMs(proto.max_ejection_time) ?? Math.max(300_000, baseEjectionMs);
  if (maxEjectionMs < baseEjectionMs) throw at.field("max_ejection_time").error("is less than base_ejection_time");
  return {
    intervalMs: Math.max(1, toMs(proto.interval) ?? 10_000),
    baseEjectionMs,
    maxEjectionMs,
    jitterMs: toMs(proto.max_ejection_time_jitter) ?? 0,
    maxEjectionPercent: proto.max_ejection_percent ?? 10,
    alwaysEjectsOne: proto.always_eject_one_host ?? false,
    splitsOrigins: proto.split_external_local_origin_errors ?? false,
    healthCheckReturnsHost: proto.successful_active_health_check_uneject_host ?? true,
    streaks: {
      serverError: { length: proto.consecutive_5xx ?? 5, enforcing: proto.enforcing_consecutive_5xx ?? 100 },
      gateway: {
        length: proto.consecutive_gateway_failure ?? 5,
        enforcing: proto.enforcing_consecutive_gateway_failure ?? 0,
      },
      local: {
        length: proto.consecutive_local_origin_failure ?? 5,
        enforcing: proto.enforcing_consecutive_local_origin_failure ?? 100,
      },
    },
    successRate: {
      minimumHosts: proto.success_rate_minimum_hosts ?? 5,
      requestVolume: proto.success_rate_request_volume ?? 100,
      deviations: (proto.success_rate_stdev_factor ?? 1900) / 1000,
      enforcing: {
        external: proto.enforcing_success_rate ?? 100,
        local: proto.enforcing_local_origin_success_rate ?? 100,
      },
    },
    failurePercentage: {
      minimumHosts: proto.failure_percentage_minimum_hosts ?? 5,
      requestVolume: proto.failure_percentage_request_volume ?? 50,
      threshold: proto.failure_percentage_threshold ?? 85,
      enforcing: {
        external: proto.enforcing_failure_percentage ?? 0,
        local: proto.enforcing_failure_percentage_local_origin ?? 0,
      },
    },
  };
}
