import type { IncomingHttpHeaders } from "node:http2";
import { RequestHead } from "../http/head.ts";
import { decodeFields } from "../upstream/http2-fields.ts";
import { INLINE_REQUEST_HEADERS } from "../upstream/inline-headers.ts";

/** An extended CONNECT (RFC 8441) becomes the HTTP/1.1 upgrade that it stands for. */
export function decodeRequest(parsed: IncomingHttpHeaders, raw: readonly string[]): RequestHead {
  const headers = decodeFields(raw, INLINE_REQUEST_HEADERS);
  if (parsed.host !== undefined) headers.delete("host");
  const head = new RequestHead(
    parsed[":method"] ?? "",
    parsed[":scheme"]?.toLowerCase() === "https" ? "https" : "http",
    parsed[":authority"] ?? parsed.host ?? "",
    parsed[":path"] ?? "",
    headers,
  );
  const protocol = parsed[":protocol"];
  if (typeof protocol === "string") {
    head.method = "GET";
    headers.append("upgrade", protocol);
    headers.append("connection", "upgrade");
  }
  return head;
}
