import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, onTestFinished, test, vi } from "vitest";
import { CLI } from "../support/built.ts";
import { closedPort } from "../support/http.ts";

const FRAME = /^\s+at .*:\d+/m;
const cwd = mkdtempSync(join(tmpdir(), "nuncio-errors-"));
afterAll(() => rmSync(cwd, { recursive: true }));

const FILTER = `import { defineFilter } from "nuncio";
  export default defineFilter({ name: "a", config: { type: "a.A" }, create: () => ({}) });`;
const files = {
  "throws.ts": 'throw new Error("boom");',
  "syntax.ts": "const = 1;",
  "stray.ts": `${FILTER} Promise.reject(new Error("boom"));`,
  "stray-in-worker.ts": `${FILTER} if (process.send) Promise.reject(new Error("boom"));`,
};
for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);

function nuncio(line, variables = {}) {
  const env = { ...process.env, NUNCIO_STACK_TRACES: "", ...variables };
  return new Promise((resolve) => {
    const options = { cwd, env, timeout: 25_000, killSignal: "SIGKILL" };
    execFile(process.execPath, [CLI, ...line.split(" ")], options, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
  });
}

test("every command's help has examples, which use only flags that it lists", async () => {
  const top = (await nuncio("--help")).stdout;
  const names = Array.from(
    top
      .split("Commands:")[1]
      .split("Examples:")[0]
      .matchAll(/^ {2}(\S+)/gm),
    ([, n]) => n,
  );
  expect(names).toContain("demo");
  for (const name of ["", ...names]) {
    const [usage, examples = ""] = (name === "" ? top : (await nuncio(`${name} --help`)).stdout).split("Examples:");
    expect(examples, name).toContain(`  nuncio ${name}`);
    for (const [flag] of examples.matchAll(/(?<= )--?\w[\w-]*/g)) expect(usage).toMatch(new RegExp(` ${flag}[ ,]`));
  }
});

test.each([
  ["-c absent.yaml", "absent.yaml"],
  ["serve-xds absent --address 127.0.0.1:0", "absent"],
  ["dump --admin 127.0.0.1:CLOSED", "nuncio dump: "],
  ["explain http://a.test/ -c absent.yaml", "absent.yaml"],
  ["check-routes -c absent.yaml -t absent.yaml", "absent.yaml"],
  ["types absent.proto", "absent.proto"],
  ["demo", "nuncio demo: ", { TMPDIR: join(cwd, "absent") }],
  ["--config-yaml {} --filter throws.ts", "throws.ts:1: boom"],
  ["--config-yaml {} --filter syntax.ts", "syntax.ts:1: "],
  ["--config-yaml {} --filter stray.ts -l off", "uncaught error: boom"],
])("%s fails in one line, and shows its stack only when asked", async (template, words, variables = {}) => {
  const line = template.replace("CLOSED", await closedPort());
  const [plain, asked] = await Promise.all([
    nuncio(line, variables),
    nuncio(line, { ...variables, NUNCIO_STACK_TRACES: "1" }),
  ]);
  expect(plain.stderr.trimEnd().split("\n")).toEqual([expect.stringContaining(words)]);
  expect(asked.stderr).toMatch(FRAME);
  expect([plain.code, asked.code]).toEqual([1, 1]);
});

test("an uncaught error in a worker shows no stack", async () => {
  const args = [CLI, "--config-yaml", "{}", "--concurrency", "2", "--filter", "stray-in-worker.ts"];
  const child = spawn(process.execPath, args, { cwd, env: { ...process.env, NUNCIO_STACK_TRACES: "" } });
  onTestFinished(() => void child.kill("SIGKILL"));
  const closed = once(child, "close");
  let stderr = "";
  child.stderr.on("data", (text) => {
    stderr += text;
  });
  await vi.waitFor(() => expect(stderr).toContain("uncaught error: boom"), { timeout: 25_000 });
  child.kill("SIGKILL");
  await closed;
  expect(stderr).not.toMatch(FRAME);
});
