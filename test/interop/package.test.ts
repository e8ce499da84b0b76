import { copyFileSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { startUpstream } from "../http2/rig.ts";
import {
  adsBootstrap,
  cluster,
  filter,
  listener,
  resource,
  route,
  router,
  routeTable,
  staticBootstrap,
} from "../support/config.ts";
import { eventually } from "../support/eventually.ts";
import { closedPort, send } from "../support/http.ts";
import { Child } from "./support/child.ts";
import { installPackage, npmInstall } from "./support/installed-package.ts";
import { node24 } from "./support/node24.ts";
import { ROOT } from "./support/paths.ts";

const folder = realpathSync(mkdtempSync(join(tmpdir(), "nuncio-package-")));
let projects;
let project;
beforeAll(async () => {
  projects = await installPackage(folder);
  project = projects.tarball;
  copyFileSync(join(ROOT, "test/interop/support/embedding-program.cjs"), join(project, "program.cjs"));
});
afterAll(() => rmSync(folder, { recursive: true }));

function write(name, text, where = project) {
  writeFileSync(join(where, name), text);
  return join(where, name);
}

async function run(command, ...args) {
  const child = new Child(command, args);
  return { code: await child.exited, stdout: child.stdout, stderr: child.stderr };
}

const MINE = filter("mine", "xds.type.v3.TypedStruct", { type_url: "type.googleapis.com/acme.Mine" });
// The condition, the regex and the ring each make the engine load a library.
const everyone = { permissions: [{ any: true }], principals: [{ any: true }] };
const RBAC = filter("rbac", "envoy.extensions.filters.http.rbac.v3.RBAC", {
  rules: { policies: { all: { ...everyone, condition: { const_expr: { bool_value: true } } } } },
});
const routes = routeTable("routes", [route("backend", {}, { match: { safe_regex: { regex: "/.*" } } })]);

async function startMesh(door) {
  const version = door === "grpc" ? "HTTP/2" : "HTTP/1.1";
  const backend = await startUpstream(version, ({ response }) => response.end());
  const server = await AdsServer.start({});
  onTestFinished(() => server.close());
  const web = listener({ routes: "routes", filters: [...(door === "proxy" ? [RBAC] : []), MINE, router()] });
  const api = { name: "orders", api_listener: { api_listener: web.filter_chains[0].filters[0].typed_config } };
  const check = { timeout: "600s", interval: "600s", healthy_threshold: 1, unhealthy_threshold: 1 };
  const health_checks = [
    { ...check, http_health_check: { path: "/health", codec_client_type: door === "grpc" ? "HTTP2" : "HTTP1" } },
  ];
  server.set([
    resource.listener(door === "proxy" ? web : api),
    resource.routes(routes),
    resource.cluster(cluster("backend", [backend.port], { lb_policy: "RING_HASH", health_checks })),
  ]);
  // Only the program may close its pooled connections.
  backend.server.keepAliveTimeout = 0;
  return { backend, bootstrap: JSON.stringify(adsBootstrap(server.port)) };
}

describe.each([
  ["this Node without require(esm)", () => [process.execPath, "--no-experimental-require-module"]],
  ["Node 24", () => [node24()]],
])("on %s", (_name, node) => {
  describe.each(["import", "require"])("by %s", (form) => {
    const answered = { code: 0, stdout: "upstream said 200\n", stderr: "" };
    const runProgram = (...args) => run(...node(), join(project, "program.cjs"), form, ...args);

    test.each(["proxy", "undici", "grpc"])(
      "%s runs a filter from the other form, and lets the process end after close()",
      async (door) => {
        const { backend, bootstrap } = await startMesh(door);
        expect(await runProgram(door, bootstrap)).toEqual(answered);
        expect(backend.calls.map(({ request }) => request.url)).toEqual(["/health", door === "grpc" ? "/a.B/C" : "/"]);
      },
      20_000,
    );

    test("testFilter runs a filter from the other form", async () => {
      expect(await runProgram("testing")).toEqual(answered);
    });
  });

  test("the command finds its workers and its loader of TypeScript filters", async () => {
    const module = write(
      "mine.ts",
      `import { defineFilter, reply } from "nuncio";
      const body: string = "mine";
      const create = () => ({ onRequestHeaders: () => reply(200, body) });
      export default defineFilter({ name: "acme.mine", config: { type: "acme.Mine" }, create });`,
    );
    const port = await closedPort();
    const web = listener({ port, routes, filters: [MINE, router()] });
    const bootstrap = JSON.stringify(staticBootstrap([web], [cluster("backend", [port])]));
    const [command, ...flags] = node();
    const main = join(project, "node_modules/nuncio/dist/cli/main.js");
    const child = new Child(command, [
      ...flags,
      main,
      "--config-yaml",
      bootstrap,
      "--filter",
      module,
      "--concurrency",
      "2",
    ]);
    await eventually(() => expect(child.stderr).toContain('"msg":"ready"'));
    expect((await send(port)).body).toBe("mine");
    expect(await child.stop("SIGINT")).toBe(0);
  });
});

test("the command fails when a filter module waits for ever", async () => {
  const main = join(project, "node_modules/nuncio/dist/cli/main.js");
  const module = write("stuck.mjs", "await new Promise(() => {});");
  const { code, stderr } = await run(process.execPath, main, "--config-yaml", "{}", "--filter", module);
  expect(stderr).toContain("nothing can settle");
  expect(code).toBe(1);
});

test("the main export loads neither the engine nor any library", async () => {
  const script = write("light.cjs", 'require("nuncio"); console.log(JSON.stringify(Object.keys(require.cache)));');
  const loaded = JSON.parse((await run(process.execPath, script)).stdout);
  expect(loaded.filter((file) => file !== script && !file.startsWith(join(project, "node_modules/nuncio/")))).toEqual(
    [],
  );
  expect(loaded.length).toBeLessThan(7);
});

test.each([
  ["tarball", "node16"],
  ["git", "nodenext"],
])("the types from the %s install hold under %s, from .cts and .mts", async (source, module) => {
  const use = (otherForm) => `
    import { defineFilter, startProxy } from "nuncio";
    import { register } from "nuncio/grpc";
    import { testFilter } from "nuncio/testing";
    import { XdsDispatcher } from "nuncio/undici";
    export const filter = defineFilter({ name: "a", config: { type: "a.A" }, create: () => ({}) });
    export async function use(): Promise<void> {
      const filters = [(await import("${otherForm}")).filter];
      await testFilter(filters[0]);
      await new XdsDispatcher({ filters }).close();
      register({ filters });
      const proxy = await startProxy({ bootstrap: {}, filters });
      // @ts-expect-error: the engine is not public
      proxy.view;
    }`;
  write("a.cts", use("./b.mjs"), projects[source]);
  write("b.mts", use("./a.cjs"), projects[source]);
  const compilerOptions = { module, target: "es2022", strict: true, noEmit: true };
  const config = write(
    "tsconfig.json",
    JSON.stringify({ compilerOptions, files: ["a.cts", "b.mts"] }),
    projects[source],
  );
  expect(await run(join(ROOT, "node_modules/.bin/tsc"), "-p", config)).toEqual({ code: 0, stdout: "", stderr: "" });
});

test("the types of the main export bring Node's with them", async () => {
  write("alone.mts", 'export { defineFilter } from "nuncio";');
  const compilerOptions = { module: "nodenext", strict: true, noEmit: true, types: [] };
  const config = write("tsconfig.alone.json", JSON.stringify({ compilerOptions, files: ["alone.mts"] }));
  expect(await run(join(ROOT, "node_modules/.bin/tsc"), "-p", config)).toEqual({ code: 0, stdout: "", stderr: "" });
});

describe.each(["tarball", "git"])("the %s install", (source) => {
  const bin = (...args) =>
    new Child(join(projects[source], "node_modules/.bin/nuncio"), args, { cwd: projects[source] });

  test("holds the product and nothing else", () => {
    const installed = join(projects[source], "node_modules/nuncio");
    const top = ["LICENSE", "NOTICE", "README.md", "dist", "docs", "examples", "package.json", "proto"];
    expect(readdirSync(installed).sort()).toEqual(top);
    const built = readdirSync(join(installed, "dist"), { recursive: true }).filter((file) => file.includes("."));
    expect(built.filter((file) => !/(\.js|\.d\.ts|\.html|\.css|^package\.json)$/.test(file))).toEqual([]);
  });

  test("has a bin that proxies a request", async () => {
    const backend = await startUpstream("HTTP/1.1", ({ response }) => response.end("from the backend"));
    const port = await closedPort();
    const bootstrap = staticBootstrap([listener({ port, routes })], [cluster("backend", [backend.port])]);
    const child = bin("--config-yaml", JSON.stringify(bootstrap));
    await eventually(() => expect(child.stderr).toContain('"msg":"ready"'));
    expect((await send(port)).body).toBe("from the backend");
    expect(await child.stop("SIGINT")).toBe(0);
  });

  test("loads every export, with the same names by import and require", async () => {
    const { exports } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
    const names = Object.keys(exports)
      .filter((key) => exports[key].types)
      .map((key) => join("nuncio", key));
    const script = write(
      "exports.cjs",
      `for (const name of process.argv.slice(2)) import(name).then((imported) => {
        const keys = Object.keys(require(name));
        if (keys.length > 0 && keys.every((key) => key in imported)) console.log(name);
      });`,
      projects[source],
    );
    const { stdout, stderr } = await run(process.execPath, script, ...names);
    expect(stdout.trim().split("\n").sort(), stderr).toEqual(names.sort());
  });

  test("runs the demo", async () => {
    const child = bin("demo");
    await eventually(() => expect(child.stdout).toContain("Ctrl-C"));
    const [, port] = /proxy +http:\/\/127\.0\.0\.1:(\d+)/.exec(child.stdout);
    expect((await send(Number(port))).body).toMatch(/^Hello from (blue|green)/);
    expect(await child.stop("SIGINT")).toBe(0);
  });
});

test("the example filters load from the install, once zod is beside it", async () => {
  const examples = join(project, "node_modules/nuncio/examples/filters");
  const filters = readdirSync(examples)
    .filter((file) => /(?<!\.d)\.ts$/.test(file))
    .flatMap((file) => ["--filter", join(examples, file)]);
  const validate = () =>
    run(join(project, "node_modules/.bin/nuncio"), "--mode", "validate", "--config-yaml", "{}", ...filters);
  expect(await validate()).toMatchObject({ code: 1, stderr: expect.stringContaining("Cannot find package 'zod'") });
  await npmInstall(project, "zod@4");
  expect(await validate()).toMatchObject({ code: 0, stderr: "" });
});
