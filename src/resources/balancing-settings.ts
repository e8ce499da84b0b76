import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

const COMMON = "envoy.extensions.load_balancing_policies.common.v3";
const DEFAULT_MIN_WEIGHT_PERCENT = 10;
const NO_LOCAL_CLUSTER = "zone-aware routing needs a local cluster, and there is none";
const SLOW_START = { implemented: ["slow_start_window", "aggression", "min_weight_percent"] } as const;

/** A number that a runtime value may replace. */
export type Tunable = Readonly<{ value: number; runtimeKey: string | undefined }>;

export interface SlowStart {
  readonly windowMs: number;
  readonly aggression: Tunable;
  /** The least part of its weight that a host gets. */
  readonly leastFactor: number;
}

export interface LocalitySettings {
  readonly weighsLocalities: boolean;
  /** A priority in panic gives no host, in place of any host. */
  readonly failsOnPanic: boolean;
}

export const balancingSettingsSupport: SupportTable = {
  "envoy.config.core.v3.RuntimeDouble": { implemented: ["default_value", "runtime_key"] },
  "envoy.config.cluster.v3.Cluster.SlowStartConfig": SLOW_START,
  [`${COMMON}.SlowStartConfig` as const]: SLOW_START,
  "envoy.config.cluster.v3.Cluster.CommonLbConfig.LocalityWeightedLbConfig": { implemented: [] },
  "envoy.config.cluster.v3.Cluster.CommonLbConfig.ZoneAwareLbConfig": {
    implemented: ["fail_traffic_on_panic"],
    inert: { routing_enabled: NO_LOCAL_CLUSTER, min_cluster_size: NO_LOCAL_CLUSTER },
  },
  [`${COMMON}.LocalityLbConfig` as const]: { implemented: ["zone_aware_lb_config", "locality_weighted_lb_config"] },
  [`${COMMON}.LocalityLbConfig.LocalityWeightedLbConfig` as const]: { implemented: [] },
  [`${COMMON}.LocalityLbConfig.ZoneAwareLbConfig` as const]: {
    implemented: ["fail_traffic_on_panic"],
    inert: {
      routing_enabled: NO_LOCAL_CLUSTER,
      min_cluster_size: NO_LOCAL_CLUSTER,
      force_locality_direct_routing: NO_LOCAL_CLUSTER,
      force_local_zone: NO_LOCAL_CLUSTER,
      locality_basis: NO_LOCAL_CLUSTER,
    },
  },
};

/** 1 when absent. */
export function parseTunable(proto: Message<"envoy.config.core.v3.RuntimeDouble"> | undefined): Tunable {
  return { value: proto ? (proto.default_value ?? 0) : 1, runtimeKey: proto?.runtime_key };
}

export function parseSlowStart(
  proto: Message<"envoy.config.cluster.v3.Cluster.SlowStartConfig"> | undefined,
): SlowStart | undefined {
  const windowMs = toMs(proto?.slow_start_window);
  if (!proto || !windowMs) return undefined;
  const percent = proto.min_weight_percent ? (proto.min_weight_percent.value ?? 0) : DEFAULT_MIN_WEIGHT_PERCENT;
  return { windowMs, aggression: parseTunable(proto.aggression), leastFactor: percent / 100 };
}

export function parseLocalitySettings(
  proto: Message<`${typeof COMMON}.LocalityLbConfig`> | undefined,
): LocalitySettings {
  return {
    weighsLocalities: proto?.locality_weighted_lb_config !== undefined,
    failsOnPanic: proto?.zone_aware_lb_config?.fail_traffic_on_panic ?? false,
  };
}
