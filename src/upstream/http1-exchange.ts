import type { Requester, Reset, Responder } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { ProtocolOptions } from "../resources/protocol-options.ts";
import { messageOf } from "../telemetry/logger.ts";
import { CONNECTION_TERMINATION, type Waiter } from "./codec.ts";
import type { PendingConnection } from "./host.ts";
import type { Http1Connection } from "./http1-connection.ts";
import { requestWriter } from "./http1-request-writer.ts";
import { ResponseRelay } from "./http1-response-relay.ts";
import { declaredLength, fieldLines, type MessageWriter } from "./http1-wire.ts";
import { Tunnel } from "./tunnel.ts";

const EMPTY = Buffer.alloc(0);

/** How often a request that was never written may move to another connection. */
const MOST_MOVES = 2;

/** One request and its response on an HTTP/1.1 connection. */
export class Http1Exchange implements Responder, Waiter<Http1Connection> {
  readonly options: ProtocolOptions;
  paused = false;
  done = false;
  /** Some of the request may have reached the upstream. */
  written = false;
  private connection: Http1Connection | undefined;
  private pending: PendingConnection | undefined = undefined;
  private head: RequestHead | undefined = undefined;
  private writer: MessageWriter | undefined = undefined;
  private dispatched = false;
  private tunnel: Tunnel | undefined = undefined;
  private readonly bufferLimit: number;
  /** What waits for the connection, or for the upstream to agree to a tunnel. */
  private held: Buffer[] = [];
  private heldBytes = 0;
  /** How much may go before a tunnel is agreed: the request's own body. More could pass for another request. */
  private bodyBeforeTunnel = 0;
  private trailers = "";
  private requestEnded = false;
  private requesterPaused = false;
  private moves = 0;

  constructor(
    connection: Http1Connection,
    readonly requester: Requester,
  ) {
    this.connection = connection;
    this.bufferLimit = connection.owner.config.bufferLimitBytes;
    this.options = connection.owner.config.protocol;
  }

  onHead(head: RequestHead, end: boolean): void {
    if (this.done) return;
    this.head = head;
    this.requestEnded = end;
    try {
      this.writer = requestWriter(head, end, this.options.http1);
      this.writer.count(0, end);
      if (this.writer.framing === "raw") this.bodyBeforeTunnel = declaredLength(head.headers) ?? 0;
    } catch (error) {
      this.refuse(error);
      return;
    }
    this.dispatch();
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.done) return;
    if (this.tunnel) {
      this.tunnel.onData(chunk, end);
      return;
    }
    try {
      this.writer?.count(chunk.length, end);
    } catch (error) {
      this.refuse(error);
      return;
    }
    this.requestEnded = end;
    this.held.push(chunk);
    this.heldBytes += chunk.length;
    if (this.written) this.writeHeld();
    if (this.isBackedUp && !end && !this.requesterPaused) {
      this.requesterPaused = true;
      this.requester.pause();
    }
  }

  onTrailers(trailers: HeaderMap): void {
    const { enableTrailers, spelling } = this.options.http1;
    try {
      if (enableTrailers) this.trailers = fieldLines(trailers, spelling);
    } catch (error) {
      this.refuse(error);
    }
    this.onData(EMPTY, true);
  }

  pause(): void {
    this.paused = true;
    this.tunnel?.pause();
  }

  resume(): void {
    this.paused = false;
    this.tunnel?.resume();
    this.connection?.resumeReading();
  }

  reset(): void {
    if (this.tunnel) this.tunnel.reset();
    else if (!this.done) this.abandon();
  }

  onConnection(connection: Http1Connection): void {
    this.connection = connection;
    this.dispatch();
  }

  onFailure(reason: Reset): void {
    if (this.done) return;
    this.abandon();
    this.requester.reset(reason);
  }

  /** The connection is ready for the request. */
  onWritable(): void {
    this.written = true;
    this.writeHeld();
    this.connection?.output.flush();
    this.onDrain();
  }

  private writeHeld(): void {
    const { connection, writer, held } = this;
    if (connection === undefined || writer === undefined) return;
    let chunk = held.length > 1 ? Buffer.concat(held) : (held[0] ?? EMPTY);
    if (held.length > 0) held.length = 0;
    if (writer.framing === "raw") {
      held.push(chunk.subarray(this.bodyBeforeTunnel));
      chunk = chunk.subarray(0, this.bodyBeforeTunnel);
      this.bodyBeforeTunnel -= chunk.length;
    }
    this.heldBytes -= chunk.length;
    writer.write(connection.output, chunk, this.requestEnded, this.trailers);
  }

  onDrain(): void {
    if (!this.requesterPaused || this.done || this.isBackedUp) return;
    this.requesterPaused = false;
    this.requester.resume();
  }

  /** The upstream has agreed to an upgrade or a CONNECT. */
  startTunnel(connection: Http1Connection, head: ResponseHead, early: Buffer): void {
    const waiting = Buffer.concat(this.held);
    this.held = [];
    this.heldBytes = 0;
    this.onDrain();
    if (this.done) return;
    connection.output.flush();
    connection.stopParsing();
    const tunnel = new Tunnel(connection.socket, this.requester, () => this.abandon());
    this.tunnel = tunnel;
    if (this.paused) tunnel.pause();
    tunnel.onData(Buffer.concat([waiting, ...this.held]), this.requestEnded);
    tunnel.open(head, early);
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

  /** The response is complete. */
  finish(): void {
    this.done = true;
    if (!this.requestEnded || this.writer?.framing === "raw") this.connection?.owner.onRetired();
    this.connection?.release();
    this.connection = undefined;
  }

  private get isBackedUp(): boolean {
    return this.heldBytes > this.bufferLimit || this.connection?.output.isFull === true;
  }

  private abandon(): void {
    this.done = true;
    if (this.dispatched) this.connection?.close();
    this.pending?.cancel();
    this.connection?.release();
    this.connection = undefined;
  }

  private refuse(error: unknown): void {
    this.onFailure({ cause: "local reset", detail: messageOf(error) });
  }

  private dispatch(): void {
    const { connection, head } = this;
    if (connection === undefined || head === undefined) return;
    this.dispatched = true;
    connection.expectResponse(new ResponseRelay(this, head.method, this.writer?.framing === "raw"));
  }
}
