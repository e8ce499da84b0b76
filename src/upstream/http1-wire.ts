import type { HeaderMap, Spelling } from "../http/header-map.ts";
import { isHopByHop } from "../http/hop-by-hop.ts";
import type { SocketWriter } from "../http1/socket-writer.ts";
import { DECIMAL_LENGTH, NOT_FIELD_TEXT, TOKEN } from "../http1/syntax.ts";

/** How the reader finds the end of a body. With "raw", it is the end of the connection. */
export type Framing = "none" | "length" | "chunked" | "raw";

const EMPTY = Buffer.alloc(0);

/** Throws on a field that could break out of its line. */
export function fieldLine(name: string, value: string, spelling: Spelling | undefined): string {
  if (!TOKEN.test(name)) throw new Error("invalid header name");
  if (NOT_FIELD_TEXT.test(value)) throw new Error(`invalid ${name} header`);
  return `${spelling ? spelling(name) : name}: ${value}\r\n`;
}

/** The end-to-end fields, and those of an upgrade if there is one. */
export function fieldLines({ fields }: HeaderMap, spelling: Spelling | undefined, upgrade = false): string {
  let text = "";
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at] as string;
    if (isHopByHop(name) && !(upgrade && (name === "upgrade" || name === "connection"))) continue;
    text += fieldLine(name, fields[at + 1] as string, spelling);
  }
  return text;
}

/** Throws unless `content-length` is absent or one number. */
export function declaredLength(headers: HeaderMap): number | undefined {
  const length = headers.get("content-length");
  if (length === undefined) return undefined;
  if (!DECIMAL_LENGTH.test(length)) throw new Error("invalid content-length header");
  return Number(length);
}

/** One message on its way to a socket. */
export class MessageWriter {
  constructor(
    private head: string,
    readonly framing: Framing,
    /** What is left of the declared length. */
    private unsent = 0,
  ) {}

  /** Counts a chunk against the declared length, and throws if the two disagree. Call it before `write`. */
  count(bytes: number, end: boolean): void {
    if (this.framing !== "length") return;
    this.unsent -= bytes;
    if (this.unsent < 0 || (end && this.unsent > 0)) throw new Error("the body does not match its content-length");
  }

  /** Sends the head too, the first time. `trailers` are field lines. */
  write(output: SocketWriter, chunk: Buffer, end: boolean, trailers = ""): void {
    const { head, framing } = this;
    this.head = "";
    if (framing !== "chunked") {
      output.write(head, framing === "none" ? EMPTY : chunk, "");
      return;
    }
    const last = end ? `0\r\n${trailers}\r\n` : "";
    if (chunk.length === 0) output.write(head, chunk, last);
    else output.write(`${head}${chunk.length.toString(16)}\r\n`, chunk, `\r\n${last}`);
  }
}
