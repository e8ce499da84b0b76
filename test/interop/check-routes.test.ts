import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { checkRoutes } from "../../src/cli/check-routes.ts";
import { runNuncio } from "./support/nuncio.ts";

function corpusFile(name = "") {
  if (!process.env.NUNCIO_CORPUS) throw new Error("set NUNCIO_CORPUS to the folder that holds router-check/");
  return join(process.env.NUNCIO_CORPUS, "router-check", name);
}

it("agrees with every test of Envoy's route table check tool", async () => {
  const tables = readdirSync(corpusFile()).filter((name) => name.endsWith(".yaml"));
  expect(tables.length).toBeGreaterThanOrEqual(14);
  for (const table of tables) {
    const results = await checkRoutes(corpusFile(table), corpusFile(table.replace(/yaml$/, "golden.proto.json")));
    expect
      .soft(
        results.filter(({ mismatches }) => mismatches.length > 0),
        table,
      )
      .toEqual([]);
  }
});

it("fails each of the five checks in TestRoutesFailures", async () => {
  const tests = corpusFile("TestRoutesFailures.golden.proto.json");
  const { code, stdout } = await runNuncio("check-routes", "-c", corpusFile("TestRoutes.yaml"), "-t", tests);
  expect(code).toBe(1);
  expect(stdout.match(/- expected/g)).toHaveLength(5);
  expect(stdout).toContain("0 passed, 1 failed");
});
