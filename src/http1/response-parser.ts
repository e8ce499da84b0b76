import { type BodySink, CHUNKED, type Fault, MessageParser, UNTIL_CLOSE } from "./message-parser.ts";
import { afterLineEnd, MALFORMED, SPACE, skip, spells, TEXT_BYTES } from "./syntax.ts";

export interface ResponseSink extends BodySink {
  /** An informational response is a message of its own. After a 101, or a 2xx to CONNECT, the rest is body. */
  onResponse(status: number, fields: string[], keepsAlive: boolean): void;
}

const VERSION_PREFIX = "HTTP/1.";
const MINOR_VERSION_AT = 7;
const STATUS_AT = 9;
const STATUS_END = 12;
const ZERO = 0x30;

export class ResponseParser extends MessageParser {
  /** Of the request that is being answered. */
  method = "GET";
  private status = 0;
  private http10 = false;

  constructor(
    private readonly sink: ResponseSink,
    maxHeadBytes: number,
  ) {
    super(sink, maxHeadBytes);
  }

  protected readStartLine(bytes: Buffer, start: number, end: number): number {
    const lineEnd = skip(TEXT_BYTES, bytes, start, end);
    const next = afterLineEnd(bytes, lineEnd, end);
    if (next < 0) return next;
    const statusEnd = start + STATUS_END;
    if (lineEnd < statusEnd || !spells(bytes, start, VERSION_PREFIX)) return MALFORMED;
    if (bytes[start + STATUS_AT - 1] !== SPACE || (lineEnd > statusEnd && bytes[statusEnd] !== SPACE)) return MALFORMED;
    const minorVersion = numberAt(bytes, start + MINOR_VERSION_AT, 1);
    this.status = numberAt(bytes, start + STATUS_AT, 3);
    if (minorVersion < 0 || minorVersion > 1 || this.status < 100) return MALFORMED;
    this.http10 = minorVersion === 0;
    this.count(lineEnd - statusEnd);
    return next;
  }

  protected onHead(fields: string[]): number | Fault {
    const { framing, status } = this;
    if ((status < 200 || status === 204) && (framing.length > 0 || framing.coding !== "none")) return "malformed";
    const length = this.bodyLength();
    const keepsAlive = length !== UNTIL_CLOSE && !framing.close && (framing.keepAlive || !this.http10);
    this.sink.onResponse(status, fields, keepsAlive);
    return length;
  }

  /** RFC 9112, 6.3. */
  private bodyLength(): number {
    const { framing, status, method } = this;
    if (status === 101 || (method === "CONNECT" && status >= 200 && status < 300)) return UNTIL_CLOSE;
    if (method === "HEAD" || status < 200 || status === 204 || status === 304) return 0;
    if (framing.coding === "chunked") return CHUNKED;
    return framing.length < 0 ? UNTIL_CLOSE : framing.length;
  }
}

/** Negative unless all are digits. */
function numberAt(bytes: Buffer, from: number, digits: number): number {
  let value = 0;
  for (let at = from; at < from + digits; at++) {
    const digit = (bytes[at] as number) - ZERO;
    if (digit < 0 || digit > 9) return -1;
    value = value * 10 + digit;
  }
  return value;
}
