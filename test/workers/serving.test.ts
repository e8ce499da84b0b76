import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { connect } from "node:http2";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, it, onTestFinished } from "vitest";
import {
  closedPort,
  cluster,
  listener,
  route,
  routeTable,
  send,
  startBackend,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { importsFor, SLOW, spawnWorkers, whichWorker } from "./rig.ts";

it("spreads connections over TCP and a Unix socket, warns once, and dies with the primary", SLOW, async () => {
  const folder = await mkdtemp(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const socketPath = join(folder, "web.sock");
  const port = await closedPort();
  const routes = routeTable("r", [whichWorker]);
  const listeners = [
    listener({ port, routes }),
    listener({ name: "pipe", routes, address: { pipe: { path: socketPath } } }),
  ];
  const proxy = await spawnWorkers({ ...staticBootstrap(listeners), stats_flush_interval: "1s" });
  await proxy.ready();

  for (const options of [{}, { socketPath }]) {
    const replies = await Promise.all(Array.from({ length: 6 }, () => send(port, { path: "/worker", ...options })));
    expect(replies.map(({ body }) => body).sort()).toEqual(["0", "0", "0", "1", "1", "1"]);
  }
  const session = connect(`http://127.0.0.1:${port}`);
  expect(await text(session.request({ ":path": "/worker" }))).toMatch(/^[01]$/);
  session.destroy();
  expect(proxy.log().match(/^.*stats_flush_interval.*$/gm)).toHaveLength(1);

  proxy.child.kill("SIGKILL");
  expect(await proxy.allEnded).toEqual([null, "SIGKILL"]);
});

it.each(["native", "node"])("shares the ports that the system chooses, with the %s codec", SLOW, async (http1Codec) => {
  const routes = routeTable("r", [whichWorker]);
  const listeners = Array.from({ length: 12 }, (_, index) => listener({ name: `web-${index}`, routes }));
  const options = JSON.stringify({ bootstrap: staticBootstrap(listeners), concurrency: 2, http1Codec });
  const child = spawn(process.execPath, ["--import", "tsx", ...importsFor(""), "test/workers/print-ports.ts", options]);
  onTestFinished(() => void child.kill("SIGKILL"));
  const errors = text(child.stderr);
  const ports = JSON.parse(String(await once(child.stdout, "data")));
  expect(new Set(ports).size).toBe(12);
  for (const port of ports) {
    for (const body of ["0", "1"]) expect(await send(port, { path: "/worker" })).toMatchObject({ body });
  }
  child.kill("SIGKILL");
  expect(await errors).toBe("");
});

it("finishes the requests of every worker after SIGTERM, and cuts the rest at a second", SLOW, async () => {
  const held = [];
  const backend = await startBackend((_seen, response) => held.push(response));
  const port = await closedPort();
  const web = listener({ port, routes: routeTable("r", [route("app", { timeout: "0s" })]) });
  const proxy = await spawnWorkers(staticBootstrap([web], [cluster("app", [backend.port])]));
  await proxy.ready();
  const replies = [];
  for (const count of [1, 2, 3]) {
    replies.push(send(port).catch((error) => error));
    await until(() => held.length === count);
  }

  // As a supervisor does that signals the whole group.
  for (const { pid } of await proxy.workers()) process.kill(pid, "SIGTERM");
  proxy.child.kill("SIGTERM");
  await until(async () => (await proxy.admin("/ready")).body === "DRAINING\n");
  await expect(send(port)).rejects.toMatchObject({ code: "ECONNREFUSED" });
  for (const index of [0, 1]) {
    held[index].end("finished");
    expect(await replies[index]).toMatchObject({ status: 200, body: "finished" });
  }
  await until(async () => (await proxy.workers()).filter(({ pid }) => pid).length === 1);

  proxy.child.kill("SIGTERM");
  expect(await replies[2]).toBeInstanceOf(Error);
  expect(await proxy.allEnded).toEqual([0, null]);
  expect(proxy.log()).not.toContain('"level":"error"');
});
