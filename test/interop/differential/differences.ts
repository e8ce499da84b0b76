import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT } from "../support/paths.ts";
import { updateAt } from "./dotted-path.ts";
import type { Request } from "./scenario.ts";

const LISTINGS = readFileSync(join(ROOT, "docs/envoy-differences.md"), "utf8");

export function expectListed(id) {
  if (!LISTINGS.includes(`\`${id}\``)) throw new Error(`docs/envoy-differences.md does not name \`${id}\``);
}

/** Exactly what Nuncio must show, given what Envoy showed. */
export function expectedOfNuncio(ofEnvoy, { differs = [] }: Request) {
  const expected = structuredClone(ofEnvoy);
  for (const { id, nuncio } of [differs].flat()) {
    expectListed(id);
    const before = structuredClone(expected);
    if (typeof nuncio === "function") nuncio(expected);
    else for (const [path, value] of Object.entries(nuncio)) updateAt(expected, path, () => structuredClone(value));
    expect(expected, `${id} marks no difference`).not.toEqual(before);
  }
  return expected;
}
