import type { ResponseHead } from "../http/head.ts";
import type { Spelling } from "../http/header-map.ts";
import { reasonPhrase } from "../http1/reason-phrases.ts";
import { declaredLength, type Framing, fieldLine, fieldLines, MessageWriter } from "../upstream/http1-wire.ts";

/** What a response's form depends on, apart from the response. */
export interface ResponseContext {
  readonly method: string;
  readonly http10: boolean;
  readonly spelling: Spelling | undefined;
}

export function opensTunnel(status: number, method: string): boolean {
  return status === 101 || (method === "CONNECT" && status >= 200 && status < 300);
}

export function chooseFraming({ status, headers }: ResponseHead, end: boolean, context: ResponseContext): Framing {
  if (opensTunnel(status, context.method)) return "raw";
  if (context.method === "HEAD" || status < 200 || status === 204 || status === 304) return "none";
  if (headers.has("content-length")) return "length";
  if (end) return "none";
  return context.http10 ? "raw" : "chunked";
}

/** `last` says that the connection closes after this response. Throws if the head cannot be sent as it is. */
export function responseWriter(
  head: ResponseHead,
  framing: Framing,
  last: boolean,
  context: ResponseContext,
): MessageWriter {
  const { status, headers } = head;
  const { method, http10 } = context;
  const spelling = headers.spelling ?? context.spelling;
  if (!(status >= 100 && status <= 999)) throw new Error("invalid status");
  const length = declaredLength(headers);
  let text = `HTTP/${http10 ? "1.0" : "1.1"} ${status} ${reasonPhrase(status)}\r\n`;
  text += fieldLines(headers, spelling, status === 101);
  if (status < 200 || opensTunnel(status, method)) return new MessageWriter(`${text}\r\n`, framing);
  if (last) text += fieldLine("connection", "close", spelling);
  else if (http10) text += fieldLine("connection", "keep-alive", spelling);
  if (framing === "chunked") text += fieldLine("transfer-encoding", "chunked", spelling);
  else if (framing === "none" && length === undefined && status !== 204 && status !== 304) {
    if (method !== "HEAD") text += fieldLine("content-length", "0", spelling);
    else if (!http10) text += fieldLine("transfer-encoding", "chunked", spelling);
  }
  return new MessageWriter(`${text}\r\n`, framing, length);
}
