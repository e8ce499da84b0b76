import { Readable } from "node:stream";
import type { Requester, Reset, Responder } from "../http/exchange.ts";
import type { RequestHead } from "../http/head.ts";
import { CONNECTION_TERMINATION, type Waiter } from "./codec.ts";
import { isHopByHop } from "./hop-by-hop.ts";
import type { PendingConnection } from "./host.ts";
import type { Http1Connection } from "./http1-connection.ts";
import { ResponseReader } from "./http1-response-reader.ts";

const EMPTY = Buffer.alloc(0);

/** How often a request that was never written may move to another connection. */
const MOST_MOVES = 2;

/** One request and its response on an HTTP/1.1 connection. */
export class Http1Exchange implements Responder, Waiter<Http1Connection> {
  private connection: Http1Connection | undefined;
  private pending: PendingConnection | undefined = undefined;
  private head: RequestHead | undefined = undefined;
  /** Undefined until the request has been dispatched. */
  private body: Readable | Buffer | undefined = undefined;
  private readonly bufferLimit: number;
  private moves = 0;
  private requesterPaused = false;
  private reader: ResponseReader | undefined = undefined;
  paused = false;
  done = false;

  constructor(
    connection: Http1Connection,
    readonly requester: Requester,
  ) {
    this.connection = connection;
    this.bufferLimit = connection.owner.config.bufferLimitBytes;
  }

  /** undici writes no head before the first chunk of a body, so waiting for that chunk delays nothing. */
  onHead(head: RequestHead, end: boolean): void {
    this.head = head;
    if (end) this.onData(EMPTY, true);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.done) return;
    if (this.body === undefined) {
      if (chunk.length === 0 && !end) return;
      this.body = end ? chunk : new Readable({ highWaterMark: 1, read: (): void => this.resumeRequester() });
      this.dispatch();
    }
    const { body } = this;
    if (this.done || !(body instanceof Readable)) return;
    if (chunk.length > 0) body.push(chunk);
    if (end) body.push(null);
    else if (body.readableLength > this.bufferLimit && !this.requesterPaused) {
      this.requesterPaused = true;
      this.requester.pause();
    }
  }

  /** undici cannot send trailers. Envoy drops them too, unless told otherwise. */
  onTrailers(): void {
    this.onData(EMPTY, true);
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    // undici's parsers share one WebAssembly instance, which cannot be entered from inside another's callback.
    queueMicrotask(() => {
      if (!this.paused && !this.done) this.reader?.resume?.();
    });
  }

  reset(): void {
    if (this.done) return;
    if (this.body !== undefined) this.connection?.close();
    this.pending?.cancel();
    this.finish();
  }

  onConnection(connection: Http1Connection): void {
    this.connection = connection;
    this.dispatch();
  }

  onFailure(reason: Reset): void {
    if (this.done) return;
    this.finish();
    this.requester.reset(reason);
  }

  /** The connection closed before any of the request was written, so sending it elsewhere is safe. */
  move(): void {
    const { connection } = this;
    if (connection === undefined || this.moves++ === MOST_MOVES) {
      this.onFailure(CONNECTION_TERMINATION);
      return;
    }
    this.connection = undefined;
    connection.close();
    connection.release();
    this.pending = connection.owner.acquire(this);
  }

  finish(): void {
    this.done = true;
    this.connection?.release();
    this.connection = undefined;
  }

  private dispatch(): void {
    const { connection, head, body } = this;
    if (connection === undefined || head === undefined) return;
    const headers = ["host", head.authority];
    const { fields } = head.headers;
    for (let at = 0; at < fields.length; at += 2) {
      const name = fields[at] as string;
      if (!isHopByHop(name)) headers.push(name, fields[at + 1] as string);
    }
    this.reader = new ResponseReader(this, connection, head.method === "HEAD");
    // Without `reset: false`, undici closes the connection after a HEAD request or a GET with a body.
    const options = { method: head.method, path: head.path, headers, body, reset: false };
    connection.dispatch(options, this.reader);
  }

  private resumeRequester(): void {
    if (!this.requesterPaused || this.done) return;
    this.requesterPaused = false;
    this.requester.resume();
  }
}
