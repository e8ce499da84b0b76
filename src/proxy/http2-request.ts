import { RequestHead } from "../http/head.ts";
import type { HeaderBlock } from "../http2/header-block.ts";
import { decodeFields } from "../upstream/http2-fields.ts";
import { INLINE_REQUEST_HEADERS } from "../upstream/inline-headers.ts";

/** An extended CONNECT (RFC 8441) becomes the HTTP/1.1 upgrade that it stands for. */
export function decodeRequest(block: HeaderBlock): RequestHead {
  const { method = "", scheme, authority, host, path = "", protocol } = block;
  const headers = decodeFields(block, INLINE_REQUEST_HEADERS);
  if (host !== undefined) headers.delete("host");
  const secure = scheme !== "http" && scheme?.toLowerCase() === "https";
  const head = new RequestHead(method, secure ? "https" : "http", authority ?? host ?? "", path, headers);
  if (protocol !== undefined) {
    head.method = "GET";
    headers.append("upgrade", protocol);
    headers.append("connection", "upgrade");
  } else if (method === "CONNECT") {
    // Its data is no body. Sent as one before the tunnel is agreed, it could pass for another HTTP/1.1 request.
    headers.delete("content-length");
  }
  return head;
}
