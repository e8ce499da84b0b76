import { commonName, nextHash } from "./common-names.ts";
import { FramingFields, isFramingField } from "./framing-fields.ts";
import { PartialLine } from "./partial-line.ts";
import { afterLineEnd, CR, INCOMPLETE, LF, MALFORMED, SPACE, skip, TAB, TEXT_BYTES, TOKEN_BYTES } from "./syntax.ts";

export type Fault = "malformed" | "too large" | "unsupported coding";

/** Takes what follows a head. */
export interface BodySink {
  /** `bytes` is the buffer that the parser was fed. */
  onBody(bytes: Buffer, from: number, to: number): void;
  onEnd(trailers: readonly string[]): void;
  /** The parser ignores all further input. */
  onFault(fault: Fault, inBody: boolean): void;
}

/** Stand in for the length of a body. */
export const CHUNKED = -1;
export const UNTIL_CLOSE = Infinity;

type State = "start line" | "fields" | "body" | "chunk size" | "chunk" | "chunk end" | "trailers" | "failed";

const COLON = 0x3a;
const NO_TRAILERS: readonly string[] = Object.freeze([]);
/** Most heads fit, so that one string is made for a head and its values are slices of that. */
const TEXT_WINDOW = 1024;
/** What a line may hold beyond the bytes that count towards the limit: a method, a version and separators. */
const LINE_ALLOWANCE = 32;
const LONGEST_CHUNK_LINE = 16 * 1024;
const CHUNK_LINE = /^0*[\da-f]{1,13}(?:;[!#$%&'*+.^`|~\w-]+(?:=(?:[!#$%&'*+.^`|~\w-]+|"(?:[^"\\]|\\[\t -~])*"))?)*$/i;

/**
 * The part of HTTP/1.1 that requests and responses share (RFC 9112), read strictly: lines end in CRLF, fields are
 * not folded, and a message has one framing. Input may be split anywhere.
 */
export abstract class MessageParser {
  /** While this is set, `feed` takes no more input. A sink may set it from any callback. */
  held = false;
  keepsNames = false;
  /** With `keepsNames`, the names of the head that is being reported, as they were sent. */
  sentNames: string[] | undefined = undefined;
  protected readonly framing = new FramingFields();
  private state: State = "start line";
  private fields: string[] = [];
  /** Of the target, names and values in this head or these trailers. */
  private size = 0;
  /** Of the body or the chunk. */
  private remaining = 0;
  private readonly partial = new PartialLine();
  /** Part of the input as text, from `textStart` to `textEnd`. */
  private text = "";
  private textStart = 0;
  private textEnd = 0;

  constructor(
    private readonly bodySink: BodySink,
    private readonly maxHeadBytes: number,
  ) {}

  /** Part of a head has come, and not all of it. */
  get inHead(): boolean {
    return this.state === "fields" || (this.state === "start line" && this.partial.length > 0);
  }

  /** Returns the offset that it reached, which is `end` unless the parser is held. It keeps no hold on `bytes`. */
  feed(bytes: Buffer, start: number, end: number): number {
    let at = start;
    this.textEnd = 0;
    while (at < end && !this.held) {
      if (this.state === "failed") return end;
      if (this.remaining > 0) at = this.readBody(bytes, at, end);
      else if (this.partial.length > 0) at = this.continueLine(bytes, at, end);
      else {
        const next = this.readLine(bytes, at, end);
        if (next === INCOMPLETE) this.keepPartial(bytes, at, end);
        else if (next === MALFORMED) this.fail("malformed");
        at = next < 0 ? end : next;
      }
    }
    // Kept until the next message, the text would outlive collections on every idle connection.
    this.text = "";
    return at;
  }

  /** The peer has closed in good order, which ends a body that runs until then. */
  finish(): void {
    if (this.remaining === UNTIL_CLOSE) this.endMessage(NO_TRAILERS);
  }

  /** Like every reader of a line, returns the offset of the next line, `INCOMPLETE` or `MALFORMED`. */
  protected abstract readStartLine(bytes: Buffer, start: number, end: number): number;

  /** Reports the head, and returns the length of its body. Names are in lower case. */
  protected abstract onHead(fields: string[]): number | Fault;

  protected slice(bytes: Buffer, from: number, to: number, end: number): string {
    if (to > this.textEnd) {
      this.textStart = from;
      this.textEnd = Math.max(to, Math.min(end, from + TEXT_WINDOW));
      this.text = bytes.toString("latin1", from, this.textEnd);
    }
    return this.text.slice(from - this.textStart, to - this.textStart);
  }

  protected count(bytes: number): void {
    this.size += bytes;
    if (this.size > this.maxHeadBytes) this.fail("too large");
  }

  private readLine(bytes: Buffer, at: number, end: number): number {
    const first = bytes[at];
    switch (this.state) {
      case "fields":
      case "trailers":
        return first === CR ? this.readBlankLine(bytes, at, end) : this.readField(bytes, at, end);
      case "start line": {
        if (first === CR || first === LF) return at + 1;
        const next = this.readStartLine(bytes, at, end);
        if (next >= 0 && this.state === "start line") this.state = "fields";
        return next;
      }
      case "chunk size":
        return this.readChunkSize(bytes, at, end);
      default: {
        const next = afterLineEnd(bytes, at, end);
        if (next >= 0) this.state = "chunk size";
        return next;
      }
    }
  }

  private readField(bytes: Buffer, start: number, end: number): number {
    let colon = start;
    let hash = 0;
    for (; colon < end; colon++) {
      const lower = TOKEN_BYTES[bytes[colon] as number] as number;
      if (lower === 0) break;
      hash = nextHash(hash, lower);
    }
    if (colon === end) return INCOMPLETE;
    if (colon === start || bytes[colon] !== COLON) return MALFORMED;
    const lineEnd = skip(TEXT_BYTES, bytes, colon + 1, end);
    const next = afterLineEnd(bytes, lineEnd, end);
    if (next < 0) return next;
    let from = colon + 1;
    let to = lineEnd;
    while (bytes[from] === SPACE || bytes[from] === TAB) from++;
    while (to > from && (bytes[to - 1] === SPACE || bytes[to - 1] === TAB)) to--;
    if (this.keepsNames && this.state === "fields") {
      this.sentNames ??= [];
      this.sentNames.push(this.slice(bytes, start, colon, end));
    }
    const common = commonName(bytes, start, colon, hash);
    const name = common ?? this.slice(bytes, start, colon, end).toLowerCase();
    const value = this.slice(bytes, from, to, end);
    if (common !== undefined && isFramingField(common)) {
      // Parsers disagree on whether a tab after such a value is part of it.
      const tabbed = to < lineEnd && bytes.subarray(to, lineEnd).includes(TAB);
      if (tabbed || this.state === "trailers" || !this.framing.add(common, value)) return MALFORMED;
    }
    this.fields.push(name, value);
    this.count(lineEnd - start - (from > colon + 1 ? 2 : 1));
    return next;
  }

  private readBlankLine(bytes: Buffer, at: number, end: number): number {
    const next = afterLineEnd(bytes, at, end);
    if (next < 0) return next;
    const { fields } = this;
    this.fields = [];
    this.size = 0;
    if (this.state === "trailers") {
      this.endMessage(fields);
      return next;
    }
    const length = this.framing.coding === "unsupported" ? "unsupported coding" : this.onHead(fields);
    this.framing.clear();
    this.sentNames = undefined;
    if (typeof length === "string") this.fail(length);
    else if (length === 0) this.endMessage(NO_TRAILERS);
    else if (length === CHUNKED) this.state = "chunk size";
    else {
      this.state = "body";
      this.remaining = length;
    }
    return next;
  }

  private readChunkSize(bytes: Buffer, start: number, end: number): number {
    const lineEnd = skip(TEXT_BYTES, bytes, start, end);
    const next = afterLineEnd(bytes, lineEnd, end);
    if (next < 0) return next;
    if (lineEnd - start > LONGEST_CHUNK_LINE) return MALFORMED;
    const line = this.slice(bytes, start, lineEnd, end);
    if (!CHUNK_LINE.test(line)) return MALFORMED;
    this.remaining = Number.parseInt(line, 16);
    this.state = this.remaining === 0 ? "trailers" : "chunk";
    return next;
  }

  private readBody(bytes: Buffer, from: number, end: number): number {
    const to = this.remaining < end - from ? from + this.remaining : end;
    this.remaining -= to - from;
    this.bodySink.onBody(bytes, from, to);
    if (this.remaining > 0) return to;
    if (this.state === "chunk") this.state = "chunk end";
    else this.endMessage(NO_TRAILERS);
    return to;
  }

  /** A line that came in pieces is read again only once, when its end is here. */
  private continueLine(bytes: Buffer, from: number, end: number): number {
    let to = from;
    while (to < end && bytes[to] !== LF) to++;
    if (to === end) {
      this.keepPartial(bytes, from, end);
      return end;
    }
    this.partial.append(bytes, from, to + 1);
    const { bytes: line, length } = this.partial;
    this.partial.clear();
    this.textEnd = 0;
    if (this.readLine(line, 0, length) < 0) this.fail("malformed");
    this.textEnd = 0;
    return to + 1;
  }

  private keepPartial(bytes: Buffer, from: number, to: number): void {
    const length = this.partial.length + to - from - LINE_ALLOWANCE;
    const inChunks = this.state === "chunk size" || this.state === "chunk end";
    if (inChunks && length > LONGEST_CHUNK_LINE) this.fail("malformed");
    else if (!inChunks && this.size + length > this.maxHeadBytes) this.fail("too large");
    else this.partial.append(bytes, from, to);
  }

  private endMessage(trailers: readonly string[]): void {
    this.state = "start line";
    this.remaining = 0;
    this.bodySink.onEnd(trailers);
  }

  private fail(fault: Fault): void {
    const inBody = this.state !== "start line" && this.state !== "fields";
    this.state = "failed";
    this.partial.clear();
    this.bodySink.onFault(fault, inBody);
  }
}
