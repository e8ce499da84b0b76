import { fromWireText, toWireText } from "../match/wire-text.ts";

/** Control characters, and the UTF-8 of the three other characters that some readers take for a line's end. */
const LINE_BREAKERS = /[^ -~\x80-\xff]|\xc2\x85|\xe2\x80[\xa8\xa9]/g;

/** Keeps a value, as wire text, within its line of a text log. */
export function escapeLogText(value: string): string {
  return value.replace(LINE_BREAKERS, (found) => Buffer.from(found, "latin1").toString("hex").replace(/../g, "\\x$&"));
}

/** Makes a line of JSON, as wire text, valid UTF-8 that every reader takes for one line. */
export function escapeLogJson(line: string): string {
  if (!/[\x7f-\xff]/.test(line)) return line;
  const spell = (found: string): string => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return toWireText(fromWireText(line).replace(/[\x7f-\x9f\u2028\u2029]/g, spell));
}
