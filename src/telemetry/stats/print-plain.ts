import { type Distribution, percentile, sampleCount } from "./histogram.ts";
import { type Section, statsIn } from "./report.ts";

const PERCENTILES = [0, 25, 50, 75, 90, 95, 99, 99.5, 99.9, 100];

/** One string for each section, of its numbers or of its histograms. */
function* printEach<Kind extends "number" | "object">(
  report: readonly Section[],
  kind: Kind,
  print: (name: string, value: Kind extends "number" ? number : Distribution) => string,
  separator = "",
): Iterable<string> {
  let lead = "";
  for (const section of report) {
    const stats = statsIn(section).filter(([, value]) => typeof value === kind);
    if (stats.length === 0) {
      yield "";
      continue;
    }
    stats.sort(([a], [b]) => (a < b ? -1 : 1));
    const { prefix } = section.scope;
    yield lead +
      stats.map(([name, value]) => print(prefix + name, value as Parameters<typeof print>[1])).join(separator);
    lead = separator;
  }
}

export function* printText(report: readonly Section[]): Iterable<string> {
  yield* printEach(report, "number", (name, value) => `${name}: ${value}\n`);
  yield* printEach(report, "object", (name, value) => {
    if (sampleCount(value) === 0) return `${name}: No recorded values\n`;
    return `${name}: ${PERCENTILES.map((percent) => `P${percent}(nan,${percentile(value, percent)})`).join(" ")}\n`;
  });
}

export function* printJson(report: readonly Section[]): Iterable<string> {
  let lead = "";
  yield '{"stats":[';
  for (const text of printEach(report, "number", (name, value) => JSON.stringify({ name, value }), ",")) {
    if (text !== "") lead = ",";
    yield text;
  }
  let opened = false;
  for (const text of printEach(report, "object", quantilesJson, ",")) {
    if (text !== "" && !opened) {
      yield `${lead}{"histograms":{"supported_quantiles":${JSON.stringify(PERCENTILES)},"computed_quantiles":[`;
      opened = true;
    }
    yield text;
  }
  yield opened ? "]}}]}" : "]}";
}

function quantilesJson(name: string, value: Distribution): string {
  const empty = sampleCount(value) === 0;
  const values = PERCENTILES.map((percent) => ({
    cumulative: empty ? null : percentile(value, percent),
    interval: null,
  }));
  return JSON.stringify({ name, values });
}
