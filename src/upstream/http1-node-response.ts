import type { Dispatcher } from "undici";
import { CONNECTION_TERMINATION, PROTOCOL_ERROR } from "./codec.ts";
import { parseBareHead, STATUS_OFFSET, withoutPadding } from "./http1-bare-head.ts";
import type { Http1Exchange } from "./http1-exchange.ts";
import type { NodeConnection } from "./http1-node-connection.ts";
import type { ResponseRelay } from "./http1-response-relay.ts";

const EMPTY = Buffer.alloc(0);
const DIGIT_ONE = 0x31;
const DIGIT_TWO = 0x32;

/** Uses undici's raw callbacks, since the newer ones parse every header into an object first. */
export class ResponseReader implements Dispatcher.DispatchHandler {
  resume: (() => void) | undefined = undefined;
  readonly exchange: Http1Exchange;
  /** The start of a head whose kind or end is not yet known. Undefined once undici has the response. */
  private undecided: Buffer | undefined = EMPTY;

  constructor(
    private readonly relay: ResponseRelay,
    private readonly connection: NodeConnection,
  ) {
    this.exchange = relay.exchange;
  }

  /** Takes out the heads that undici cannot report: it fails on a 100, and loses the body of a refused CONNECT. */
  onBytes(chunk: Buffer): void {
    if (this.undecided === undefined) {
      this.connection.parse(chunk);
      return;
    }
    const { exchange, relay } = this;
    let bytes = this.undecided.length === 0 ? chunk : Buffer.concat([this.undecided, chunk]);
    while (bytes.length > STATUS_OFFSET && !exchange.done) {
      const digit = bytes[STATUS_OFFSET];
      if (digit !== DIGIT_ONE && !(digit === DIGIT_TWO && relay.method === "CONNECT")) {
        this.undecided = undefined;
        this.connection.parse(bytes);
        return;
      }
      const end = bytes.indexOf("\r\n\r\n");
      if ((end < 0 ? bytes.length : end) > exchange.options.maxHttp1HeaderBytes) exchange.onFailure(PROTOCOL_ERROR);
      if (end < 0 || exchange.done) break;
      const head = parseBareHead(bytes.toString("latin1", 0, end));
      bytes = bytes.subarray(end + 4);
      relay.sentNames = head?.sentNames;
      if (head === undefined) exchange.onFailure(PROTOCOL_ERROR);
      else if (relay.opensTunnel(head.status)) {
        relay.onTunnel(this.connection, head.status, head.fields, bytes);
        return;
      } else relay.onInformational(head.status, head.fields);
    }
    this.undecided = bytes;
  }

  onConnect(): void {
    if (this.exchange.done) return;
    if (this.connection.socket.writable && !this.connection.socket.readableEnded) this.exchange.onWritable();
    else queueMicrotask(() => this.connection.close());
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    const { exchange } = this;
    this.resume = resume;
    if (exchange.options.http1.preserveCase) this.relay.sentNames = raw.filter((_, at) => at % 2 === 0).map(String);
    if (!exchange.done) this.relay.onHead(status, decodeFields(raw));
    return exchange.done || !exchange.paused;
  }

  onData(chunk: Buffer): boolean {
    if (chunk.length > 0) this.relay.onData(chunk);
    return this.exchange.done || !this.exchange.paused;
  }

  onComplete(raw: readonly (Buffer | string)[] | null): void {
    // A reset is not the end of a body that runs until the connection closes.
    if (!this.relay.chunked && this.connection.wasCut) this.exchange.onFailure(CONNECTION_TERMINATION);
    else this.relay.onEnd(decodeFields(raw ?? []));
  }

  onError(error: NodeJS.ErrnoException): void {
    const { exchange } = this;
    if (exchange.done) return;
    if (exchange.written)
      exchange.onFailure(
        isMalformedResponse(error, this.resume === undefined) ? PROTOCOL_ERROR : CONNECTION_TERMINATION,
      );
    else exchange.move();
  }
}

function isMalformedResponse(error: NodeJS.ErrnoException, inHead: boolean): boolean {
  // undici gives this name to any fault that follows a `content-length`.
  if (error.code === "UND_ERR_RES_CONTENT_LENGTH_MISMATCH") return inHead;
  if (error.name === "HTTPParserError") return !error.message.includes("Invalid EOF state");
  return error.code === "UND_ERR_HEADERS_OVERFLOW" || error.message === "bad response";
}

function decodeFields(raw: readonly (Buffer | string)[]): string[] {
  return raw.map((bytes, at) => {
    const text = bytes.toString("latin1");
    return at % 2 === 0 ? text.toLowerCase() : withoutPadding(text);
  });
}
