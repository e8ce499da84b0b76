import type { IncomingMessage } from "node:http";
import { RequestHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";

export interface Http1Request {
  readonly head: RequestHead;
  /** NaN for a chunked body. */
  readonly bodyLength: number;
}

/** Envoy's default for `max_headers_count`. */
const MOST_HEADERS = 100;
const ABSOLUTE_TARGET = /^(https?):\/\/([^/?#@]+)([/?].*)?$/i;

/** Returns the status to refuse the request with, if it cannot be passed on faithfully. */
export function decodeRequest(message: IncomingMessage): Http1Request | number {
  const raw = message.rawHeaders;
  if (raw.length > 2 * MOST_HEADERS) return 431;
  const headers = new HeaderMap();
  let authority: string | undefined;
  let connection = "";
  let bodyLength = 0;
  for (let at = 0; at < raw.length; at += 2) {
    const name = (raw[at] as string).toLowerCase();
    const value = raw[at + 1] as string;
    switch (name) {
      case "host":
        if (authority !== undefined) return 400;
        authority = value;
        continue;
      case "transfer-encoding":
        if (value.toLowerCase() !== "chunked") return 501;
        bodyLength = Number.NaN;
        continue;
      case "connection":
        connection = connection === "" ? value : `${connection},${value}`;
        continue;
      case "keep-alive":
      case "proxy-connection":
        continue;
      case "expect":
        // Node has already told the client to go on, as Envoy does.
        if (value.toLowerCase() === "100-continue") continue;
        break;
      case "content-length":
        bodyLength = Number(value);
        break;
    }
    headers.append(name, value);
  }
  if (connection !== "" && connection !== "keep-alive") applyConnectionOptions(connection, headers);
  const head = new RequestHead(message.method ?? "", "http", authority ?? "", message.url ?? "", headers);
  if (!head.path.startsWith("/") && head.path !== "*" && !splitAbsoluteTarget(head)) return 400;
  if (authority === undefined && head.authority === "" && message.httpVersion === "1.1") return 400;
  return { head, bodyLength };
}

export function decodeTrailers(raw: readonly string[]): HeaderMap {
  return new HeaderMap(raw.map((text, at) => (at % 2 === 0 ? text.toLowerCase() : text)));
}

/** Drops the headers that `connection` names (RFC 9110, 7.6.1), but for an upgrade and gRPC's `te: trailers`. */
function applyConnectionOptions(connection: string, headers: HeaderMap): void {
  const options = new Set(connection.split(",").map((option) => option.trim().toLowerCase()));
  // An offer of cleartext HTTP/2 is declined by answering in HTTP/1.1.
  const upgrading = options.has("upgrade") && (headers.get("upgrade")?.toLowerCase() ?? "h2c") !== "h2c";
  if (upgrading) options.delete("upgrade");
  headers.deleteIf((name, value) => options.has(name) && !(name === "te" && value === "trailers"));
  if (upgrading) headers.append("connection", "upgrade");
}

/** The authority in an absolute target outranks the `host` header (RFC 9112, 3.2.2). */
function splitAbsoluteTarget(head: RequestHead): boolean {
  const [, scheme, authority, rest = ""] = ABSOLUTE_TARGET.exec(head.path) ?? [];
  // A cleartext client must not pass itself off as a secure one.
  if (scheme?.toLowerCase() !== "http" || authority === undefined) return false;
  head.authority = authority;
  head.path = rest.startsWith("/") ? rest : `/${rest}`;
  return true;
}
