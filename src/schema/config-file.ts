import { isUtf8 } from "node:buffer";
import { readConfigBytes, readConfigBytesSync } from "./bounded-file.ts";
import { ConfigError, type PathSegment } from "./config-error.ts";
import { BYTES_PER_CHECK, requireHeapRoom } from "./heap-room.ts";
import { YamlSource } from "./yaml-source.ts";

export type ConfigDocument = Readonly<{
  value: unknown;
  /**
   * Puts "file:line:" before a ConfigError's message; any other error is given back as it is. `prefix` leads from
   * the top of the document to the resource that the error is about.
   */
  explain(error: unknown, prefix?: readonly PathSegment[]): Error;
}>;

export async function readConfigFile(path: string): Promise<ConfigDocument> {
  const bytes = await readConfigBytes(path).catch((cause: unknown) => {
    throw unreadable(path, cause);
  });
  return parseConfigText(decodeText(bytes, path), path);
}

/** The text of a file in UTF-8 or UTF-16, with no byte order mark and with plain line ends. */
export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readConfigBytesSync(path);
  } catch (cause) {
    throw unreadable(path, cause);
  }
  return plainText(decodeText(bytes, path));
}

function unreadable(path: string, cause: unknown): Error {
  return new Error(`${path}: cannot be read: ${(cause as Error).message}`, { cause });
}

function plainText(text: string): string {
  return text.replace(/^\ufeff/, "").replace(/\r\n?/g, "\n");
}

/** Parses YAML or JSON. The label stands for the file in errors. */
export function parseConfigText(rawText: string, label: string): ConfigDocument {
  const text = plainText(rawText);
  const strictJson = parseStrictJson(text, label);
  const isJson = strictJson !== undefined || /\.json$/i.test(label);
  // The YAML parser is many times slower, so JSON meets it only when a line must be found.
  let source = strictJson === undefined || hasLongInteger(text) ? new YamlSource(text, label, isJson) : undefined;
  return {
    value: source ? source.value : strictJson,
    explain(error, prefix = []) {
      if (!(error instanceof ConfigError)) return error instanceof Error ? error : new Error(String(error));
      try {
        source ??= new YamlSource(text, label, isJson);
      } catch {
        // JSON can be larger, or nested more deeply, than the YAML parser follows.
        return new Error(`${label}: ${error.message}`, { cause: error });
      }
      return new Error(`${label}:${source.lineOf([...prefix, ...error.path])}: ${error.message}`, { cause: error });
    },
  };
}

function parseStrictJson(text: string, label: string): unknown {
  if (text.length >= BYTES_PER_CHECK && /^\s*[{[]/.test(text)) requireRoomForJson(text, label);
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** `JSON.parse` cannot be stopped part way, so its need is estimated from the punctuation. */
function requireRoomForJson(text: string, label: string): void {
  const count = (sign: string): number => {
    let found = 0;
    for (let at = text.indexOf(sign); at >= 0; at = text.indexOf(sign, at + 1)) found++;
    return found;
  };
  requireHeapRoom(text.length + 64 * (count("{") + count("[")) + 24 * count(","), label);
}

/** JSON.parse would round such a number. */
function hasLongInteger(text: string): boolean {
  return /[:,[]\s*-?\d{16,}\s*[,\]}]/.test(text);
}

/** Config starts with a byte order mark or an ASCII character, so the first two bytes tell UTF-16 from UTF-8. */
function decodeText(bytes: Buffer, path: string): string {
  if (bytes.length >= BYTES_PER_CHECK) requireHeapRoom(2 * bytes.length, path);
  const [first, second] = bytes;
  const bigEndian = (first === 0xfe && second === 0xff) || first === 0;
  const littleEndian = (first === 0xff && second === 0xfe) || second === 0;
  if (!bigEndian && !littleEndian) {
    if (isUtf8(bytes)) return bytes.toString();
    const lines = bytes.toString("latin1").split(/\r\n?|\n/);
    const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1;
    throw new Error(`${path}:${line}: is not UTF-8; save the file as UTF-8`);
  }
  if (bytes.length % 2 === 0) {
    const text = (bigEndian ? bytes.swap16() : bytes).toString("utf16le");
    // UTF-32 read as UTF-16 is full of NULs, and broken UTF-16 has lone surrogates.
    if (!/[\0\p{Surrogate}]/u.test(text)) return text;
  }
  throw new Error(`${path}: is neither UTF-8 nor UTF-16; save the file as UTF-8`);
}
