import { BUCKET_BOUNDS, type Distribution } from "./histogram.ts";
import { kindOf, totalOf } from "./kinds.ts";
import type { Section } from "./report.ts";

const SECTIONS_PER_CHUNK = 32;

interface Member {
  readonly section: Section;
  readonly labels: string;
}

/** The scopes whose stats differ only in their labels. */
interface Family {
  readonly members: Member[];
  readonly kinds: Map<string, ReturnType<typeof kindOf>>;
}

/** One stat of a family, with the label that it gets from its own name. */
type Variant = Readonly<{ name: string; label: string }>;

/** The format wants all the samples of one metric together, so each family is walked once for each of its stats. */
export function* printPrometheus(report: readonly Section[]): Iterable<string> {
  const families = new Map<string, Family>();
  for (const section of report) {
    const { family: path, labels } = section.scope;
    const family: Family = families.get(path) ?? { members: [], kinds: new Map() };
    families.set(path, family);
    family.members.push({ section, labels: labels.map(([name, value]) => `${name}="${escaped(value)}"`).join(",") });
    for (const part of section.parts) {
      for (const name in part) if (!family.kinds.has(name)) family.kinds.set(name, kindOf(name, part[name] ?? 0));
    }
    yield "";
  }
  const declared = new Set<string>();
  for (const [path, { members, kinds }] of families) {
    for (const [metric, variants] of metricsOf(path, kinds.keys())) {
      if (!declared.has(metric)) yield `# TYPE ${metric} ${kinds.get(variants[0]?.name ?? "")}\n`;
      declared.add(metric);
      for (let from = 0; from < members.length; from += SECTIONS_PER_CHUNK) {
        yield printSamples(metric, variants, members.slice(from, from + SECTIONS_PER_CHUNK));
      }
    }
  }
}

function metricsOf(path: string, names: Iterable<string>): Map<string, Variant[]> {
  const metrics = new Map<string, Variant[]>();
  for (const name of [...names].sort()) {
    const [, stem = name, code, codeClass] = /^(.*_rq)_(?:(\d{3})|(\d)xx)$/.exec(name) ?? [];
    const metric = `envoy_${path}${stem}${codeClass ? "_xx" : ""}`.replace(/\W/g, "_");
    const label = code ? `envoy_response_code="${code}"` : codeClass && `envoy_response_code_class="${codeClass}"`;
    metrics.set(metric, [...(metrics.get(metric) ?? []), { name, label: label ?? "" }]);
  }
  return metrics;
}

function printSamples(metric: string, variants: readonly Variant[], members: readonly Member[]): string {
  let text = "";
  for (const { section, labels } of members) {
    for (const { name, label } of variants) {
      const value = totalOf(section.parts, name);
      if (typeof value === "number") text += `${metric}{${joined(label, labels)}} ${value}\n`;
      else if (value !== undefined) text += printHistogram(metric, labels, value);
    }
  }
  return text;
}

function printHistogram(metric: string, labels: string, { counts, sum }: Distribution): string {
  let text = "";
  let total = 0;
  for (const [bucket, count] of counts.entries()) {
    total += count;
    text += `${metric}_bucket{${joined(labels, `le="${BUCKET_BOUNDS[bucket] ?? "+Inf"}"`)}} ${total}\n`;
  }
  return `${text}${metric}_sum{${labels}} ${sum}\n${metric}_count{${labels}} ${total}\n`;
}

function joined(a: string, b: string): string {
  return a === "" || b === "" ? a + b : `${a},${b}`;
}

function escaped(value: string): string {
  return value.replace(/["\\]/g, "\\$&");
}
