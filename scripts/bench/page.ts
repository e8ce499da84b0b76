import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../test/interop/support/paths.ts";
import { chart } from "./chart.ts";
import type { MeasuredRow } from "./results.ts";
import { figures, verdicts } from "./summary.ts";

const PAGE = join(ROOT, "docs/performance.md");
const START = "<!-- figures: written by `npm run bench` -->";
const END = "<!-- end of figures -->";

export function table([heading = [], ...body]: string[][]): string {
  const line = (cells: string[]): string => `| ${cells.join(" | ")} |`;
  return [line(heading), `|${"---|".repeat(heading.length)}`, ...body.map(line)].join("\n");
}

function conditionsOf(measured: MeasuredRow[]): string[] {
  const distinct = [...new Set(measured.map((result) => result.conditions))];
  return distinct.map((conditions) => {
    const names = measured.filter((result) => result.conditions === conditions).map(({ row }) => `\`${row.name}\``);
    return `${distinct.length === 1 ? "Measured" : `${names.join(", ")}: measured`} on ${conditions}.`;
  });
}

function section(measured: MeasuredRow[]): string {
  const targets = measured.flatMap(({ row, samples }) =>
    verdicts(row, samples).map((v, index) => [index === 0 ? row.title : "", v.label, v.figure, v.bound, v.outcome]),
  );
  return [
    ...conditionsOf(measured),
    "![Each result against its target](performance.svg)",
    table([["Work", "Measure", "Result", "Target", ""], ...targets]),
    "Each figure below is the median of the rounds, with the lowest and highest in brackets.",
    ...measured.flatMap(({ row, samples }) => [`### ${row.title} (\`${row.name}\`)`, table(figures(samples))]),
  ].join("\n\n");
}

export function writePage(measured: MeasuredRow[]): void {
  const page = readFileSync(PAGE, "utf8");
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`${PAGE} needs the lines ${START} and ${END}`);
  writeFileSync(PAGE, `${page.slice(0, start)}${START}\n\n${section(measured)}\n\n${page.slice(end)}`);
  writeFileSync(join(ROOT, "docs/performance.svg"), chart(measured));
}
