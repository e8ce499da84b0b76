import { mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { Child } from "../../interop/support/child.ts";
import { send } from "../../support/http.ts";
import { until } from "../../support/until.ts";
import { ISTIOD, istioEnvironment } from "./programs.ts";

export const XDS_PORT = 15010;
const HTTP_PORT = 15014;

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-istio-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function resource(kind, name, spec, namespace = "demo") {
  const group = /Auth/.test(kind) ? "security.istio.io/v1" : "networking.istio.io/v1";
  const apiVersion = kind === "EnvoyFilter" ? "networking.istio.io/v1alpha3" : group;
  return { apiVersion, kind, metadata: { name, namespace }, spec };
}

/** Runs istiod until the test ends, with its default settings but for the mesh config in `mesh`. */
export async function startIstiod(resources, mesh = {}) {
  const home = temporaryFolder();
  const config = join(home, "config");
  mkdirSync(config);
  /** Replaces all of the config. The caller waits for the effect. */
  const apply = (next) => {
    writeFileSync(join(home, "next"), next.map((one) => stringify(one)).join("---\n"));
    renameSync(join(home, "next"), join(config, "all.yaml"));
  };
  apply(resources);
  const meshFile = join(home, "mesh.yaml");
  writeFileSync(meshFile, stringify(mesh));
  const flags = ["-config-dir", config, "-mesh-config", meshFile];
  const child = new Child(ISTIOD, flags, { cwd: home, env: istioEnvironment(home) });
  await until(async () => !child.running || (await send(HTTP_PORT, { path: "/ready" })).status === 200, 60_000);
  if (!child.running) throw new Error(`istiod did not start: ${child.stdout}${child.stderr}`);
  return {
    apply,
    child,
    /** The NACKs that istiod has logged. */
    nacks: () => child.stdout.split("\n").filter((line) => line.includes("ACK ERROR")),
  };
}
