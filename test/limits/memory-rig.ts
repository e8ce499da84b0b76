import { spawn } from "node:child_process";
import { once } from "node:events";
import { request } from "node:http";
import { onTestFinished } from "vitest";
import { CLI } from "../support/built.ts";
import { cluster, listener, route, routeTable, staticBootstrap } from "../support/config.ts";
import { closedPort, send } from "../support/http.ts";
import { until } from "../support/until.ts";

export const MIB = 1024 * 1024;
export const TIME_CAP = { timeout: 40_000 };
export const HELLO = { match: { prefix: "/hello" }, direct_response: { status: 200 } };

/** The command with a small heap. `preload` is code that each process runs first. */
export async function spawnCapped(bootstrap, { flags = [], preload = "" } = {}) {
  const node = ["--max-old-space-size=128", "--import", `data:text/javascript,${encodeURIComponent(preload)}`];
  const child = spawn(process.execPath, [...node, CLI, "--config-yaml", JSON.stringify(bootstrap), ...flags], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  const ended = once(child, "close");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await ended;
  });
  let log = "";
  child.stderr.on("data", (chunk) => {
    log += chunk;
  });
  await until(() => log.includes('"ready"') || child.exitCode !== null, 30_000);
  if (child.exitCode !== null) throw new Error(log);
  const admin = (path) => send(Number(/admin address: [\d.]+:(\d+)/.exec(log)[1]), { path });
  const stat = async (name) => Number((await admin(`/stats?filter=${name}$`)).body.split(": ")[1]);
  return { child, admin, stat, log: () => log };
}

/** One listener that answers `/hello` itself, and sends the rest to the cluster "app". */
export async function spawnInFrontOf(backendPort, { action, app, clusters = [], memoryMb = 128, ...web } = {}) {
  const port = await closedPort();
  const routes = routeTable("r", [HELLO, route("app", action)]);
  const bootstrap = staticBootstrap(
    [listener({ port, routes, ...web })],
    [cluster("app", [backendPort], app), ...clusters],
  );
  const proxy = await spawnCapped(bootstrap, { flags: ["--max-memory-mb", String(memoryMb)] });
  const held = () => proxy.stat("overload.buffered_bytes");
  return { ...proxy, port, held, holds: (bytes) => until(async () => (await held()) === bytes) };
}

/** A request whose body is still open after so many bytes. */
export function startUpload(port, bytes) {
  const outgoing = request({ host: "127.0.0.1", port, agent: false, method: "POST" }).on("error", () => {});
  outgoing.write(Buffer.alloc(bytes));
  onTestFinished(() => void outgoing.destroy());
  const status = new Promise((resolve) => outgoing.on("response", (response) => resolve(response.resume().statusCode)));
  return { outgoing, status };
}
