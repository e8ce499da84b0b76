import { TOKEN } from "../http1/syntax.ts";

/** Where the first digit of the status is, after `HTTP/1.1` and a space. */
export const STATUS_OFFSET = 9;

const STATUS_LINE = /^HTTP\/1\.[01] (\d{3})(?: [^\r\n]*)?$/;
const FIELD_LINE = /^([^:]+):([\t\x20-\x7e\x80-\xff]*)$/;

/** Reads a head that no HTTP body follows, given without its blank line. Undefined if it is malformed. */
export function parseBareHead(text: string): { status: number; fields: string[]; sentNames: string[] } | undefined {
  const [first = "", ...lines] = text.split("\r\n");
  const status = STATUS_LINE.exec(first)?.[1];
  if (status === undefined) return undefined;
  const fields: string[] = [];
  const sentNames: string[] = [];
  for (const line of lines) {
    const [, name = "", value = ""] = FIELD_LINE.exec(line) ?? [];
    if (!TOKEN.test(name)) return undefined;
    fields.push(name.toLowerCase(), withoutPadding(value));
    sentNames.push(name);
  }
  return { status: Number(status), fields, sentNames };
}

/** `trim` would also take byte 0xa0, which ends many UTF-8 characters. */
export function withoutPadding(value: string): string {
  let start = 0;
  let end = value.length;
  while (value[start] === " " || value[start] === "\t") start++;
  while (end > start && (value[end - 1] === " " || value[end - 1] === "\t")) end--;
  return value.slice(start, end);
}
