import { addDistributions, sampleCount } from "./histogram.ts";
import type { Value, Values } from "./scope.ts";

interface Gauge {
  /** What several processes' values come to. Absent for their sum. */
  readonly merge?: (a: number, b: number) => number;
  /** A gauge at zero has been used if this counter has. Absent for one that is in use from the start. */
  readonly witness?: string;
}

const PLAIN_GAUGES = [
  "active_clusters",
  "warming_clusters",
  "total_listeners_active",
  "total_listeners_warming",
  "total_listeners_draining",
  "workers_started",
  "connected_state",
  "state",
  "live",
  "uptime",
  "concurrency",
  "memory_allocated",
  "memory_heap_size",
  "memory_physical_size",
  "buffered_bytes",
  "refusing_requests",
  "refusing_connections",
];

const BREAKER_GAUGES = ["cx_open", "cx_pool_open", "rq_open", "rq_pending_open", "rq_retry_open"] as const;

/** Every other number is a counter. */
const GAUGES: ReadonlyMap<string, Gauge> = new Map<string, Gauge>([
  ...PLAIN_GAUGES.map((name): [string, Gauge] => [name, {}]),
  ...["downstream_cx", "downstream_rq", "upstream_cx", "upstream_rq", "upstream_rq_pending"].map(
    (name): [string, Gauge] => [`${name}_active`, { witness: `${name}_total` }],
  ),
  ...["default", "high"].flatMap((priority) =>
    BREAKER_GAUGES.map((name): [string, Gauge] => [
      `circuit_breakers.${priority}.${name}`,
      { merge: Math.max, witness: "upstream_cx_total" },
    ]),
  ),
  ["membership_total", { merge: Math.max }],
  ["membership_healthy", { merge: Math.min }],
  ["membership_degraded", { merge: Math.max }],
  ["health_check.healthy", { merge: Math.min }],
  ["outlier_detection.ejections_active", { merge: Math.max, witness: "outlier_detection.ejections_enforced_total" }],
]);

export function kindOf(name: string, value: Value): "counter" | "gauge" | "histogram" {
  if (typeof value !== "number") return "histogram";
  return GAUGES.has(name) ? "gauge" : "counter";
}

/** What one stat comes to over the readings of a scope. */
export function totalOf(parts: readonly Values[], name: string): Value | undefined {
  let total: Value | undefined;
  for (const { [name]: value } of parts) {
    if (total === undefined) total = value;
    else if (typeof total === "number" && typeof value === "number") {
      total = GAUGES.get(name)?.merge?.(total, value) ?? total + value;
    } else if (typeof total === "object" && typeof value === "object") total = addDistributions(total, value);
  }
  return total;
}

export function isUsed(parts: readonly Values[], name: string, value: Value): boolean {
  if (typeof value !== "number") return sampleCount(value) > 0;
  if (value !== 0) return true;
  const gauge = GAUGES.get(name);
  return gauge !== undefined && (gauge.witness === undefined || Boolean(totalOf(parts, gauge.witness)));
}
