import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseSlowStart, type SlowStart } from "./balancing-settings.ts";

export const REPORTED_WEIGHTS =
  "envoy.extensions.load_balancing_policies.client_side_weighted_round_robin.v3.ClientSideWeightedRoundRobin";

/** Round robin, by weights that come from the load which hosts report in their responses. */
export interface ReportedWeightsPolicy {
  readonly kind: "reported_weights";
  /** How long a host must have been reporting before its weight is used. */
  readonly blackoutMs: number;
  readonly expiryMs: number;
  readonly updateMs: number;
  readonly errorPenalty: number;
  readonly slowStart: SlowStart | undefined;
}

const DEFAULT_BLACKOUT_MS = 10_000;
const DEFAULT_EXPIRY_MS = 180_000;
const DEFAULT_UPDATE_MS = 1000;
const LEAST_UPDATE_MS = 100;

export const reportedWeightsSupport: SupportTable = {
  [REPORTED_WEIGHTS]: {
    implemented: [
      "blackout_period",
      "weight_expiration_period",
      "weight_update_period",
      "error_utilization_penalty",
      "slow_start_config",
    ],
  },
};

export function parseReportedWeights(proto: Message<typeof REPORTED_WEIGHTS>): ReportedWeightsPolicy {
  return {
    kind: "reported_weights",
    blackoutMs: toMs(proto.blackout_period) ?? DEFAULT_BLACKOUT_MS,
    expiryMs: toMs(proto.weight_expiration_period) ?? DEFAULT_EXPIRY_MS,
    updateMs: Math.max(LEAST_UPDATE_MS, toMs(proto.weight_update_period) ?? DEFAULT_UPDATE_MS),
    errorPenalty: proto.error_utilization_penalty ?? 0,
    slowStart: parseSlowStart(proto.slow_start_config),
  };
}
