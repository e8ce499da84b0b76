import { CORPUS_HEADING } from "../support-page.ts";
import { FOLDERS, type Folder } from "./cases.ts";
import type { Outcome } from "./compare.ts";

const TARGET_PERCENT = 80;

const INTRODUCTION = `Written by \`npm run corpus\`, which validates Envoy Gateway's translator output and Envoy's examples with both Envoy and Nuncio. Both get the same bootstrap, with route tables and endpoints inlined, and stand-ins for secrets and host names. No case is run. An accepted case may hold inert config, such as an access logger.
`;

type Counts = Readonly<{ cases: number; envoy: number; both: number; percent: number; nuncioAlone: number }>;

function count(outcomes: readonly Outcome[], folder: Folder): Counts {
  const cases = outcomes.filter((outcome) => outcome.folder === folder);
  const envoy = cases.filter((outcome) => outcome.envoy.accepted).length;
  const nuncio = cases.filter(({ refusal }) => !refusal);
  const both = nuncio.filter((outcome) => outcome.envoy.accepted).length;
  const percent = envoy === 0 ? 0 : Math.floor((100 * both) / envoy);
  return { cases: cases.length, envoy, both, percent, nuncioAlone: nuncio.length - both };
}

/** Each way in which the outcomes miss the target. */
export function shortfalls(outcomes: readonly Outcome[]): string[] {
  const problems = outcomes.flatMap(({ folder, name, envoy, refusal }) => {
    if (!envoy.accepted && !refusal) return [`${folder}/${name}: accepted, but Envoy rejects it: ${envoy.detail}`];
    if (!envoy.accepted || !refusal || refusal.feature) return [];
    return [`${folder}/${name}: the refusal names no missing feature: ${refusal.message}`];
  });
  const { percent } = count(outcomes, "envoy-gateway");
  if (percent < TARGET_PERCENT) problems.push(`envoy-gateway: ${percent}% accepted, of a target of ${TARGET_PERCENT}%`);
  return problems;
}

function featureRows(outcomes: readonly Outcome[]): string[] {
  const blocked = new Map<string, Folder[]>();
  for (const { folder, envoy, refusal } of outcomes) {
    if (envoy.accepted && refusal?.feature)
      blocked.set(refusal.feature, [...(blocked.get(refusal.feature) ?? []), folder]);
  }
  return [...blocked]
    .sort(([a, ofA], [b, ofB]) => ofB.length - ofA.length || (a < b ? -1 : 1))
    .map(([feature, folders]) => {
      const counts = FOLDERS.map((folder) => folders.filter((each) => each === folder).length);
      return `| ${feature.replace(/[\w%]+[._][\w.%]+/g, "`$&`")} | ${counts.join(" | ")} |`;
    });
}

export function corpusSection(outcomes: readonly Outcome[]): string {
  const totals = FOLDERS.map((folder) => {
    const { cases, envoy, both, percent, nuncioAlone } = count(outcomes, folder);
    return `| ${folder} | ${cases} | ${envoy} | ${both} (${percent}%) | ${nuncioAlone} |`;
  });
  return [
    CORPUS_HEADING,
    INTRODUCTION,
    "| Corpus | Cases | Envoy accepts | Of those, Nuncio accepts | Only Nuncio accepts |\n|---|---|---|---|---|",
    ...totals,
    "\nThe cases that only Envoy accepts, by the first feature that Nuncio refuses in each:\n",
    `| Missing feature | ${FOLDERS.join(" | ")} |\n|---|---|---|`,
    ...featureRows(outcomes),
    "",
  ].join("\n");
}
