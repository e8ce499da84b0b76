import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { folderWith } from "../sdk/folder.ts";
import { CLI } from "../support/built.ts";
import {
  closedPort,
  cluster,
  listener,
  route,
  router,
  routeTable,
  send,
  startBackend,
  staticBootstrap,
} from "../support/proxy.ts";

/** The README's first fenced block that starts with `opening`. */
function readmeBlock(opening) {
  const blocks = [...readFileSync("README.md", "utf8").matchAll(/^```\w*\n(.*?)^```/gms)].map(([, code]) => code);
  const block = blocks.find((code) => code.startsWith(opening));
  if (block === undefined) throw new Error(`README.md has no block that starts with "${opening}"`);
  return block;
}

it("runs the README's filter with the README's YAML", async () => {
  const backend = await startBackend();
  const port = await closedPort();
  const web = listener({
    port,
    routes: routeTable("routes", [route("app")]),
    filters: [...parse(readmeBlock("http_filters:")).http_filters, router()],
  });
  const cwd = folderWith({
    "need-user.ts": readmeBlock("// need-user.ts"),
    "bootstrap.json": JSON.stringify(staticBootstrap([web], [cluster("app", [backend.port])])),
  });
  const proxy = spawn(process.execPath, [CLI, "-c", "bootstrap.json", "--filter", "./need-user.ts", "-l", "error"], {
    cwd,
    stdio: ["ignore", "ignore", "inherit"],
  });
  const exited = once(proxy, "exit");
  onTestFinished(async () => {
    proxy.kill("SIGINT");
    await exited;
  });

  await expect.poll(() => send(port), { timeout: 20_000 }).toMatchObject({ status: 401, body: "Who are you?\n" });
  expect(backend.requests).toEqual([]);

  expect((await send(port, { headers: { "x-user": "ada" } })).status).toBe(200);
  expect(backend.requests.map(({ headers }) => headers["x-user"])).toEqual(["ada"]);
});
