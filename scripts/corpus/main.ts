// Writes the counts into docs/support.md. With --list, prints every refusal instead.
import { writeSupportPage } from "../support-page.ts";
import { compareOnCorpus } from "./compare.ts";
import { corpusSection, shortfalls } from "./report.ts";

const outcomes = await compareOnCorpus();
const corpus = corpusSection(outcomes);
if (process.argv.includes("--list")) {
  for (const { folder, name, envoy, refusal } of outcomes) {
    if (!envoy.accepted) console.log(`${folder}/${name}: Envoy: ${envoy.detail.trim().split("\n").at(-1)}`);
    if (refusal) console.log(`${folder}/${name}: Nuncio: ${refusal.message}`);
  }
} else {
  writeSupportPage({ corpus });
}
console.log(corpus);
for (const problem of shortfalls(outcomes)) {
  console.error(problem);
  process.exitCode = 1;
}
