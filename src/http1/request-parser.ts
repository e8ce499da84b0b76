import { type BodySink, CHUNKED, MessageParser, UNTIL_CLOSE } from "./message-parser.ts";
import { afterLineEnd, INCOMPLETE, MALFORMED, SPACE, skip, spells, TEXT_BYTES, VISIBLE_BYTES } from "./syntax.ts";

export interface RequestSink extends BodySink {
  /** Whether to take up an offer, given its `upgrade` header. A request whose offer is declined is an ordinary one. */
  takesUpgrade(offer: string): boolean;
  /** The body of a tunnel is the rest of the connection. */
  onRequest(method: string, target: string, version: string, fields: string[], tunnel: boolean): void;
}

/** The most common come first. */
const METHODS = `GET POST PUT HEAD DELETE OPTIONS PATCH CONNECT TRACE ACL BIND CHECKOUT COPY LINK LOCK M-SEARCH MERGE
  MKACTIVITY MKCALENDAR MKCOL MOVE NOTIFY PROPFIND PROPPATCH PURGE QUERY REBIND REPORT SEARCH SOURCE SUBSCRIBE UNBIND
  UNLINK UNLOCK UNSUBSCRIBE`.split(/\s+/);
const VERSIONS = ["1.1", "1.0", "0.9", "2.0"];
const VERSION_PREFIX = " HTTP/";
const SLASH = 0x2f;
const HOST_PART = String.raw`[\w.!~*'()%;:&=+$,[\]-]*`;
const AUTHORITY = `(?:${HOST_PART}@)?${HOST_PART}`;
const CONNECT_TARGET = new RegExp(`^${AUTHORITY}$`);
const OTHER_TARGET = new RegExp(String.raw`^(?:\*|[a-z]+://${AUTHORITY}(?:[/?]|$))`, "i");

export class RequestParser extends MessageParser {
  private method = "";
  private target = "";
  private version = "";

  constructor(
    private readonly sink: RequestSink,
    maxHeadBytes: number,
  ) {
    super(sink, maxHeadBytes);
  }

  protected readStartLine(bytes: Buffer, start: number, end: number): number {
    const methodEnd = skip(VISIBLE_BYTES, bytes, start, end);
    if (methodEnd === end) return INCOMPLETE;
    const method = wordAt(METHODS, bytes, start, methodEnd);
    if (method === undefined || bytes[methodEnd] !== SPACE) return MALFORMED;
    const targetStart = methodEnd + 1;
    const targetEnd = skip(VISIBLE_BYTES, bytes, targetStart, end);
    const lineEnd = skip(TEXT_BYTES, bytes, targetEnd, end);
    const next = afterLineEnd(bytes, lineEnd, end);
    if (next < 0) return next;
    const version = versionAt(bytes, targetEnd, lineEnd);
    if (version === undefined || targetEnd === targetStart) return MALFORMED;
    const target = this.slice(bytes, targetStart, targetEnd, end);
    const isValid =
      method === "CONNECT" ? CONNECT_TARGET.test(target) : bytes[targetStart] === SLASH || OTHER_TARGET.test(target);
    if (!isValid) return MALFORMED;
    this.method = method;
    this.target = target;
    this.version = version;
    this.count(target.length);
    return next;
  }

  protected onHead(fields: string[]): number {
    const { framing, method, sink } = this;
    const tunnel = method === "CONNECT" || (framing.offersUpgrade && sink.takesUpgrade(offerIn(fields)));
    sink.onRequest(method, this.target, this.version, fields, tunnel);
    if (tunnel) return UNTIL_CLOSE;
    return framing.coding === "chunked" ? CHUNKED : Math.max(framing.length, 0);
  }
}

function wordAt(words: readonly string[], bytes: Buffer, from: number, to: number): string | undefined {
  for (const word of words) if (word.length === to - from && spells(bytes, from, word)) return word;
  return undefined;
}

function versionAt(bytes: Buffer, from: number, to: number): string | undefined {
  if (from === to) return "0.9";
  const version = wordAt(VERSIONS, bytes, from + VERSION_PREFIX.length, to);
  return version !== undefined && spells(bytes, from, VERSION_PREFIX) ? version : undefined;
}

function offerIn(fields: readonly string[]): string {
  return fields.filter((_, at) => at % 2 === 1 && fields[at - 1] === "upgrade").join(", ");
}
