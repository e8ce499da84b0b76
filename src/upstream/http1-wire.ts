import type { Socket } from "node:net";
import type { HeaderMap } from "../http/header-map.ts";
import { isHopByHop } from "./hop-by-hop.ts";

/** How the reader finds the end of a body. With "raw", it is the end of the connection. */
export type Framing = "none" | "length" | "chunked" | "raw";

export const TOKEN = /^[!#$%&'*+.^_`|~0-9a-zA-Z-]+$/;
const NOT_FIELD_TEXT = /[^\t\x20-\x7e\x80-\xff]/;
const WORD_START = /(?<![a-z0-9])[a-z]/g;
const DIGITS = /^\d{1,15}$/;

/** Throws on a field that could break out of its line. */
export function fieldLine(name: string, value: string, properCase: boolean): string {
  if (!TOKEN.test(name)) throw new Error("invalid header name");
  if (NOT_FIELD_TEXT.test(value)) throw new Error(`invalid ${name} header`);
  return `${properCase ? name.replace(WORD_START, (letter) => letter.toUpperCase()) : name}: ${value}\r\n`;
}

/** The end-to-end fields, and those of an upgrade if there is one. */
export function fieldLines({ fields }: HeaderMap, properCase: boolean, upgrade = false): string {
  let text = "";
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at] as string;
    if (isHopByHop(name) && !(upgrade && (name === "upgrade" || name === "connection"))) continue;
    text += fieldLine(name, fields[at + 1] as string, properCase);
  }
  return text;
}

/** Throws unless `content-length` is absent or one number. */
export function declaredLength(headers: HeaderMap): number | undefined {
  const length = headers.get("content-length");
  if (length === undefined) return undefined;
  if (!DIGITS.test(length)) throw new Error("invalid content-length header");
  return Number(length);
}

/** One message on its way to a socket. What is written in one tick leaves in one packet. */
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

  /** Sends the head too, the first time. `trailers` are field lines. Returns false when the socket is full. */
  write(socket: Socket, chunk: Buffer, end: boolean, trailers = ""): boolean {
    const chunked = this.framing === "chunked";
    const hasBody = chunk.length > 0 && this.framing !== "none";
    let before = this.head;
    let after = chunked && end ? `0\r\n${trailers}\r\n` : "";
    this.head = "";
    if (chunked && hasBody) {
      before += `${chunk.length.toString(16)}\r\n`;
      after = `\r\n${after}`;
    }
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(uncork, socket);
    }
    if (before !== "") socket.write(before, "latin1");
    if (hasBody) socket.write(chunk);
    if (after !== "") socket.write(after, "latin1");
    if (end) socket.uncork();
    return !socket.writableNeedDrain;
  }
}

function uncork(socket: Socket): void {
  socket.uncork();
}

/** `trim` would also take byte 0xa0, which ends many UTF-8 characters. */
export function withoutPadding(value: string): string {
  let start = 0;
  let end = value.length;
  while (value[start] === " " || value[start] === "\t") start++;
  while (end > start && (value[end - 1] === " " || value[end - 1] === "\t")) end--;
  return value.slice(start, end);
}
