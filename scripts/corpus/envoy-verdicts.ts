import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { installEnvoy, validateWithEnvoy } from "../../test/interop/support/envoy.ts";
import { CACHE } from "../../test/interop/support/paths.ts";
import type { JsonObject } from "./json.ts";

export type EnvoyVerdict = Readonly<{ accepted: boolean; detail: string }>;

const VERDICTS = join(CACHE, "corpus");

/** Verdicts are kept by the binary's version and the input, in which `folder` differs from run to run. */
export async function envoyVerdicts(bootstraps: readonly JsonObject[], folder: string): Promise<EnvoyVerdict[]> {
  const version = execFileSync(installEnvoy(), ["--version"], { encoding: "utf8" }).split("version:")[1];
  mkdirSync(VERDICTS, { recursive: true });
  const verdicts: EnvoyVerdict[] = [];
  const queue = bootstraps.entries();
  const work = async (): Promise<void> => {
    const own = mkdtempSync(join(folder, "envoy-"));
    for (const [index, bootstrap] of queue) {
      const input = JSON.stringify([version, bootstrap]).replaceAll(folder, "");
      const file = join(VERDICTS, `${createHash("sha256").update(input).digest("hex")}.json`);
      if (!existsSync(file)) {
        const partial = `${file}.${process.pid}.${index}`;
        writeFileSync(partial, JSON.stringify(await validateWithEnvoy(bootstrap, own)));
        renameSync(partial, file);
      }
      verdicts[index] = JSON.parse(readFileSync(file, "utf8"));
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  return verdicts;
}
