import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";

/** Bundles the source once for a run. The bundle is what users get, and it starts many times faster than the source. */
export function setup(project) {
  mkdirSync(".cache", { recursive: true });
  const folder = resolve(mkdtempSync(".cache/package-"));
  execFileSync(process.execPath, ["--import", "tsx", "scripts/build.ts", join(folder, "dist")], { stdio: "inherit" });
  cpSync("package.json", join(folder, "package.json"));
  for (const name of ["proto", "examples", "node_modules"]) symlinkSync(resolve(name), join(folder, name));
  project.provide("builtPackage", folder);
  return () => rmSync(folder, { recursive: true });
}
