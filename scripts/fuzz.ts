/** `npm run fuzz`: runs every test that draws on the fuzz budget, for longer and with a fresh seed. */
import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

const seed = process.env.NUNCIO_FUZZ_SEED || String(randomInt(1, 1_000_000_000));
const scale = process.env.NUNCIO_FUZZ_SCALE || "20";
const filters = process.argv.slice(2);

const files = readdirSync("test", { recursive: true, encoding: "utf8" })
  .map((name) => join("test", name))
  .filter((file) => file.endsWith(".test.ts") && readFileSync(file, "utf8").includes('/budget.ts"'))
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)));
if (files.length === 0) {
  console.error(`No fuzzer matches ${filters.join(" or ")}`);
  process.exit(1);
}

const replay = ["Replay with:", `NUNCIO_FUZZ_SEED=${seed} NUNCIO_FUZZ_SCALE=${scale} npm run fuzz --`, ...filters];
console.log(replay.join(" "));
const { status } = spawnSync(
  "npx",
  ["vitest", "run", "--project=unit", `--testTimeout=${30_000 * Number(scale)}`, ...files],
  { stdio: "inherit", env: { ...process.env, NUNCIO_FUZZ_SEED: seed, NUNCIO_FUZZ_SCALE: scale } },
);
if (status !== 0) console.error(replay.join(" "));
process.exitCode = status ?? 1;
