// Checks the imports in src/ against the layer table in docs/architecture.md. Type-only imports count.
import { readdirSync, readFileSync } from "node:fs";
import { posix, sep } from "node:path";

const TABLE = "docs/architecture.md";
const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*"(\.\.?\/[^"]+)"/g;

/** By folder, from 0 at the top. */
function readRows(): Map<string, number> {
  const section = readFileSync(TABLE, "utf8")
    .split(/^## /m)
    .find((text) => text.startsWith("Layers\n"));
  const cells = section?.match(/^\| `[^|]+/gm) ?? [];
  return new Map(cells.flatMap((cell, row) => (cell.match(/[\w-]+(?=\/`)/g) ?? []).map((name) => [name, row])));
}

function folderOf(file: string): string | undefined {
  return /^src\/([^/]+)\//.exec(file)?.[1];
}

function* breachesIn(file: string, rows: Map<string, number>): Generator<string> {
  const folder = folderOf(file);
  // The package's entries lie directly in src/, above every row.
  if (folder === undefined) return;
  const row = rows.get(folder);
  if (row === undefined) {
    yield `${file}: ${folder}/ has no row`;
    return;
  }
  const text = readFileSync(file, "utf8");
  for (const { 1: path = "", index } of text.matchAll(RELATIVE_IMPORT)) {
    const target = posix.join(posix.dirname(file), path);
    if (!target.startsWith("src/") || (rows.get(folderOf(target) ?? "") ?? -1) >= row) continue;
    yield `${file}:${text.slice(0, index).split("\n").length}: ${folder}/ may not import ${target}`;
  }
}

const rows = readRows();
const breaches = readdirSync("src", { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".ts"))
  .flatMap((name) => [...breachesIn(posix.join("src", ...name.split(sep)), rows)]);

if (breaches.length > 0) {
  console.error(`${breaches.join("\n")}\nSee the layer table in ${TABLE}.`);
  process.exitCode = 1;
}
