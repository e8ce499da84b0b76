import type { IncomingMessage, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { messageOf } from "../telemetry/logger.ts";
import { AdminError } from "./admin-error.ts";
import { foreignSign } from "./exposure.ts";
import { paced } from "./pacing.ts";
import { type PortContext, type Reply, text } from "./route.ts";
import { findRoute, invalidPath } from "./route-table.ts";

async function replyTo(request: IncomingMessage, context: PortContext, signal: AbortSignal): Promise<Reply> {
  const { url: target = "/", method, headers } = request;
  const queryAt = target.includes("?") ? target.indexOf("?") : target.length;
  const route = findRoute(target.slice(0, queryAt), headers.accept);
  if (route === undefined) return invalidPath();
  if (route.method === "POST") {
    if (method !== "POST")
      return { ...text(405, `Method ${method} not allowed, POST required.`), headers: { allow: "POST" } };
    const sign = foreignSign(headers, request.socket.localPort === undefined);
    if (sign !== undefined) return text(403, `refused, as it may come from another site's page: ${sign}\n`);
  }
  try {
    // Envoy decodes only percent escapes, so a plus in a regex stays a plus.
    const query = new URLSearchParams(target.slice(queryAt).replaceAll("+", "%2B"));
    return await route.handle({ ...context, query, headers, signal, hangUp: () => void request.socket.destroy() });
  } catch (error) {
    if (!(error instanceof AdminError)) throw error;
    return text(error.kind === "not-found" ? 404 : 400, error.message);
  }
}

/** Never rejects. */
export async function serveHttp(
  request: IncomingMessage,
  response: ServerResponse,
  context: PortContext,
): Promise<void> {
  const over = new AbortController();
  response.once("close", () => over.abort());
  try {
    const { status, contentType, headers, body } = await replyTo(request, context, over.signal);
    response.writeHead(status, {
      "content-type": contentType,
      "cache-control": "no-cache, max-age=0",
      "x-content-type-options": "nosniff",
      ...headers,
    });
    if (Symbol.asyncIterator in body) response.flushHeaders();
    await pipeline(Symbol.asyncIterator in body ? body : paced(body, () => response.destroyed), response);
  } catch (error) {
    const code = error instanceof Error && "code" in error ? error.code : undefined;
    const readerLeft = code === "ERR_STREAM_PREMATURE_CLOSE" || code === "ABORT_ERR";
    if (!readerLeft) context.services.log.error(`admin: ${messageOf(error)}`);
    if (response.headersSent) response.destroy();
    else response.writeHead(500).end();
  }
}
