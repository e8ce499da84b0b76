import { isUtf8 } from "node:buffer";

/** Control characters, and the two others that some readers take for a line's end. */
const UNSAFE = /[^ -~\xa0-\u2027\u202a-\uffff]/;
const PRINTABLE = /^[ -~]*$/;
/** What has the shape of one character in UTF-8, or else one byte that is not printable ASCII. */
const BEYOND_ASCII = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x7f-\xff]/g;

/** Keeps a value, as wire text, within its line of a text log. */
export function escapeLogText(value: string): string {
  if (PRINTABLE.test(value)) return value;
  const spellBytes = (found: string): string => Buffer.from(found, "latin1").toString("hex").replace(/../g, "\\x$&");
  return value.replace(/[^ -\xff]/g, spellBytes).replace(BEYOND_ASCII, (found) => {
    const bytes = Buffer.from(found, "latin1");
    return UNSAFE.test(isUtf8(bytes) ? bytes.toString() : found) ? spellBytes(found) : found;
  });
}

/** Makes a line of JSON, as wire text, valid UTF-8 that every reader takes for one line. */
export function escapeLogJson(line: string): string {
  return line.replace(BEYOND_ASCII, (found) => {
    const bytes = Buffer.from(found, "latin1");
    // As in Envoy, a byte that is not UTF-8 is read as Latin-1.
    if (!isUtf8(bytes)) return [...found].map(spell).join("");
    const character = bytes.toString();
    return /[\x7f-\x9f\u2028\u2029]/.test(character) ? spell(character) : found;
  });
}

function spell(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}
