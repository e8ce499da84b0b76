import { expect, test } from "vitest";
import { stringify } from "yaml";
import { router } from "./support/filters.ts";
import { startMesh } from "./support/mesh.ts";
import { runNuncio, temporaryFile } from "./support/nuncio.ts";
import { bootstrap, listener } from "./support/resources.ts";

const yaml = (value: object) => stringify(value, { aliasDuplicateObjects: false });

test("--mode validate accepts a bootstrap as YAML, as JSON and inline", async () => {
  const config = bootstrap(1, 0);
  for (const source of [
    ["-c", temporaryFile("bootstrap.yaml", yaml(config))],
    ["-c", temporaryFile("bootstrap.json", JSON.stringify(config))],
    ["--config-yaml", yaml(config)],
  ]) {
    expect(await runNuncio("--mode", "validate", ...source)).toMatchObject({ code: 0 });
  }
});

test("--mode validate names the field that it rejects", async () => {
  const config = bootstrap(1, 0);
  const { "@type": _, ...badPort } = listener("web", 70_000, [router()]);
  const file = temporaryFile(
    "bootstrap.yaml",
    yaml({ ...config, static_resources: { ...config.static_resources, listeners: [badPort] } }),
  );
  const { code, stderr } = await runNuncio("--mode", "validate", "-c", file);
  expect(code).toBe(1);
  expect(stderr).toContain("address.socket_address.port_value");
});

test("SIGTERM ends a proxy that is connected to its control plane", async () => {
  const { proxy, get, serve } = await startMesh();
  await serve();
  expect((await get()).status).toBe(200);
  expect(await proxy.child.stop("SIGTERM")).toBe(0);
});
