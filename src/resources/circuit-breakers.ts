import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export type RoutePriority = "DEFAULT" | "HIGH";

export interface Thresholds {
  readonly connections: number;
  readonly connectionsPerHost: number;
  readonly pendingRequests: number;
  readonly requests: number;
  readonly pools: number;
  /** Retries at once. With a budget, the number that is allowed however few requests there are. */
  readonly retries: number;
  /** Retries at once, as a share of the active and pending requests. 0 without a budget. */
  readonly retryPercent: number;
}

export type CircuitLimits = Readonly<Record<RoutePriority, Thresholds>>;

type BreakersProto = Message<"envoy.config.cluster.v3.CircuitBreakers">;

export const circuitBreakersSupport: SupportTable = {
  "envoy.config.cluster.v3.CircuitBreakers": { implemented: ["thresholds", "per_host_thresholds"] },
  "envoy.config.cluster.v3.CircuitBreakers.Thresholds": {
    implemented: [
      "priority",
      "max_connections",
      "max_pending_requests",
      "max_requests",
      "max_retries",
      "retry_budget",
      "max_connection_pools",
    ],
    inert: { track_remaining: "it only affects stats" },
  },
  "envoy.config.cluster.v3.CircuitBreakers.Thresholds.RetryBudget": {
    implemented: ["budget_percent", "min_retry_concurrency"],
  },
};

const DEFAULTS: Thresholds = Object.freeze({
  connections: 1024,
  connectionsPerHost: Infinity,
  pendingRequests: 1024,
  requests: 1024,
  pools: Infinity,
  retries: 3,
  retryPercent: 0,
});
const DEFAULT_BUDGET_PERCENT = 20;

export const DEFAULT_LIMITS: CircuitLimits = Object.freeze({ DEFAULT: DEFAULTS, HIGH: DEFAULTS });

export function parseCircuitBreakers(proto: BreakersProto | undefined, at: FieldPath): CircuitLimits {
  if (proto === undefined) return DEFAULT_LIMITS;
  at.each("per_host_thresholds", proto.per_host_thresholds, (entry, entryAt) => {
    const others = [
      "max_pending_requests",
      "max_requests",
      "max_retries",
      "max_connection_pools",
      "retry_budget",
    ] as const;
    const other = others.find((field) => entry[field] !== undefined);
    if (other !== undefined) throw entryAt.field(other).error("cannot be set per host: only max_connections can");
  });
  return { DEFAULT: thresholdsOf(proto, "DEFAULT"), HIGH: thresholdsOf(proto, "HIGH") };
}

/** The first entry of a priority counts. */
function thresholdsOf(proto: BreakersProto, wanted: RoutePriority): Thresholds {
  const matches = ({ priority = "DEFAULT" }: Readonly<{ priority?: RoutePriority }>): boolean => priority === wanted;
  const own = proto.thresholds?.find(matches);
  const perHost = proto.per_host_thresholds?.find(matches);
  if (own === undefined && perHost === undefined) return DEFAULTS;
  const budget = own?.retry_budget;
  const percent = budget?.budget_percent ? (budget.budget_percent.value ?? 0) : DEFAULT_BUDGET_PERCENT;
  return {
    connections: own?.max_connections ?? DEFAULTS.connections,
    connectionsPerHost: perHost?.max_connections ?? DEFAULTS.connectionsPerHost,
    pendingRequests: own?.max_pending_requests ?? DEFAULTS.pendingRequests,
    requests: own?.max_requests ?? DEFAULTS.requests,
    pools: own?.max_connection_pools ?? DEFAULTS.pools,
    retries: (budget ? budget.min_retry_concurrency : own?.max_retries) ?? DEFAULTS.retries,
    retryPercent: budget ? percent : 0,
  };
}
