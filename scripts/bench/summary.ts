import type { Samples } from "./measure.ts";
import { METRICS, type Metric, type Row, type Target } from "./row.ts";

export interface Verdict {
  target: Target;
  /** What is compared, such as "p99, Nuncio / Envoy". */
  label: string;
  value: number;
  figure: string;
  bound: string;
  outcome: "met" | "missed" | "";
}

function formatNumber(value: number): string {
  return value.toLocaleString(
    "en-US",
    value >= 100 ? { maximumFractionDigits: 0 } : { minimumSignificantDigits: 3, maximumSignificantDigits: 3 },
  );
}

function valuesOf(samples: Samples, contender: string, metric: Metric): number[] {
  return (samples[contender] ?? []).flatMap((sample) => sample[metric] ?? []).sort((a, b) => a - b);
}

/** NaN for no values. */
export function median(sorted: number[]): number {
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

/** A heading, then each contender's medians and ranges. */
export function figures(samples: Samples): string[][] {
  const names = Object.keys(samples);
  const metrics = (Object.keys(METRICS) as Metric[]).filter((m) =>
    names.some((name) => valuesOf(samples, name, m).length),
  );
  const cell = (values: number[]): string => {
    if (values.length === 0) return "";
    const range = ` (${formatNumber(Math.min(...values))}–${formatNumber(Math.max(...values))})`;
    return formatNumber(median(values)) + (values.length > 1 ? range : "");
  };
  return [
    ["", ...metrics.map((metric) => `${METRICS[metric].label}, ${METRICS[metric].unit}`)],
    ...names.map((name) => [name, ...metrics.map((metric) => cell(valuesOf(samples, name, metric)))]),
  ];
}

/** Leaves out the targets whose contenders did not run. */
export function verdicts(row: Row, samples: Samples): Verdict[] {
  return row.targets.flatMap((target): Verdict[] => {
    const { metric, of, to, atMost, atLeast } = target;
    const values = valuesOf(samples, of, metric);
    const value = to ? median(values) / median(valuesOf(samples, to, metric)) : (values.at(-1) ?? Number.NaN);
    if (Number.isNaN(value)) return [];
    const unit = to ? "" : ` ${METRICS[metric].unit}`;
    const label = `${METRICS[metric].label}, ${to ? `${of} / ${to}` : of}`;
    const verdict = { target, label, value, figure: formatNumber(value) + unit };
    if (atMost !== undefined)
      return [{ ...verdict, bound: `≤ ${atMost}${unit}`, outcome: value <= atMost ? "met" : "missed" }];
    if (atLeast !== undefined)
      return [{ ...verdict, bound: `≥ ${atLeast}${unit}`, outcome: value >= atLeast ? "met" : "missed" }];
    return [{ ...verdict, bound: "none", outcome: "" }];
  });
}

function aligned(table: string[][]): string[] {
  const width = (column: number): number => Math.max(...table.map((cells) => cells[column]?.length ?? 0));
  return table.map((cells) => `  ${cells.map((cell, column) => cell.padEnd(width(column))).join("   ")}`.trimEnd());
}

export function terminalSummary(row: Row, samples: Samples): string {
  const targets = verdicts(row, samples).map((v) => [v.label, v.figure, `target ${v.bound}`, v.outcome]);
  return [...aligned(figures(samples)), ...aligned(targets)].join("\n");
}
