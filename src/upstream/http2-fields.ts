import type { OutgoingHttpHeaders } from "node:http2";
import { HeaderMap } from "../http/header-map.ts";
import { isHopByHop } from "./hop-by-hop.ts";
import { addReceivedField } from "./inline-headers.ts";

/** Node refuses to send more than one field with any of these names. */
const SENT_ONCE: ReadonlySet<string> = new Set([
  "access-control-allow-credentials",
  "access-control-max-age",
  "access-control-request-method",
  "age",
  "authorization",
  "content-encoding",
  "content-language",
  "content-length",
  "content-location",
  "content-md5",
  "content-range",
  "content-type",
  "date",
  "dnt",
  "etag",
  "expires",
  "from",
  "host",
  "if-match",
  "if-modified-since",
  "if-none-match",
  "if-range",
  "if-unmodified-since",
  "last-modified",
  "location",
  "max-forwards",
  "proxy-authorization",
  "range",
  "referer",
  "retry-after",
  "tk",
  "upgrade-insecure-requests",
  "user-agent",
  "x-content-type-options",
]);

/** The fields in the form that Node takes, less those that HTTP/2 forbids. */
export function encodeFields({ fields }: HeaderMap): OutgoingHttpHeaders {
  const encoded: Record<string, string | string[]> = Object.create(null);
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at] as string;
    const value = fields[at + 1] as string;
    if (isHopByHop(name) || name === "http2-settings") continue;
    const earlier = encoded[name];
    if (name === "te") {
      if (value === "trailers") encoded[name] = value;
    } else if (earlier === undefined) encoded[name] = value;
    else if (typeof earlier !== "string") earlier.push(value);
    else encoded[name] = SENT_ONCE.has(name) ? `${earlier},${value}` : [earlier, value];
  }
  return encoded;
}

/** The fields without pseudo-headers. The pieces of a cookie become one field, which goes last (RFC 9113, 8.2.3). */
export function decodeFields(raw: readonly string[], inline?: ReadonlySet<string>): HeaderMap {
  const headers = new HeaderMap();
  let cookie = "";
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at] as string;
    const value = raw[at + 1] as string;
    if (name === "cookie") cookie = cookie === "" ? value : `${cookie}; ${value}`;
    else if (name[0] === ":") continue;
    else if (inline === undefined) headers.append(name, value);
    else addReceivedField(headers, name, value, inline);
  }
  if (cookie !== "") headers.append("cookie", cookie);
  return headers;
}

export interface HeaderLimits {
  readonly maxHeaderBytes: number;
  readonly maxHeadersCount: number;
}

/** As in Envoy, pseudo-headers count, and so does each piece of a cookie. */
export function exceedsLimits(raw: readonly string[], limits: HeaderLimits): boolean {
  let bytes = 0;
  for (const text of raw) bytes += text.length;
  return bytes > limits.maxHeaderBytes || raw.length > 2 * limits.maxHeadersCount;
}
