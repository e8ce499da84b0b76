// usage: backend-main.ts NUMBER HTTP1_PORT HTTP2_PORT TCP_PORT
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { createServer as createTcpServer } from "node:net";
import { pipeline } from "node:stream";
import { echoGrpc, echoWebSocket } from "../../test/interop/churn/echo.ts";
import { PATTERN } from "./large-body-pattern.ts";

const [number, ...ports] = process.argv.slice(2).map(Number);
const ignore = (): void => {};

function* patternOf(bytes: number): Generator<Buffer> {
  for (let left = bytes; left > 0; left -= PATTERN.length) yield PATTERN.subarray(0, left);
}

function answer(request: IncomingMessage, response: ServerResponse): void {
  const { "x-bytes": bytes, "x-never-answer": never, "x-stamp": stamps = "" } = request.headers;
  if (never) return;
  if (bytes) {
    pipeline(patternOf(Number(bytes)), response.setHeader("content-length", bytes), ignore);
    return;
  }
  response.writeHead(200, { "x-seen-path": request.url, "x-seen-stamp": stamps }).write(`${number}:`);
  request.pipe(response);
}

// No timeouts: a connection that the proxy forgets must stay open, to be counted.
const servers = [
  createServer({ keepAliveTimeout: 0, requestTimeout: 0 }, answer).on("upgrade", echoWebSocket),
  createHttp2Server().on("stream", (stream) => {
    stream.on("error", ignore);
    if (!stream.destroyed) echoGrpc(stream);
  }),
  createTcpServer((socket) => socket.pipe(socket)),
];
for (const [index, server] of servers.entries()) {
  server.on("connection", (socket) => socket.on("error", ignore));
  await once(server.listen(ports[index], "127.0.0.1"), "listening");
}
console.log("listening");
