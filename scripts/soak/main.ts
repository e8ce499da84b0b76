import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join, resolve } from "node:path";
import { InvalidArgumentError, Option, program } from "commander";
import { ROOT } from "../../test/interop/support/paths.ts";
import { BENCH_CACHE } from "../bench/peers.ts";
import { chooseCores } from "../bench/proc.ts";
import { Rig } from "../bench/rig.ts";
import type { Finding } from "./finding.ts";
import { idleConnections } from "./idle-connections.ts";
import { largeBody } from "./large-body.ts";
import { mixedTraffic } from "./mixed.ts";

const PARTS = { mixed: mixedTraffic, body: largeBody, idle: idleConnections };
const PAGE = join(ROOT, "docs/reliability.md");

type Part = keyof typeof PARTS;

function parseMinutes(text: string): number {
  if (!(Number(text) >= 1 && Number(text) <= 1440)) throw new InvalidArgumentError("It must be from 1 to 1440.");
  return Number(text);
}

function section({ title, figures, misses }: Finding): string {
  const verdict = misses.length === 0 ? "Passed" : "**Missed**";
  const conditions = `${verdict} on Node ${process.versions.node} with ${availableParallelism()} cores.`;
  const list = misses.map((miss) => `- ${miss}`).join("\n");
  return [`### ${title}`, ...figures, conditions, list].filter(Boolean).join("\n\n");
}

function writeSection(part: Part, text: string): void {
  const [opening, closing] = [`<!-- ${part}: written by \`npm run soak\` -->`, `<!-- end of ${part} -->`];
  const page = readFileSync(PAGE, "utf8");
  const [start, end] = [page.indexOf(opening), page.indexOf(closing)];
  if (start < 0 || end < start) throw new Error(`${PAGE} needs the lines ${opening} and ${closing}`);
  writeFileSync(PAGE, `${page.slice(0, start)}${opening}\n\n${text}\n\n${page.slice(end)}`);
}

const options = program
  .name("npm run soak --")
  .option("--minutes <minutes>", "how long the mixed traffic runs", parseMinutes, 10)
  .addOption(new Option("--parts <parts...>", "what to run").choices(Object.keys(PARTS)).default(Object.keys(PARTS)))
  .option("--dist <folder>", "a built dist/ folder to run, in place of building one")
  .option("--write", "put the figures into docs/reliability.md")
  .parse()
  .opts<{ minutes: number; parts: Part[]; dist?: string; write?: boolean }>();

if (!options.dist) execFileSync("npm", ["run", "--silent", "build"], { cwd: ROOT, stdio: "inherit" });
mkdirSync(BENCH_CACHE, { recursive: true });
const dist = resolve(options.dist ?? join(ROOT, "dist"));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

for (const part of options.parts) {
  const rig = new Rig({ seconds: options.minutes * 60, dist, nodeArgs: [], cores: chooseCores() });
  process.on("exit", () => rig.abandon());
  console.error(`Running ${part}`);
  const finding = await PARTS[part](rig);
  await rig.close();
  console.log(`${section(finding)}\n`);
  if (options.write) writeSection(part, section(finding));
  if (finding.misses.length > 0) process.exitCode = 1;
}
