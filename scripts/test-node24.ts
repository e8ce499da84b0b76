// Runs `npm test` on Node 24. Arguments go to Vitest.
import { spawnSync } from "node:child_process";
import { delimiter, dirname } from "node:path";
import { node24 } from "../test/interop/support/node24.ts";

// First on the path, so that npm, Vitest and whatever a test starts as `node` are all Node 24.
const env = { ...process.env, PATH: `${dirname(node24())}${delimiter}${process.env.PATH}` };
const { status } = spawnSync("npm", ["test", "--", ...process.argv.slice(2)], { env, stdio: "inherit" });
process.exitCode = status ?? 1;
