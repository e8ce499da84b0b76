import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { CACHE } from "./paths.ts";

/** The path of a Node 24 binary: `NUNCIO_NODE24`, or conda-forge's build, which the first call installs. */
export function node24(): string {
  if (process.env.NUNCIO_NODE24) return process.env.NUNCIO_NODE24;
  const folder = join(CACHE, "nodejs-24");
  const binary = join(folder, "bin", "node");
  if (existsSync(binary)) return binary;

  // The rename is atomic, so a parallel run never starts a half-written binary.
  const partial = `${folder}.${process.pid}`;
  mkdirSync(CACHE, { recursive: true });
  try {
    const flags = ["--yes", "--quiet", "--prefix", partial, "--override-channels", "--channel", "conda-forge"];
    execFileSync("micromamba", ["create", ...flags, "nodejs=24"], { stdio: "inherit" });
    renameSync(partial, folder);
  } catch (cause) {
    rmSync(partial, { recursive: true, force: true });
    if (!existsSync(binary)) {
      throw new Error("micromamba is missing or could not install Node 24; NUNCIO_NODE24 can name a binary", { cause });
    }
  }
  return binary;
}
