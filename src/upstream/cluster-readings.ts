import { DEFAULT_LIMITS } from "../resources/circuit-breakers.ts";
import { ClusterStats } from "../telemetry/stats/cluster-stats.ts";
import type { Values } from "../telemetry/stats/scope.ts";
import type { PoolContext } from "./connection-pool.ts";
import type { Host } from "./host.ts";

export function statsOf(context: PoolContext): ClusterStats {
  context.stats ??= new ClusterStats();
  return context.stats;
}

/** Without a context, the zeros of a cluster that has had no use. */
export function readTraffic(context?: PoolContext): Values {
  const values = { ...(context?.stats ?? new ClusterStats()).read() };
  for (const priority of ["DEFAULT", "HIGH"] as const) {
    const breaker = context?.breakers?.[priority];
    const {
      connections = 0,
      pools = 0,
      requests = 0,
      pendingRequests = 0,
      limits = DEFAULT_LIMITS[priority],
    } = breaker ?? {};
    const prefix = `circuit_breakers.${priority.toLowerCase()}`;
    values[`${prefix}.cx_open`] = Number(connections >= limits.connections);
    values[`${prefix}.cx_pool_open`] = Number(pools >= limits.pools);
    values[`${prefix}.rq_open`] = Number(requests >= limits.requests);
    values[`${prefix}.rq_pending_open`] = Number(pendingRequests >= limits.pendingRequests);
    values[`${prefix}.rq_retry_open`] = Number(breaker?.allowsRetry === false);
  }
  return values;
}

/** An endpoint can stand for a host that has yet to be made. */
export function readMembership(
  { config, stats }: PoolContext,
  members: readonly (Pick<Host, "health"> & Partial<Pick<Host, "monitor">>)[],
): Values {
  const count = (test: (member: (typeof members)[number]) => unknown): number => members.filter(test).length;
  const values: Record<string, number> = {
    membership_total: members.length,
    membership_healthy: count(({ health }) => health === "HEALTHY" || health === "UNKNOWN"),
    membership_degraded: count(({ health }) => health === "DEGRADED"),
  };
  if (config.protection?.healthCheck !== undefined) {
    const { success = 0, failure = 0 } = stats?.checks ?? {};
    values["health_check.attempt"] = success + failure;
    values["health_check.success"] = success;
    values["health_check.failure"] = failure;
    values["health_check.healthy"] = count(({ monitor }) => !monitor?.checks?.failing);
  }
  if (config.protection?.outliers !== undefined) {
    values["outlier_detection.ejections_active"] = count(({ monitor }) => monitor?.outliers?.ejected);
    values["outlier_detection.ejections_enforced_total"] = stats?.ejections.enforced ?? 0;
    values["outlier_detection.ejections_overflow"] = stats?.ejections.overflow ?? 0;
  }
  return values;
}
