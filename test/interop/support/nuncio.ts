import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { eventually } from "../../support/eventually.ts";
import { Child } from "./child.ts";
import { send } from "./http.ts";
import { FROM_SOURCE } from "./paths.ts";

const ENTRY = FROM_SOURCE ? ["--import", "tsx", "src/cli/main.ts"] : ["dist/cli/main.js"];

/** Writes a file that lasts as long as the current test. */
export function temporaryFile(name: string, content: string) {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-interop-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

/** Runs a command that ends by itself. */
export async function runNuncio(...args: string[]) {
  const child = new Child(process.execPath, [...ENTRY, ...args]);
  return { code: await child.exited, stdout: child.stdout, stderr: child.stderr };
}

/** Starts `nuncio -c bootstrap.yaml`, and waits for its admin port. */
export async function startNuncio(bootstrapYaml: string, adminPort: number, flags: string[] = []) {
  const file = temporaryFile("bootstrap.yaml", bootstrapYaml);
  const envoyFlags = ["-c", file, "--concurrency", "1", "--disable-hot-restart", "-l", "info"];
  const child = new Child(process.execPath, [...ENTRY, ...envoyFlags, ...flags]);
  const admin = (path: string) => send(adminPort, path);
  await eventually(() => child.running && admin("/ready"));
  if (!child.running) throw new Error(`nuncio did not start: ${child.stderr}`);
  return {
    child,
    adminPort,
    admin,
    ready: () => eventually(async () => expect((await admin("/ready")).status).toBe(200)),
    async configDump(query = "") {
      const { status, body } = await admin(`/config_dump?${query}`);
      expect(status, body).toBe(200);
      return JSON.parse(body).configs ?? [];
    },
  };
}
