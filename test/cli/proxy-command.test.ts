import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { CLI } from "../support/built.ts";
import { cluster, listener, route, routeTable, staticBootstrap, typed } from "../support/config.ts";

function nuncio(...args) {
  return new Promise((resolve) => {
    execFile(process.execPath, [CLI, ...args], (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

async function saved(name, text) {
  const folder = await mkdtemp(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  await writeFile(join(folder, name), text);
  return join(folder, name);
}

const web = (fields) => listener({ routes: routeTable("r", [route("app")]), ...fields });

it("validates a JSON bootstrap with Envoy's flags, and lists what is inert", async () => {
  const file = await saved(
    "b.json",
    JSON.stringify(staticBootstrap([web({ tcp_backlog_size: 10 })], [cluster("app", [1])])),
  );
  const result = await nuncio(
    "-c",
    file,
    "--mode",
    "validate",
    "-l",
    "warning",
    "--concurrency",
    "1",
    "--disable-hot-restart",
  );
  expect(result).toEqual({
    code: 0,
    stderr: "",
    stdout: `inert: Listener "web": tcp_backlog_size: socket tuning\nconfiguration '${file}' OK\n`,
  });
});

const validate = (bootstrap, ...flags) =>
  nuncio("--config-yaml", JSON.stringify(bootstrap), "--mode", "validate", ...flags);

it("takes every flag that Istio's agent may pass, and still refuses an unknown field", async () => {
  const flags = [
    ...["--local-address-ip-version", "v4", "--allow-unknown-static-fields", "--skip-deprecated-logs"],
    ...["--component-log-level", "misc:error", "--file-flush-min-size-kb", "8", "--enable-core-dump"],
  ];
  const [good, bad] = await Promise.all([validate({}, ...flags), validate({ no_such_field: 1 }, ...flags)]);
  expect(good).toMatchObject({ code: 0, stderr: "" });
  expect(bad).toMatchObject({ code: 1, stderr: expect.stringContaining("no_such_field") });
});

it("lists the internal listener extension as inert, and refuses its use and any other extension", async () => {
  const extension = (type) => ({
    bootstrap_extensions: [{ name: "one", typed_config: typed(`envoy.extensions.${type}`) }],
  });
  const internal = extension("bootstrap.internal_listener.v3.InternalListener");
  const [alone, used, other] = await Promise.all([
    validate(internal),
    validate({ ...internal, ...staticBootstrap([web({ internal_listener: {} })], [cluster("app", [1])]) }),
    validate(extension("wasm.v3.WasmService")),
  ]);
  expect(alone).toMatchObject({ code: 0, stdout: expect.stringMatching(/^inert: .*bootstrap_extensions\[0\]/) });
  expect(used.stderr).toMatch(/internal_listener: .*not implemented/);
  expect(other.stderr).toMatch(/bootstrap_extensions\[0\].*WasmService is not implemented/);
});

it("merges --config-yaml over the file", async () => {
  const file = await saved("b.yaml", stringify(staticBootstrap([web()])));
  expect((await nuncio("-c", file, "--mode", "validate")).stderr).toContain('unknown cluster "app"');
  const inline = stringify({ static_resources: { clusters: [cluster("app", [1])] } });
  expect((await nuncio("-c", file, "--config-yaml", inline, "--mode", "validate")).code).toBe(0);
});

it("refuses a field that is not implemented, by file, line, resource and path", async () => {
  const text = stringify(staticBootstrap([web({ freebind: true })], [cluster("app", [1])]));
  const line = text.split("\n").findIndex((row) => row.includes("freebind")) + 1;
  const file = await saved("b.yaml", text);
  const { code, stderr } = await nuncio("-c", file);
  expect(code).toBe(1);
  expect(stderr).toMatch(new RegExp(`^nuncio: ${file}:${line}: Listener "web": freebind: .*not implemented.*\n$`));
});
