import type { Dispatcher } from "undici";
import { ResponseHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";
import { CONNECTION_TERMINATION, PROTOCOL_ERROR } from "./codec.ts";
import { isHopByHop } from "./hop-by-hop.ts";
import { parseBareHead, STATUS_OFFSET } from "./http1-bare-head.ts";
import type { Http1Connection } from "./http1-connection.ts";
import type { Http1Exchange } from "./http1-exchange.ts";
import { withoutPadding } from "./http1-wire.ts";
import { addReceivedField, INLINE_RESPONSE_HEADERS } from "./inline-headers.ts";

const EMPTY = Buffer.alloc(0);
const DIGIT_ONE = 0x31;
const DIGIT_TWO = 0x32;

/** Uses undici's raw callbacks, since the newer ones parse every header into an object first. */
export class ResponseReader implements Dispatcher.DispatchHandler {
  resume: (() => void) | undefined = undefined;
  written = false;
  /** The start of a head whose kind or end is not yet known. Undefined once undici has the response. */
  private undecided: Buffer | undefined = EMPTY;
  /** NaN when the response declares no length. */
  private remaining = Number.NaN;
  private chunked = false;

  constructor(
    readonly exchange: Http1Exchange,
    private readonly connection: Http1Connection,
    private readonly method: string,
    private readonly wantsTunnel: boolean,
  ) {}

  /** Takes out the heads that undici cannot report: it fails on a 100, and loses the body of a refused CONNECT. */
  onBytes(chunk: Buffer): void {
    if (this.undecided === undefined) {
      this.connection.parse(chunk);
      return;
    }
    const { exchange } = this;
    let bytes = this.undecided.length === 0 ? chunk : Buffer.concat([this.undecided, chunk]);
    while (bytes.length > STATUS_OFFSET && !exchange.done) {
      const digit = bytes[STATUS_OFFSET];
      if (digit !== DIGIT_ONE && !(digit === DIGIT_TWO && this.method === "CONNECT")) {
        this.undecided = undefined;
        this.connection.parse(bytes);
        return;
      }
      const end = bytes.indexOf("\r\n\r\n");
      if ((end < 0 ? bytes.length : end) > exchange.options.maxHttp1HeaderBytes) exchange.onFailure(PROTOCOL_ERROR);
      if (end < 0 || exchange.done) break;
      const head = parseBareHead(bytes.toString("latin1", 0, end));
      bytes = bytes.subarray(end + 4);
      if (head === undefined || (head.status === 101 && !this.wantsTunnel)) exchange.onFailure(PROTOCOL_ERROR);
      else if (head.status === 101 || head.status >= 200) {
        head.headers.deleteIf(head.status === 101 ? isNotForUpgrade : isHopByHop);
        exchange.startTunnel(this.connection, head, bytes);
        return;
      } else {
        head.headers.deleteIf(isHopByHop);
        exchange.requester.onInformational(head);
      }
    }
    this.undecided = bytes;
  }

  onConnect(): void {
    if (this.exchange.done) return;
    if (this.connection.socket.writable && !this.connection.socket.readableEnded) {
      this.written = true;
      this.exchange.flush();
      this.exchange.onDrain();
    } else queueMicrotask(() => this.connection.close());
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    const { exchange } = this;
    if (exchange.done) return true;
    const head = new ResponseHead(status, decodeFields(raw));
    const coding = head.headers.first("transfer-encoding");
    this.chunked = coding?.toLowerCase() === "chunked";
    if (
      status < 200 ||
      (coding !== undefined && !this.chunked) ||
      head.headers.size > exchange.options.maxHeadersCount
    ) {
      exchange.onFailure(PROTOCOL_ERROR);
      return true;
    }
    head.headers.deleteIf(isHopByHop);
    this.resume = resume;
    this.remaining = Number(head.headers.first("content-length"));
    if (status === 204 && (this.chunked || this.remaining > 0)) {
      exchange.onFailure(PROTOCOL_ERROR);
      return true;
    }
    if (status === 204) head.headers.delete("content-length");
    const end = this.method === "HEAD" || status === 204 || status === 304 || this.remaining === 0;
    if (end) exchange.finish();
    exchange.requester.onHead(head, end);
    return exchange.done || !exchange.paused;
  }

  onData(chunk: Buffer): boolean {
    const { exchange } = this;
    if (!exchange.done && chunk.length > 0) {
      this.remaining -= chunk.length;
      if (this.remaining === 0) exchange.finish();
      exchange.requester.onData(chunk, this.remaining === 0);
    }
    return exchange.done || !exchange.paused;
  }

  onComplete(raw: readonly (Buffer | string)[] | null): void {
    const { exchange } = this;
    if (exchange.done) return;
    // A reset is not the end of a body that runs until the connection closes.
    if (!this.chunked && this.connection.wasCut) {
      exchange.onFailure(CONNECTION_TERMINATION);
      return;
    }
    exchange.finish();
    if (raw?.length && exchange.options.http1.enableTrailers) exchange.requester.onTrailers(decodeFields(raw));
    else exchange.requester.onData(EMPTY, true);
  }

  onError(error: NodeJS.ErrnoException): void {
    const { exchange } = this;
    if (exchange.done) return;
    if (this.written)
      exchange.onFailure(
        isMalformedResponse(error, this.resume === undefined) ? PROTOCOL_ERROR : CONNECTION_TERMINATION,
      );
    else exchange.move();
  }
}

function isNotForUpgrade(name: string): boolean {
  return isHopByHop(name) && name !== "connection" && name !== "upgrade";
}

function isMalformedResponse(error: NodeJS.ErrnoException, inHead: boolean): boolean {
  // undici gives this name to any fault that follows a `content-length`.
  if (error.code === "UND_ERR_RES_CONTENT_LENGTH_MISMATCH") return inHead;
  if (error.name === "HTTPParserError") return !error.message.includes("Invalid EOF state");
  return error.code === "UND_ERR_HEADERS_OVERFLOW" || error.message === "bad response";
}

function decodeFields(raw: readonly (Buffer | string)[]): HeaderMap {
  const headers = new HeaderMap();
  for (let at = 0; at < raw.length; at += 2) {
    const name = (raw[at] as Buffer).toString("latin1").toLowerCase();
    addReceivedField(headers, name, withoutPadding(raw[at + 1]?.toString("latin1") ?? ""), INLINE_RESPONSE_HEADERS);
  }
  return headers;
}
