import type { Agent, IncomingHttpHeaders, ServerResponse } from "node:http";
import * as http from "../../support/http.ts";

export interface SendOptions {
  method?: string;
  headers?: Record<string, string>;
  body?: string;
  agent?: Agent;
}

export function send(port: number, path = "/", options: SendOptions = {}) {
  return http.send(port, { path, ...options });
}

interface Received {
  path: string | undefined;
  headers: IncomingHttpHeaders;
  body: string;
}

/** A backend that answers with its name until `respond` is replaced, and records bodies as text. */
export async function startBackend(name: string) {
  const { port } = await http.startBackend(({ path, headers, body }, response) => {
    const received = { path, headers, body: body.toString() };
    backend.received.push(received);
    backend.respond(received, response);
  });
  const backend = {
    port,
    received: [] as Received[],
    respond: (_request: Received, response: ServerResponse): unknown => response.end(name),
  };
  return backend;
}
