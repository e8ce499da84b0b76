import type { RequestHead } from "../http/head.ts";
import { TOKEN } from "../http1/syntax.ts";
import type { Http1Options } from "../resources/http1-options.ts";
import { declaredLength, fieldLine, fieldLines, MessageWriter } from "./http1-wire.ts";

const TARGET = /^[\x21-\x7e\x80-\xff]+$/;
/** Any other method says `content-length: 0` when it has no body. */
const BODILESS_METHODS: ReadonlySet<string> = new Set(["GET", "HEAD", "DELETE", "TRACE", "CONNECT"]);

export function asksForTunnel({ method, headers }: RequestHead): boolean {
  return method === "CONNECT" || (headers.has("upgrade") && headers.has("connection"));
}

/** Throws if the head cannot be sent as it is. */
export function requestWriter(head: RequestHead, end: boolean, options: Http1Options): MessageWriter {
  const { method, headers } = head;
  const spelling = headers.spelling ?? options.spelling;
  const target = targetOf(head, options);
  if (!TOKEN.test(method) || !TARGET.test(target)) throw new Error("invalid request line");
  const tunnel = asksForTunnel(head);
  const host = fieldLine("host", head.authority, spelling);
  const text = `${method} ${target} HTTP/1.1\r\n${host}${fieldLines(headers, spelling, tunnel)}`;
  const length = declaredLength(headers);
  if (tunnel) return new MessageWriter(`${text}\r\n`, "raw");
  if (length !== undefined) return new MessageWriter(`${text}\r\n`, "length", length);
  if (!end) return new MessageWriter(`${text}${fieldLine("transfer-encoding", "chunked", spelling)}\r\n`, "chunked");
  const empty = BODILESS_METHODS.has(method) ? "" : fieldLine("content-length", "0", spelling);
  return new MessageWriter(`${text}${empty}\r\n`, "none");
}

function targetOf({ method, scheme, authority, path }: RequestHead, options: Http1Options): string {
  if (method === "CONNECT") return authority;
  return options.sendFullyQualifiedUrl ? `${scheme}://${authority}${path}` : path;
}
