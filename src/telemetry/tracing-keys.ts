/** The runtime keys that a tracer reads, though no config names them. */
export const TRACING_KEYS = {
  client: "tracing.client_enabled",
  random: "tracing.random_sampling",
  overall: "tracing.global_enabled",
  minSpans: "tracing.opentelemetry.min_flush_spans",
  intervalMs: "tracing.opentelemetry.flush_interval_ms",
} as const;

export function isTracingKey(key: string): boolean {
  return Object.values<string>(TRACING_KEYS).includes(key);
}
