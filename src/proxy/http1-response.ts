import { STATUS_CODES, validateHeaderName, validateHeaderValue } from "node:http";
import type { ResponseHead } from "../http/head.ts";
import { isHopByHop } from "../upstream/hop-by-hop.ts";

/** How the client finds the end of a body. "as declared" is by `content-length`, or because there can be none. */
export type Framing = "as declared" | "empty" | "chunked" | "until close";

/** The fields to hand to Node, complete enough that it adds none. */
export function encodeResponseFields({ headers }: ResponseHead, framing: Framing, last: boolean): string[] {
  const fields: string[] = [];
  // Node decodes a `content-disposition` that follows `content-length` as UTF-8, which changes its bytes.
  const lateLength = headers.has("content-disposition") ? headers.get("content-length") : undefined;
  for (let at = 0; at < headers.fields.length; at += 2) {
    const name = headers.fields[at] as string;
    if (isHopByHop(name) || (name === "trailer" && framing !== "chunked")) continue;
    if (name !== "content-length" || lateLength === undefined) fields.push(name, headers.fields[at + 1] as string);
  }
  if (lateLength !== undefined) fields.push("content-length", lateLength);
  if (framing === "empty") fields.push("content-length", "0");
  if (last) fields.push("connection", "close");
  if (framing === "chunked") fields.push("transfer-encoding", "chunked");
  return fields;
}

/** Node can send only a few kinds of 1xx head, so we write our own. Throws on a header that is not valid. */
export function encodeInformational({ status, headers }: ResponseHead): string {
  let text = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? "Unknown"}\r\n`;
  for (const [name, value] of headers) {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    text += `${name}: ${value}\r\n`;
  }
  return `${text}\r\n`;
}
