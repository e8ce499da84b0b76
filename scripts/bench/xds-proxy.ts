import { join } from "node:path";
import { stringify } from "yaml";
import { installEnvoy } from "../../test/interop/support/envoy.ts";
import { statusOf } from "./client.ts";
import type { Program } from "./program.ts";
import type { Rig } from "./rig.ts";
import { loopback } from "./static-config.ts";

export type XdsProgram = "Nuncio" | "Envoy";

export interface XdsOptions {
  flags?: string[];
  nodeArgs?: string[];
  unpinned?: boolean;
  yaml?: boolean;
  /** Each question costs the proxy some time, so a long start is asked less often. */
  pollMs?: number;
}

export interface XdsProxy {
  program: Program;
  adminPort: number;
  readyMs: number;
}

/** Resolves once /ready answers 200. */
export async function startXdsProxy(
  rig: Rig,
  which: XdsProgram,
  config: object,
  options: XdsOptions = {},
): Promise<XdsProxy> {
  const { flags = [], nodeArgs = [], unpinned, yaml, pollMs } = options;
  const adminPort = await rig.freePort();
  const bootstrap = { ...config, admin: { address: loopback(adminPort) } };
  const file = yaml
    ? rig.write("bootstrap.yaml", stringify(bootstrap, { aliasDuplicateObjects: false }))
    : rig.write("bootstrap.json", JSON.stringify(bootstrap));
  const args = ["-c", file, "--log-level", "error", ...flags];
  const cores = unpinned ? "both" : "proxy";
  const node = [process.execPath, ...rig.settings.nodeArgs, ...nodeArgs];
  // Nuncio gets a signal that lets Node write its profiles.
  const program =
    which === "Nuncio"
      ? rig.start([...node, join(rig.settings.dist, "cli/main.js"), ...args], cores, "SIGINT")
      : rig.start([installEnvoy(), "--disable-hot-restart", "--concurrency", "1", ...args], cores);
  await program.until("it was ready", async () => (await statusOf(adminPort, "/ready")) === 200, pollMs);
  return { program, adminPort, readyMs: performance.now() - program.startedAt };
}
