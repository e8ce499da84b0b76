import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

/**
 * An HTTP/1.1 backend that lasts for the test. `respond(seen, response, request)` runs once the body is in, and
 * `requests` lists each `seen`: {method, path, headers, body}.
 */
export async function startBackend(respond = (_seen, response, _request) => response.end("ok")) {
  const requests = [];
  const server = createServer(async (incoming, response) => {
    const body = await buffer(incoming).catch(() => undefined);
    if (body === undefined) return;
    const seen = { method: incoming.method, path: incoming.url, headers: incoming.headers, body };
    requests.push(seen);
    respond(seen, response, incoming);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  return { port: server.address().port, requests, server, close };
}

/** Each Vitest worker has its own ports, below those that the kernel hands out, so no other test is given one. */
const PORTS_PER_WORKER = 1000;
const FIRST_PORT = 20_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 12) * PORTS_PER_WORKER;
let portsTried = process.pid;

/** A port on which nothing listens, for a connection to fail or for another process to bind. */
export async function closedPort() {
  for (let tries = 1; ; tries++) {
    const port = FIRST_PORT + (portsTried++ % PORTS_PER_WORKER);
    const server = createServer();
    try {
      await once(server.listen(port, "127.0.0.1"), "listening");
    } catch (error) {
      if (error.code === "EADDRINUSE" && tries < PORTS_PER_WORKER) continue;
      throw error;
    }
    await once(server.close(), "close");
    return port;
  }
}

/** One request, on a connection of its own unless an agent is given. Rejects if the body is cut. */
export function send(port, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const method = body === undefined ? "GET" : "POST";
    const outgoing = request({ host: "127.0.0.1", port, agent: false, method, ...options }, (response) => {
      const { statusCode: status, headers } = response;
      const reusedConnection = outgoing.reusedSocket;
      buffer(response).then((bytes) => resolve({ status, headers, body: bytes.toString(), reusedConnection }), reject);
    });
    outgoing.on("error", reject).end(body);
  });
}
