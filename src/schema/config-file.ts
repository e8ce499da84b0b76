import { readFile } from "node:fs/promises";
import { ConfigError, type PathSegment } from "./config-error.ts";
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
  let text: string;
  try {
    text = decodeText(await readFile(path));
  } catch (cause) {
    throw new Error(`${path}: cannot be read: ${(cause as Error).message}`, { cause });
  }
  return parseConfigText(text, path);
}

/** Parses YAML or JSON. The label stands for the file in errors. */
export function parseConfigText(rawText: string, label: string): ConfigDocument {
  const text = rawText.replace(/^\ufeff/, "");
  const strictJson = parseStrictJson(text);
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
        // JSON can be nested more deeply than the YAML parser follows.
        return new Error(`${label}: ${error.message}`, { cause: error });
      }
      return new Error(`${label}:${source.lineOf([...prefix, ...error.path])}: ${error.message}`, { cause: error });
    },
  };
}

function parseStrictJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** JSON.parse would round such a number. */
function hasLongInteger(text: string): boolean {
  return /[:,[]\s*-?\d{16,}\s*[,\]}]/.test(text);
}

/** Config starts with a byte order mark or an ASCII character, so the first two bytes tell UTF-16 from UTF-8. */
function decodeText(bytes: Buffer): string {
  const [first, second] = bytes;
  const bigEndian = (first === 0xfe && second === 0xff) || first === 0;
  const littleEndian = (first === 0xff && second === 0xfe) || second === 0;
  const decoder = new TextDecoder(bigEndian || littleEndian ? "utf-16le" : "utf-8", { fatal: true });
  return decoder.decode(bigEndian ? bytes.swap16() : bytes);
}
