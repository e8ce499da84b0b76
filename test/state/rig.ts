import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { decodeState } from "../../src/runtime/state/state-format.ts";
import { CLI } from "../support/built.ts";
import { until } from "../support/until.ts";

export const NODE = { id: "test", cluster: "test" };

export async function newStateDir() {
  const folder = await mkdtemp(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  return join(folder, "state");
}

export const stateFileIn = (directory) => join(directory, "config.state");

/** The saved resources of one kind, by name. */
export async function savedNames(directory, kind) {
  const groups = decodeState(await readFile(stateFileIn(directory)), NODE);
  return groups
    .filter(({ type }) => type.endsWith(`.${kind}`))
    .flatMap(({ resources }) => [...resources.keys()].sort());
}

export async function startServer(resources, port) {
  const server = await AdsServer.start({ port });
  onTestFinished(() => server.close());
  server.set(resources);
  return server;
}

/** The command in a process of its own, once it has logged that it is ready. */
export async function spawnProxy(bootstrap, ...flags) {
  const args = [CLI, "--config-yaml", JSON.stringify(bootstrap), ...flags];
  const child = spawn(process.execPath, args, { stdio: ["ignore", "ignore", "pipe"] });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
  });
  let log = "";
  child.stderr.on("data", (chunk) => {
    log += chunk;
  });
  await until(() => log.includes('"msg":"ready"') || child.exitCode !== null, 40_000);
  if (child.exitCode !== null) throw new Error(log);
  return { child, exited, log: () => log };
}
