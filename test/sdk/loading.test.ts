import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { BUILT, CLI } from "../support/built.ts";
import {
  closedPort,
  filter,
  listener,
  router,
  routeTable,
  send,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";
import { folderWith } from "./folder.ts";

function node(cwd, ...args) {
  return new Promise((done) => {
    execFile(process.execPath, args, { cwd }, (error, stdout, stderr) =>
      done({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

const stamping = (name, value) => `import { defineFilter } from "nuncio";
export default defineFilter({ name: "${name}", config: { type: "test.${name}" }, override: { type: "test.${name}" },
  create: () => ({ onResponseHeaders: ({ headers }) => headers.set("x-${name}", ${value}) }) });`;

const direct = (fields) => ({ match: { prefix: "/" }, direct_response: { status: 200 }, ...fields });

function bootstrap(names, port) {
  const filters = [...names.map((name) => filter(name, `test.${name}`)), router()];
  return JSON.stringify(staticBootstrap([listener({ port, filters, routes: routeTable("routes", [direct()]) })]));
}

it("loads TypeScript, JavaScript and a package from outside any project, in every worker", async () => {
  const port = await closedPort();
  const cwd = folderWith({
    "b.json": bootstrap(["typed", "plain", "packaged"], port),
    "typed.ts": `import { Kind } from "./kind.js";\n${stamping("typed", '(Kind.Pid + ":" + process.pid) as string')}`,
    "kind.ts": 'export enum Kind { Pid = "pid" }',
    "plain.js": stamping("plain", '"js"'),
    "node_modules/acme/package.json": '{"type":"module","exports":{"import":"./main.js"}}',
    "node_modules/acme/main.js": stamping("packaged", '"package"'),
    "node_modules/nuncio/index.js": 'throw new Error("another copy");',
  });
  const flags = ["-c", "b.json", "--filter", "./typed.ts", "--filter", "plain.js", "--filter", "acme"];
  const child = spawn(process.execPath, [CLI, ...flags, "--concurrency", "2"], { cwd });
  const ended = once(child, "close");
  onTestFinished(() => child.kill("SIGINT") && ended);
  let log = "";
  child.stderr.on("data", (text) => {
    log += text;
  });
  await until(() => log.includes('"ready"') || child.exitCode !== null);
  expect(log).toContain('"ready"');
  const workers = new Set();
  await until(async () => {
    const { headers } = await send(port);
    expect(headers).toMatchObject({
      "x-typed": expect.stringMatching(/^pid:/),
      "x-plain": "js",
      "x-packaged": "package",
    });
    return workers.add(headers["x-typed"]).size === 2;
  });
});

it("knows the filters in validate and check-routes only with the flag", async () => {
  const cwd = folderWith({
    "b.json": bootstrap(["mine"]),
    "mine.ts": stamping("mine", '""'),
    "routes.json": JSON.stringify(
      routeTable("routes", [direct({ typed_per_filter_config: { mine: typed("test.mine") } })]),
    ),
    "tests.json": JSON.stringify({
      tests: [{ test_name: "t", input: { authority: "a", path: "/", method: "GET" }, validate: { cluster_name: "" } }],
    }),
  });
  for (const command of [
    ["-c", "b.json", "--mode", "validate"],
    ["check-routes", "-c", "routes.json", "-t", "tests.json"],
  ]) {
    expect((await node(cwd, CLI, ...command)).stderr).toContain('no filter is registered for type "test.mine"');
    expect(await node(cwd, CLI, ...command, "--filter", "mine.ts")).toMatchObject({ code: 0, stderr: "" });
  }
});

it.each([
  ["syntax.ts", "\n\nconst a: = 1;", /syntax\.ts:3: Unexpected token/],
  ["syntax.js", "export default 1;\nconst = 1;", /syntax\.js:2: Unexpected token/],
  ["throws.ts", 'interface A {\n  a: 1;\n}\nthrow new Error("no");', /throws\.ts:4: no$/m],
  ["link.ts", '\nimport { absent } from "nuncio";\nabsent();', /link\.ts:2: .*absent/],
  ["nameless.ts", 'import { defineFilter } from "nuncio";\ndefineFilter({});', /nameless\.ts:2: a filter needs a name/],
  ["other.ts", "export default {};", /other\.ts: its default export must be the result of defineFilter/],
  ["./absent.ts", undefined, /absent\.ts: there is no such file/],
  ["absent", undefined, /Cannot find package 'absent'/],
])("explains what is wrong with %s", async (name, text, problem) => {
  const cwd = folderWith({ "b.json": bootstrap([]), ...(text && { [name]: text }) });
  const { code, stderr } = await node(cwd, CLI, "-c", "b.json", "--mode", "validate", "--filter", name);
  expect(stderr).toMatch(problem);
  expect(code).toBe(1);
});

it("writes a .proto file's declarations", async () => {
  const cwd = folderWith({ "a.proto": 'syntax = "proto3"; package a; message A { uint32 count = 1; }' });
  expect((await node(cwd, CLI, "types", "a.proto")).code).toBe(0);
  expect(readFileSync(join(cwd, "a.proto.d.ts"), "utf8")).toContain("readonly count?: number;");
});

it("exports little, and a filter test lets its process end", async () => {
  const script = `import * as api from "nuncio"; import * as testing from "nuncio/testing";
    const test = await testing.testFilter(api.defineFilter({ name: "a", config: { type: "a.A" }, create: () => ({}) }));
    console.log(...[api, testing].flatMap(Object.keys).filter((name) => !/default|module/i.test(name)), (await test.send()).status);
    await test.close();`;
  const { stdout } = await node(BUILT, "--input-type=module", "-e", script);
  expect(stdout).toBe("defineDumpFilter defineFilter protoFile reply startProxy testFilter 200\n");
});
