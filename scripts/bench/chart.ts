import type { MeasuredRow } from "./results.ts";
import { type Verdict, verdicts } from "./summary.ts";

const WIDTH = 940;
const LINE = 20;
const BARS_LEFT = 430;
/** Bars are scaled so that every target falls on one line, this far along. */
const TARGET_LENGTH = 160;
const LONGEST_BAR = 2 * TARGET_LENGTH;
const COLOURS = { met: "#2a7ab0", missed: "#d1603d" };

function text(x: number, y: number, content: string, attributes = ""): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}"${attributes}>${escaped}</text>`;
}

function bar({ target, label, value, figure, bound, outcome }: Verdict, y: number): string[] {
  const full = (value / (target.atMost ?? target.atLeast ?? 1)) * TARGET_LENGTH;
  const length = Math.round(Math.min(full, LONGEST_BAR));
  const colour = outcome === "met" ? COLOURS.met : COLOURS.missed;
  const overflow = `<path d="M${BARS_LEFT + length} ${y - 11}l8 7l-8 7z" fill="${colour}"/>`;
  return [
    text(28, y, label),
    `<rect x="${BARS_LEFT}" y="${y - 11}" width="${length}" height="14" fill="${colour}"/>`,
    ...(full > LONGEST_BAR ? [overflow] : []),
    text(BARS_LEFT + LONGEST_BAR + 16, y, `${figure} (${bound}) ${outcome}`),
  ];
}

/** One bar for each target, grouped by row. */
export function chart(measured: MeasuredRow[]): string {
  const shapes: string[] = [];
  let y = LINE;
  for (const { row, samples } of measured) {
    const bounded = verdicts(row, samples).filter((verdict) => verdict.outcome !== "");
    if (bounded.length === 0) continue;
    y += LINE + 6;
    shapes.push(text(16, y, row.title, ' font-weight="bold"'));
    for (const verdict of bounded) {
      y += LINE;
      shapes.push(...bar(verdict, y));
    }
  }
  const height = y + LINE;
  const targetX = BARS_LEFT + TARGET_LENGTH;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12" fill="#222">`,
    "<title>Each result against its target</title>",
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    ...shapes,
    text(targetX, LINE + 4, "target", ' text-anchor="middle"'),
    `<line x1="${targetX}" y1="${LINE + 10}" x2="${targetX}" y2="${height - 10}" stroke="#222"/>`,
    "</svg>\n",
  ].join("\n");
}
