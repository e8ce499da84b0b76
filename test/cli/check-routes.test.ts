import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { checkRoutes } from "../../src/cli/check-routes.ts";
import { CLI } from "../support/built.ts";
import { route, routeTable } from "../support/config.ts";

function saved(name, content) {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), Buffer.isBuffer(content) ? content : stringify(content));
  return join(folder, name);
}

const table = (routes = [route("app", { prefix_rewrite: "/v1/" })]) => saved("table.yaml", routeTable("r", routes));
const test = (validate, input) => ({
  test_name: "home",
  input: { authority: "a.test", path: "/x", method: "GET", ...input },
  validate,
});
const tests = (...list) => saved("tests.yaml", { tests: list });

function run(testsFile) {
  const args = [CLI, "check-routes", "-c", table(), "-t", testsFile];
  return new Promise((resolve) => {
    execFile(process.execPath, args, (error, stdout) => resolve({ code: error?.code ?? 0, stdout }));
  });
}

it("exits 0 when every test agrees, in a file saved as UTF-16 with camelCase keys", async () => {
  const text = stringify({ tests: [test({ clusterName: "app", pathRewrite: "/v1/x" })] }).replaceAll("\n", "\r\n");
  const file = saved("tests.YML", Buffer.from(`\ufeff${text}`, "utf16le"));
  expect(await run(file)).toEqual({ code: 0, stdout: "1 passed, 0 failed\n" });
});

it("exits 1 with what was expected and what was found", async () => {
  const { code, stdout } = await run(tests(test({ cluster_name: "", request_header_matches: [{ name: "x-a" }] })));
  expect(code).toBe(1);
  expect(stdout.split("\n")).toEqual([
    "FAIL home: GET a.test/x",
    "  cluster_name",
    '    - expected: ""',
    '    + actual:   "app"',
    "  request header x-a",
    "    - expected: present",
    "    + actual:   absent",
    "0 passed, 1 failed",
    "",
  ]);
});

it.each([
  [[test({ clustr_name: "app" })], /tests\.yaml:8: .*tests\[0\]\.validate\.clustr_name.*did you mean "cluster_name"/],
  [[test({})], /validate: needs something to check/],
  [[test({ cluster_name: "app" }, { path: undefined })], /input\.path: is required/],
  [[], /needs at least one test/],
])("refuses a tests file that could pass by mistake (%#)", async (list, message) => {
  await expect(checkRoutes(table(), tests(...list))).rejects.toThrow(message);
});

it("names the line of an error in the table", async () => {
  const bad = table([route("app", {}, { match: { safe_regex: { regex: "(" } } })]);
  await expect(checkRoutes(bad, tests(test({ cluster_name: "app" })))).rejects.toThrow(/table\.yaml:9: .*regular/);
});
