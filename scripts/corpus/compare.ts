import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Folder, readCases } from "./cases.ts";
import { type EnvoyVerdict, envoyVerdicts } from "./envoy-verdicts.ts";
import { nuncioRefusal, type Refusal } from "./nuncio-verdict.ts";
import { withStandIns, writeStandInFiles } from "./stand-ins.ts";

export interface Outcome {
  readonly folder: Folder;
  readonly name: string;
  readonly envoy: EnvoyVerdict;
  readonly refusal: Refusal | undefined;
}

/** Validates every case of the corpus with both proxies. */
export async function compareOnCorpus(): Promise<Outcome[]> {
  const corpus = process.env.NUNCIO_CORPUS;
  if (!corpus) throw new Error("set NUNCIO_CORPUS to the folder that holds envoy-gateway/ and envoy-examples/");
  const scratch = mkdtempSync(join(tmpdir(), "nuncio-corpus-"));
  try {
    await writeStandInFiles(scratch);
    const cases = readCases(corpus).map((each) => ({ ...each, bootstrap: withStandIns(each.bootstrap, scratch) }));
    const bootstraps = cases.map(({ bootstrap }) => bootstrap);
    const verdicts = await envoyVerdicts(bootstraps, scratch);
    const outcomes: Outcome[] = [];
    for (const [index, { folder, name, bootstrap }] of cases.entries()) {
      outcomes.push({ folder, name, envoy: verdicts[index], refusal: await nuncioRefusal(bootstrap) });
    }
    return outcomes;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
