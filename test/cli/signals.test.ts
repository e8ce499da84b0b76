import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { newStateDir, spawnProxy } from "../state/rig.ts";
import {
  closedPort,
  cluster,
  filter,
  listener,
  route,
  router,
  routeTable,
  send,
  startBackend,
  staticBootstrap,
  until,
} from "../support/proxy.ts";

async function terminateDuringRequest(...flags) {
  const held = [];
  const backend = await startBackend((_seen, response) => held.push(response));
  const port = await closedPort();
  const web = listener({ port, routes: routeTable("r", [route("app", { timeout: "0s" })]) });
  const proxy = await spawnProxy(staticBootstrap([web], [cluster("app", [backend.port])]), ...flags);
  const reply = send(port).catch((error) => error);
  await until(() => held.length > 0);
  proxy.child.kill("SIGTERM");
  await until(() => proxy.log().includes("finishing requests in flight"));
  return { ...proxy, reply, response: held[0] };
}

it("finishes a request in flight after SIGTERM, then exits", { timeout: 60_000 }, async () => {
  const { reply, response, exited } = await terminateDuringRequest();
  response.end("finished");
  expect(await reply).toMatchObject({ status: 200, body: "finished" });
  expect(await exited).toEqual([0, null]);
});

it("cuts the request at a second signal", { timeout: 60_000 }, async () => {
  const { reply, child, exited } = await terminateDuringRequest();
  child.kill("SIGTERM");
  expect(await reply).toBeInstanceOf(Error);
  expect(await exited).toEqual([0, null]);
});

it("cuts the request when --drain-time-s has passed", { timeout: 60_000 }, async () => {
  const { reply, exited } = await terminateDuringRequest("--drain-time-s", "0.1");
  expect(await reply).toBeInstanceOf(Error);
  expect(await exited).toEqual([0, null]);
});

it.for(["1", "2"])("serves on after the reader of its log has gone, with concurrency %s", async (concurrency) => {
  const port = await closedPort();
  const failing = join(dirname(await newStateDir()), "failing.mjs");
  const source = `import { defineFilter } from "nuncio";
    const create = () => ({ onRequestHeaders() { throw new Error("logged"); } });
    export default defineFilter({ name: "failing", config: { type: "test.Failing" }, create });`;
  await writeFile(failing, source);
  const filters = [filter("failing", "test.Failing"), router()];
  const web = listener({ port, filters, routes: routeTable("r", []) });
  const { child, exited } = await spawnProxy(staticBootstrap([web]), "--filter", failing, "--concurrency", concurrency);
  child.stderr.destroy();
  await once(child.stderr, "close");
  for (let sent = 0; sent < 6; sent++) expect((await send(port)).status).toBe(500);
  child.kill("SIGTERM");
  expect(await exited).toEqual([0, null]);
});
