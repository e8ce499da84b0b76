import { execFileSync } from "node:child_process";
import { buildControlPlane } from "./control-plane-build.ts";
import { FROM_SOURCE, ROOT } from "./paths.ts";

export function setup() {
  buildControlPlane();
  if (!FROM_SOURCE) execFileSync("npm", ["run", "--silent", "build"], { cwd: ROOT, stdio: "inherit" });
}
