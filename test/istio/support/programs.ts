import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { CACHE, ROOT } from "../../interop/support/paths.ts";

const SOURCE = join(ROOT, "test/istio/istiod");
const hash = createHash("sha256");
for (const name of readdirSync(SOURCE).sort()) hash.update(readFileSync(join(SOURCE, name)));
const FOLDER = join(CACHE, `istio-${hash.digest("hex").slice(0, 12)}`);

export const ISTIOD = join(FOLDER, "istiod");
export const ISTIOCTL = join(FOLDER, "istioctl");
export const PILOT_AGENT = join(FOLDER, "pilot-agent");
export const NUNCIO = join(process.env.NUNCIO_DIST ?? join(ROOT, "dist"), "cli/main.js");

/** Nothing of the caller's reaches Istio's programs: no kubeconfig, proxy setting or cloud credential. */
export const istioEnvironment = (home, more) => ({
  PATH: process.env.PATH,
  HOME: home,
  CLOUD_PLATFORM: "none",
  ...more,
});

export function buildIstio() {
  if (existsSync(FOLDER)) return;
  const partial = `${FOLDER}.${process.pid}`;
  mkdirSync(partial, { recursive: true });
  const env = { ...process.env, CGO_ENABLED: "0" };
  execFileSync("go", ["build", "-ldflags=-s -w", "-o", partial, ".", "tool"], { cwd: SOURCE, env, stdio: "inherit" });
  renameSync(partial, FOLDER);
}
