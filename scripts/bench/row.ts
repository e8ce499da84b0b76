import type { Rig } from "./rig.ts";

export const METRICS = {
  cpu: { label: "CPU per request", unit: "µs" },
  throughput: { label: "throughput", unit: "req/s" },
  p99: { label: "p99", unit: "ms" },
  ready: { label: "time to ready", unit: "ms" },
  endpointChange: { label: "CPU per endpoint change", unit: "µs" },
  filterChange: { label: "CPU per ECDS change", unit: "µs" },
  stall: { label: "longest stall", unit: "ms" },
  push: { label: "time to apply", unit: "ms" },
  dump: { label: "time to dump", unit: "ms" },
  memory: { label: "memory", unit: "MiB" },
} as const;

export type Metric = keyof typeof METRICS;
export type Sample = Partial<Record<Metric, number>>;
export type Round = () => Promise<Sample>;

export interface Contender {
  /** Its first word is the program, which `--only` selects by. */
  name: string;
  /** Starts and warms up whatever lasts from round to round. */
  prepare(rig: Rig): Promise<Round>;
}

/** Compares the median of `of` with that of `to`. With no `to`, the highest round must keep to the bound. */
export interface Target {
  metric: Metric;
  of: string;
  to?: string;
  /** With neither bound, the figure is only reported. */
  atMost?: number;
  atLeast?: number;
}

export interface Row {
  name: string;
  title: string;
  contenders: Contender[];
  targets: Target[];
}
