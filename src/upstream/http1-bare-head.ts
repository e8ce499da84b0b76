import { ResponseHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";
import { TOKEN, withoutPadding } from "./http1-wire.ts";
import { addReceivedField, INLINE_RESPONSE_HEADERS } from "./inline-headers.ts";

/** Where the first digit of the status is, after `HTTP/1.1` and a space. */
export const STATUS_OFFSET = 9;

const STATUS_LINE = /^HTTP\/1\.[01] (\d{3})(?: [^\r\n]*)?$/;
const FIELD_LINE = /^([^:]+):([\t\x20-\x7e\x80-\xff]*)$/;

/** Reads a head that no HTTP body follows, given without its blank line. Undefined if it is malformed. */
export function parseBareHead(text: string): ResponseHead | undefined {
  const [first = "", ...lines] = text.split("\r\n");
  const status = STATUS_LINE.exec(first)?.[1];
  if (status === undefined) return undefined;
  const headers = new HeaderMap();
  for (const line of lines) {
    const [, name = "", value = ""] = FIELD_LINE.exec(line) ?? [];
    if (!TOKEN.test(name)) return undefined;
    addReceivedField(headers, name.toLowerCase(), withoutPadding(value), INLINE_RESPONSE_HEADERS);
  }
  return new ResponseHead(Number(status), headers);
}
