import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";

const LAYERS = [resolve("node_modules/tsx/dist/cli.mjs"), resolve("scripts/check-layers.ts")];
const CYCLES = [resolve("node_modules/@biomejs/biome/bin/biome"), "lint", "--vcs-enabled=false", "src"];

/** Runs a check in a tree that has the project's own table and lint rules, and these files. */
function check(command, files) {
  const cwd = mkdtempSync(join(tmpdir(), "nuncio-layers-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  for (const file of ["docs/architecture.md", "biome.json"]) cpSync(file, join(cwd, file));
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, "src", file)), { recursive: true });
    writeFileSync(join(cwd, "src", file), text);
  }
  const { status, stderr } = spawnSync(process.execPath, command, { cwd, encoding: "utf8" });
  return { status, stderr };
}

test("each import from a higher row is named, and so is a folder with no row", () => {
  const { status, stderr } = check(LAYERS, {
    "http/allowed.ts": 'import { a } from "../schema/a.ts";\nimport { b } from "../match/b.ts";',
    "http/value.ts": 'import {\n  a,\n} from "../router/a.ts";',
    "http/type.ts": 'import type { A } from "../router/a.ts";',
    "http/deep/lazy.ts": 'const load = () => import("../../cli/a.ts");',
    "http/entry.ts": 'export { a } from "../index.ts";',
    "stray/a.ts": "",
  });
  expect(status).toBe(1);
  expect(stderr.match(/^src.*/gm)?.sort()).toEqual([
    "src/http/deep/lazy.ts:1: http/ may not import src/cli/a.ts",
    "src/http/entry.ts:1: http/ may not import src/index.ts",
    "src/http/type.ts:1: http/ may not import src/router/a.ts",
    "src/http/value.ts:3: http/ may not import src/router/a.ts",
    "src/stray/a.ts: stray/ has no row",
  ]);
});

test("a cycle fails the lint, unless a type-only import closes it", () => {
  const a = 'import { b } from "./b.ts";\nexport class A {\n  b = b;\n}\n';
  const byValue = 'import { A } from "./a.ts";\nexport const b = () => new A();\n';
  const byType = 'import type { A } from "./a.ts";\nexport const b = (a: A) => a;\n';
  expect(check(CYCLES, { "http/a.ts": a, "http/b.ts": byValue })).toEqual({
    status: 1,
    stderr: expect.stringContaining("noImportCycles"),
  });
  expect(check(CYCLES, { "http/a.ts": a, "http/b.ts": byType }).status).toBe(0);
});
