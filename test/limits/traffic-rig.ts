import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { expect, onTestFinished } from "vitest";
import { CLI } from "../support/built.ts";
import {
  cluster,
  listener,
  protocolOptions,
  route,
  routeTable,
  send,
  staticBootstrap,
  until,
} from "../support/proxy.ts";

/** Moves the process's clock on by each number of milliseconds that it reads, so that real defaults can be reached. */
const SKIPPING_CLOCK = `
  const [later, cancel, monotonic, now] = [setTimeout, clearTimeout, performance.now.bind(performance), Date.now];
  const pending = new Map();
  let skipped = 0;
  performance.now = () => monotonic() + skipped;
  Date.now = () => now() + skipped;
  globalThis.clearTimeout = (timer) => (pending.delete(timer), cancel(timer));
  globalThis.setTimeout = (run, ms, ...rest) => {
    const fire = () => (pending.delete(timer), run(...rest));
    const timer = later(fire, ms);
    pending.set(timer, { due: performance.now() + ms, fire });
    return timer;
  };
  process.stdin.on("data", (ms) => {
    skipped += Number(ms);
    for (const [timer, { due, fire }] of [...pending]) {
      if (due <= performance.now() && pending.has(timer)) cancel(timer), fire();
    }
    process.stdout.write("skipped");
  });`;

const healthy = { match: { path: "/ok" }, direct_response: { status: 200, body: { inline_string: "ok" } } };

/**
 * The built command under a heap cap. It answers `/ok` itself, and sends the rest to the port `upstream`.
 * `expectServing` checks that a new client is still answered. With `skipsTime`, `skip` moves its clock on.
 */
export async function startCapped({
  upstream,
  http2,
  manager,
  chain,
  bootstrap,
  skipsTime,
  openFiles,
  heapMb = 96,
} = {}) {
  const routes = routeTable(
    "r",
    upstream
      ? [healthy, route("app", { timeout: "0s", upgrade_configs: [{ upgrade_type: "websocket" }] })]
      : [{ ...healthy, match: { prefix: "/" } }],
  );
  const web = listener({ routes, manager });
  Object.assign(web.filter_chains[0], chain);
  const protocol = http2 ? protocolOptions({ explicit_http_config: { http2_protocol_options: {} } }) : {};
  const clusters = upstream ? [cluster("app", [upstream], { connect_timeout: "3000s", ...protocol })] : [];
  const command = [
    process.execPath,
    `--max-old-space-size=${heapMb}`,
    ...(skipsTime ? ["--import", `data:text/javascript,${encodeURIComponent(SKIPPING_CLOCK)}`] : []),
    ...[
      CLI,
      "--concurrency",
      "1",
      "--config-yaml",
      JSON.stringify({ ...staticBootstrap([web], clusters), ...bootstrap }),
    ],
  ];
  const [program, ...flags] = openFiles
    ? ["sh", "-c", `ulimit -n ${openFiles} && exec "$@"`, "sh", ...command]
    : command;
  const child = spawn(program, flags, { stdio: "pipe", timeout: 60_000, killSignal: "SIGKILL" });
  const ended = once(child, "close");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await ended;
  });
  let log = "";
  child.stderr.on("data", (chunk) => (log += chunk));
  await until(() => log.includes("admin address") || child.exitCode !== null);
  if (child.exitCode !== null) throw new Error(log);
  const adminPort = Number(/admin address: [\d.]+:(\d+)/.exec(log)[1]);
  const port = await until(async () =>
    Number(/:(\d+)\s*$/.exec((await send(adminPort, { path: "/listeners" })).body)?.[1]),
  );
  const expectServing = async () => expect((await send(port, { path: "/ok" })).body).toBe("ok");
  const skip = async (seconds) => {
    // By the time that these are answered, the proxy has read what was sent before them.
    for (let turn = 0; turn < 3; turn++) await send(adminPort, { path: "/ready" });
    child.stdin.write(String(seconds * 1000));
    await once(child.stdout, "data");
  };
  return { port, adminPort, skip, expectServing, log: () => log };
}

/** A connection that has sent `text`. `received` grows, and `closed` resolves to all of it. */
export function dial(port, text = "") {
  const socket = connect({ host: "127.0.0.1", port }).on("error", () => {});
  onTestFinished(() => socket.destroy());
  const client = { socket, received: "" };
  socket.on("data", (chunk) => (client.received += chunk)).write(text, "latin1");
  return Object.assign(client, {
    closed: new Promise((resolve) => socket.on("close", () => resolve(client.received))),
  });
}

export const OK_REQUEST = "GET /ok HTTP/1.1\r\nhost: a\r\n\r\n";
