// Builds what the suite needs, then runs it in a network namespace that has only loopback.
import { execFileSync, spawnSync } from "node:child_process";
import { ROOT } from "../interop/support/paths.ts";
import { buildIstio } from "./support/programs.ts";

buildIstio();
if (process.env.NUNCIO_DIST === undefined) execFileSync("npm", ["run", "--silent", "build"], { stdio: "inherit" });

const asRoot = process.getuid() === 0 ? [] : ["--map-root-user"];
const script = 'ip link set lo up && exec npx vitest run --config test/istio/vitest.config.ts "$@"';
const { status, error } = spawnSync(
  "unshare",
  ["--net", ...asRoot, "sh", "-c", script, "sh", ...process.argv.slice(2)],
  {
    cwd: ROOT,
    stdio: "inherit",
  },
);
if (error) console.error(`the Istio suite needs Linux, with unshare and ip: ${error.message}`);
process.exitCode = status ?? 1;
