import { once } from "node:events";
import { type Agent, createServer, type IncomingHttpHeaders, request, type ServerResponse } from "node:http";
import { type AddressInfo, createServer as createTcpServer } from "node:net";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export interface SendOptions {
  method?: string;
  headers?: Record<string, string>;
  body?: string;
  agent?: Agent;
}

export interface Answer {
  status: number | undefined;
  headers: IncomingHttpHeaders;
  body: string;
  reusedConnection: boolean;
}

/** One request to loopback, on a connection of its own unless an agent is given. It is never retried. */
export function send(port: number, path = "/", { body, ...options }: SendOptions = {}) {
  return new Promise<Answer>((resolve, reject) => {
    const outgoing = request({ host: "127.0.0.1", port, path, agent: false, ...options }, (response) => {
      const { statusCode: status, headers } = response;
      text(response).then(
        (body) => resolve({ status, headers, body, reusedConnection: outgoing.reusedSocket }),
        reject,
      );
    });
    outgoing.on("error", reject).end(body);
  });
}

export interface Received {
  path: string | undefined;
  headers: IncomingHttpHeaders;
  body: string;
}

/** Records each request, then lets `respond` answer it. By default it answers with its name. */
export async function startBackend(name: string) {
  const backend = {
    port: 0,
    received: [] as Received[],
    respond: (_request: Received, response: ServerResponse): unknown => response.end(name),
  };
  const server = createServer((incoming, response) => {
    text(incoming).then(
      (body) => {
        const received = { path: incoming.url, headers: incoming.headers, body };
        backend.received.push(received);
        backend.respond(received, response);
      },
      () => response.destroy(),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close().closeAllConnections();
  });
  backend.port = (server.address() as AddressInfo).port;
  return backend;
}

/** For ports that must be written into config before the process that binds them starts. */
export async function freePort() {
  const server = createTcpServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}
