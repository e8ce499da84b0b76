import { beforeAll, expect, test } from "vitest";
import { compareOnCorpus } from "../../scripts/corpus/compare.ts";
import { corpusSection, shortfalls } from "../../scripts/corpus/report.ts";
import { readSupportPage } from "../../scripts/support-page.ts";

let outcomes;
beforeAll(async () => {
  outcomes = await compareOnCorpus();
});

test("accepts 80% of what Envoy accepts of Envoy Gateway's, nothing that it rejects, and names what is missing", () => {
  expect(shortfalls(outcomes)).toEqual([]);
});

test("each way to miss the target is noticed", () => {
  const changed = (change) => shortfalls(outcomes.map((outcome) => ({ ...outcome, ...change }))).join("\n");
  expect(changed({ refusal: undefined })).toContain("accepted, but Envoy rejects it");
  expect(changed({ refusal: { message: "no", feature: "x" } })).toContain("0% accepted");
  expect(changed({ refusal: { message: "no" } })).toContain("names no missing feature");
});

test("docs/support.md has the counts that `npm run corpus` writes", () => {
  expect(readSupportPage().corpus).toBe(corpusSection(outcomes));
});
