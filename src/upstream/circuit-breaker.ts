import type { Reset } from "../http/exchange.ts";
import { DEFAULT_LIMITS, type RoutePriority, type Thresholds } from "../resources/circuit-breakers.ts";
import type { PoolContext } from "./connection-pool.ts";

export const OVERFLOW: Reset = Object.freeze({ cause: "overflow" });
/** Envoy answers this one as if there were no host. */
export const POOL_OVERFLOW: Reset = Object.freeze({ cause: "overflow" });

/** What one routing priority of a cluster has in use. The counts outlive a change of the limits. */
export class CircuitBreaker {
  connections = 0;
  pendingRequests = 0;
  requests = 0;
  pools = 0;
  retries = 0;

  constructor(
    private readonly context: PoolContext,
    private readonly priority: RoutePriority,
  ) {}

  get limits(): Thresholds {
    const limits = this.context.config.protection?.limits ?? DEFAULT_LIMITS;
    return this.priority === "HIGH" ? limits.HIGH : limits.DEFAULT;
  }

  get allowsRetry(): boolean {
    const { retries, retryPercent } = this.limits;
    const budget = Math.floor((retryPercent * (this.requests + this.pendingRequests)) / 100);
    return this.retries < Math.max(retries, budget);
  }
}

export function breakerOf(context: PoolContext, priority: RoutePriority): CircuitBreaker {
  context.breakers ??= {};
  context.breakers[priority] ??= new CircuitBreaker(context, priority);
  return context.breakers[priority];
}
