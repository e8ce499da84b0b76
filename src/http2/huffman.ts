import { ConnectionError, ErrorCode } from "./frames.ts";

const END_OF_STRING = 256;
const SHORTEST_CODE = 5;
const LONGEST_CODE = 30;

const bytesOf = (text: string): number[] => [...Buffer.from(text, "latin1")];

/** The code of RFC 7541, appendix B, is canonical, so the symbols of each length in bits define it. */
const SYMBOLS: Readonly<Record<number, readonly number[]>> = {
  5: bytesOf("012aceiost"),
  6: bytesOf(" %-./3456789=A_bdfghlmnpru"),
  7: bytesOf(":BCDEFGHIJKLMNOPQRSTUVWYjkqvwxyz"),
  8: bytesOf("&*,;XZ"),
  10: bytesOf('!"()?'),
  11: bytesOf("'+|"),
  12: bytesOf("#>"),
  13: bytesOf("\0$@[]~"),
  14: bytesOf("^}"),
  15: bytesOf("<`{"),
  19: [92, 195, 208],
  20: [128, 130, 131, 162, 184, 194, 224, 226],
  21: [153, 161, 167, 172, 176, 177, 179, 209, 216, 217, 227, 229, 230],
  22: [
    129, 132, 133, 134, 136, 146, 154, 156, 160, 163, 164, 169, 170, 173, 178, 181, 185, 186, 187, 189, 190, 196, 198,
    228, 232, 233,
  ],
  23: [
    1, 135, 137, 138, 139, 140, 141, 143, 147, 149, 150, 151, 152, 155, 157, 158, 165, 166, 168, 174, 175, 180, 182,
    183, 188, 191, 197, 231, 239,
  ],
  24: [9, 142, 144, 145, 148, 159, 171, 206, 215, 225, 236, 237],
  25: [199, 207, 234, 235],
  26: [192, 193, 200, 201, 202, 205, 210, 213, 218, 219, 238, 240, 242, 243, 255],
  27: [203, 204, 211, 212, 214, 221, 222, 223, 241, 244, 245, 246, 247, 248, 250, 251, 252, 253, 254],
  28: [2, 3, 4, 5, 6, 7, 8, 11, 12, 14, 15, 16, 17, 18, 19, 20, 21, 23, 24, 25, 26, 27, 28, 29, 30, 31, 127, 220, 249],
  30: [10, 13, 22, END_OF_STRING],
};

interface CodeRange {
  readonly first: number;
  readonly symbols: readonly number[];
}

/** By length in bits. */
const RANGES: readonly CodeRange[] = codeRanges();

function codeRanges(): CodeRange[] {
  const ranges: CodeRange[] = [];
  for (let length = 0, first = 0; length <= LONGEST_CODE; length++) {
    const symbols = SYMBOLS[length] ?? [];
    ranges.push({ first, symbols });
    first = (first + symbols.length) * 2;
  }
  return ranges;
}

/** Gives latin1 text. */
export function decodeHuffman(bytes: Buffer, start: number, end: number): string {
  const text = Buffer.allocUnsafe(Math.floor(((end - start) * 8) / SHORTEST_CODE));
  let written = 0;
  let code = 0;
  let length = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at] as number;
    for (let left = 8; left > 0; ) {
      const taken = length < SHORTEST_CODE ? Math.min(left, SHORTEST_CODE - length) : 1;
      left -= taken;
      length += taken;
      code = (code << taken) | ((byte >> left) & ((1 << taken) - 1));
      const { first, symbols } = RANGES[length] as CodeRange;
      if (code - first >= symbols.length) continue;
      const symbol = symbols[code - first] as number;
      if (symbol === END_OF_STRING) throw new ConnectionError(ErrorCode.compression, "a string holds its own end");
      text[written++] = symbol;
      code = 0;
      length = 0;
    }
  }
  if (length > 7 || code !== (1 << length) - 1) throw new ConnectionError(ErrorCode.compression, "bad string padding");
  return text.toString("latin1", 0, written);
}
