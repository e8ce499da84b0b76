import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { onTestFinished } from "vitest";
import { echoGrpc, echoWebSocket } from "./echo.ts";

async function listen(server) {
  const sockets = new Set();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/** Answers a plain request with its number and the request's body, and echoes WebSocket and gRPC messages. */
export async function startEchoBackend(number: number) {
  const http1 = createServer({ keepAliveTimeout: 0 }, (request, response) => {
    response.write(`${number}:`);
    request.pipe(response);
  }).on("upgrade", echoWebSocket);
  const http2 = createHttp2Server().on("stream", (stream, headers) => {
    stream.on("error", () => {});
    if (stream.destroyed) return;
    if (headers["content-type"]?.startsWith("application/grpc")) return echoGrpc(stream);
    stream.respond({ ":status": 200 });
    stream.end(`${number}:`);
  });
  return { http1: await listen(http1), http2: await listen(http2) };
}
