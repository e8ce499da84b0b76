export const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;

/** What the reader of a line returns in place of the offset of the next. */
export const INCOMPLETE = -1;
export const MALFORMED = -2;

function byteTable(entryFor: (character: string) => number): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => entryFor(String.fromCharCode(byte)));
}

export const TOKEN = /^[!#$%&'*+.^_`|~0-9a-zA-Z-]+$/;
export const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;
export const DECIMAL_LENGTH = /^\d{1,15}$/;

/** The lower case of each byte that a token may hold, and zero for the others. */
export const TOKEN_BYTES = byteTable((character) =>
  TOKEN.test(character) ? character.toLowerCase().charCodeAt(0) : 0,
);
export const VISIBLE_BYTES = byteTable((character) => Number(character >= "!" && character <= "~"));
export const TEXT_BYTES = byteTable((character) => Number(!NOT_FIELD_TEXT.test(character)));

/** The offset of the first byte that the table does not allow. */
export function skip(allowed: Uint8Array, bytes: Buffer, from: number, end: number): number {
  let at = from;
  while (at < end && allowed[bytes[at] as number] !== 0) at++;
  return at;
}

/** The offset after the CRLF that must be at `at`. */
export function afterLineEnd(bytes: Buffer, at: number, end: number): number {
  if (at === end) return INCOMPLETE;
  if (bytes[at] !== CR) return MALFORMED;
  if (at + 1 === end) return INCOMPLETE;
  return bytes[at + 1] === LF ? at + 2 : MALFORMED;
}

/** Whether the bytes at `at` spell the text. The caller knows that there are enough of them. */
export function spells(bytes: Buffer, at: number, text: string): boolean {
  for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false;
  return true;
}
