import { HeaderMap } from "../http/header-map.ts";
import { isHopByHop } from "../http/hop-by-hop.ts";
import { NOT_FIELD_TEXT } from "../http1/syntax.ts";
import { isFieldName } from "../http2/field.ts";
import type { HeaderBlock } from "../http2/header-block.ts";
import { addReceivedField } from "./inline-headers.ts";

/** Adds the fields that HTTP/2 allows to `encoded`. Gives nothing if one of them cannot be sent. */
export function encodeFields({ fields }: HeaderMap, encoded: string[]): string[] | undefined {
  for (let at = 0; at < fields.length; at += 2) {
    let name = fields[at] as string;
    const value = fields[at + 1] as string;
    if (!isFieldName(name)) {
      name = name.toLowerCase();
      if (!isFieldName(name)) return undefined;
    }
    if (isHopByHop(name) || name === "http2-settings" || (name === "te" && value !== "trailers")) continue;
    if (NOT_FIELD_TEXT.test(value)) return undefined;
    encoded.push(name, value);
  }
  return encoded;
}

/** The fields without pseudo-headers. The pieces of a cookie become one field, which goes last (RFC 9113, 8.2.3). */
export function decodeFields({ fields }: HeaderBlock, inline?: ReadonlySet<string>): HeaderMap {
  const headers = new HeaderMap();
  let cookie = "";
  for (const { name, value, kind } of fields) {
    if (kind !== "regular") continue;
    if (name === "cookie") cookie = cookie === "" ? value : `${cookie}; ${value}`;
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
export function exceedsLimits({ bytes, fields }: HeaderBlock, limits: HeaderLimits): boolean {
  return bytes > limits.maxHeaderBytes || fields.length > limits.maxHeadersCount;
}
