import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { ROOT } from "../../test/interop/support/paths.ts";
import { measure, type Samples } from "./measure.ts";
import { writePage } from "./page.ts";
import { BENCH_CACHE } from "./peers.ts";
import { chooseCores } from "./proc.ts";
import { describeConditions, saveResults } from "./results.ts";
import type { Row } from "./row.ts";
import { CONNECTION_ROWS } from "./rows/connections.ts";
import { DOOR_ROWS } from "./rows/doors.ts";
import { DUMP_ROW } from "./rows/dump.ts";
import { MESH_ROWS } from "./rows/mesh.ts";
import { REQUEST_ROWS } from "./rows/requests.ts";
import { START_UP_ROW } from "./rows/start-up.ts";
import { terminalSummary } from "./summary.ts";

const ROWS: Row[] = [...REQUEST_ROWS, ...CONNECTION_ROWS, ...DOOR_ROWS, ...MESH_ROWS, DUMP_ROW, START_UP_ROW];

interface Flags {
  rows?: Row[];
  rounds: number;
  seconds: number;
  only?: string[];
  dist?: string;
  nodeArg?: string[];
  write?: boolean;
}

function count(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("It must be a whole number above 0.");
  return Number(text);
}

function rowNamed(name: string): Row {
  const row = ROWS.find((candidate) => candidate.name === name);
  if (!row) throw new InvalidArgumentError(`The rows are ${ROWS.map((known) => known.name).join(", ")}.`);
  return row;
}

const programOf = (contender: { name: string }): string => contender.name.toLowerCase().replace(/ .*/, "");

function programNamed(name: string): string {
  const programs = new Set(ROWS.flatMap((row) => row.contenders.map(programOf)));
  if (!programs.has(name)) throw new InvalidArgumentError(`The programs are ${[...programs].join(", ")}.`);
  return name;
}

const command = new Command("npm run bench --")
  .description("Measures Nuncio against Envoy, nginx, http-proxy-3, undici and grpc-js-xds. See docs/performance.md.")
  .option("--rows <a,b>", "run only these rows", (text) => text.split(",").map(rowNamed))
  .option("--rounds <n>", "rounds in each row", count, 3)
  .option("--seconds <n>", "seconds of load in each round", count, 2)
  .option("--only <a,b>", "run only these programs, such as nuncio", (text) => text.split(",").map(programNamed))
  .option("--dist <dir>", "measure this build (the folder that holds cli/main.js) and skip building")
  .option(
    "--node-arg <arg>",
    "pass to Nuncio's Node, repeatable; --node-arg=--cpu-prof writes to .cache/bench",
    (arg, args: string[] = []) => [...args, arg],
  )
  .addOption(
    new Option("--write", "save the results, and rewrite the figures and chart in docs/").conflicts([
      "only",
      "nodeArg",
    ]),
  )
  .addHelpText("after", `\nRows:\n${ROWS.map((row) => `  ${row.name.padEnd(13)}${row.title}`).join("\n")}`);
const flags = command.parse().opts<Flags>();

mkdirSync(BENCH_CACHE, { recursive: true });
if (!flags.dist) execFileSync("npm", ["run", "--silent", "build"], { cwd: ROOT, stdio: "inherit" });
const cores = chooseCores();
const dist = flags.dist ? resolve(flags.dist) : join(ROOT, "dist");
const settings = { seconds: flags.seconds, dist, nodeArgs: flags.nodeArg ?? [], cores };
// This process must stay off the proxy's core too.
execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", cores.load, String(process.pid)]);
// Dying of a signal would skip the exit hook that ends the children.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1));

const measured = new Map<string, Samples>();
for (const row of flags.rows ?? ROWS) {
  const contenders = row.contenders.filter((contender) => flags.only?.includes(programOf(contender)) ?? true);
  if (contenders.length === 0) continue;
  console.log(`\n${row.name}: ${row.title}`);
  try {
    const samples = await measure(contenders, flags.rounds, settings);
    measured.set(row.name, samples);
    console.log(terminalSummary(row, samples));
  } catch (error) {
    console.error(`  failed: ${error instanceof Error ? error.message : error}`);
    process.exitCode = 1;
  }
}

if (flags.write && measured.size > 0) {
  const conditions = describeConditions(flags.rounds, flags.seconds);
  writePage(saveResults(ROWS, measured, conditions));
}
