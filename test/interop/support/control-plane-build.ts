import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { CACHE, ROOT } from "./paths.ts";

const SOURCE = join(ROOT, "test/go-control-plane");

/** Returns the binary's path. It is named by a hash of the source, so an edit causes a new build. */
export function buildControlPlane() {
  const hash = createHash("sha256");
  const files = readdirSync(SOURCE).filter((name) => name.endsWith(".go") || name.startsWith("go."));
  for (const name of files.sort()) hash.update(name).update(readFileSync(join(SOURCE, name)));
  const binary = join(CACHE, `go-control-plane-${hash.digest("hex").slice(0, 12)}`);
  if (existsSync(binary)) return binary;

  mkdirSync(CACHE, { recursive: true });
  // The rename is atomic, so a parallel run never starts a half-written binary.
  const partial = `${binary}.${process.pid}`;
  execFileSync("go", ["build", "-o", partial, "."], { cwd: SOURCE, stdio: "inherit" });
  renameSync(partial, binary);
  return binary;
}
