import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { CACHE, ROOT } from "./paths.ts";

export function buildControlPlane() {
  return buildGoProgram("go-control-plane");
}

/** Builds a folder of test/. The binary's path holds a hash of the source, so an edit causes a new build. */
export function buildGoProgram(folder) {
  const source = join(ROOT, "test", folder);
  const hash = createHash("sha256");
  const files = readdirSync(source).filter((name) => name.endsWith(".go") || name.startsWith("go."));
  for (const name of files.sort()) hash.update(name).update(readFileSync(join(source, name)));
  const binary = join(CACHE, `${folder}-${hash.digest("hex").slice(0, 12)}`);
  if (existsSync(binary)) return binary;

  mkdirSync(CACHE, { recursive: true });
  // The rename is atomic, so a parallel run never starts a half-written binary.
  const partial = `${binary}.${process.pid}`;
  execFileSync("go", ["build", "-o", partial, "."], { cwd: source, stdio: "inherit" });
  renameSync(partial, binary);
  return binary;
}
