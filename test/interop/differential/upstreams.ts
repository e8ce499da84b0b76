import { once } from "node:events";
import net from "node:net";
import { join } from "node:path";
import { vi } from "vitest";
import { envoyAddress, LOOPBACK, upstreamSpecs } from "./bootstrap.ts";
import type { Config, Request } from "./scenario.ts";
import { http1Server, http2Server, tcpServer } from "./upstream-servers.ts";

const SERVERS = { http1: http1Server, http2: http2Server, tcp: tcpServer, closed: tcpServer };

/** Gives the replies in turn, and then the last one for ever. */
function inTurn(replies = {}) {
  const queue = [replies].flat();
  return () => (queue.length > 1 ? queue.shift() : queue[0]);
}

/** The local end of an open connection refuses connections, and no other server can take its port meanwhile. */
async function holdClosedPort(host) {
  const server = net.createServer((peer) => peer.on("error", () => {})).listen(0, host);
  await once(server, "listening");
  const socket = net.connect({ host, port: server.address().port, localAddress: host });
  await once(socket, "connect");
  const close = () => {
    socket.destroy();
    server.close();
  };
  return { port: socket.localPort, close };
}

async function listen(server, family, path) {
  const sockets = new Set<net.Socket>();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  });
  server.listen(family === "unix" ? { path } : { host: LOOPBACK[family], port: 0 });
  await once(server, "listening");
  const close = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return { port: server.address().port, close };
}

async function startUpstream(name, { protocol, family, server }, folder) {
  const path = join(folder, `${name}.sock`);
  const upstream = {
    received: [],
    nextReply: inTurn(),
    async waitFor(count) {
      const check = () => {
        const whole = upstream.received.filter((record) => record?.complete !== false).length;
        if (whole < count) throw new Error(`upstream ${name} has had ${whole} of ${count} requests`);
      };
      await vi.waitFor(check, { timeout: 5000, interval: 2 });
    },
  };
  const arrive = (record) => {
    upstream.received.push(record);
    return upstream.nextReply();
  };
  const { port, close } =
    protocol === "closed" && family !== "unix"
      ? await holdClosedPort(LOOPBACK[family])
      : await listen((server ?? SERVERS[protocol])(arrive), family, protocol === "closed" ? `${path}.other` : path);
  return Object.assign(upstream, { port, close, address: envoyAddress(family, port, path) });
}

export async function startUpstreams(config: Config, folder) {
  const started = upstreamSpecs(config).map(async ([name, spec]) => [name, await startUpstream(name, spec, folder)]);
  return Object.fromEntries(await Promise.all(started));
}

/** Forgets what earlier cases sent, and takes on this one's replies. */
export function scriptUpstreams(upstreams, { reply, replies = {} }: Request) {
  const shared = inTurn(reply);
  for (const [name, upstream] of Object.entries(upstreams)) {
    upstream.received.length = 0;
    upstream.nextReply = replies[name] ? inTurn(replies[name]) : shared;
  }
}
