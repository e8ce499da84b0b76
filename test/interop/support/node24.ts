import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { CACHE } from "./paths.ts";

const PACKAGE = `node-${process.platform}-${process.arch}`;

/** The path of a Node 24 binary, which the first call installs from npm. */
export function node24(): string {
  const folder = join(CACHE, "node-24");
  const binary = join(folder, "node_modules", PACKAGE, "bin", "node");
  if (existsSync(binary)) return binary;

  // The rename is atomic, so a parallel run never starts a half-written binary.
  const partial = `${folder}.${process.pid}`;
  mkdirSync(partial, { recursive: true });
  try {
    const flags = ["--prefix", partial, "--no-save", "--ignore-scripts", "--no-audit", "--no-fund"];
    execFileSync("npm", ["install", ...flags, `${PACKAGE}@24`], { stdio: "inherit" });
    renameSync(partial, folder);
  } catch (error) {
    rmSync(partial, { recursive: true, force: true });
    if (!existsSync(binary)) throw error;
  }
  return binary;
}
