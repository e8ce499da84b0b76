import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import type { Requester, Responder } from "../http/exchange.ts";
import type { Batched } from "../http/write-batch.ts";
import { ResponseParser, type ResponseSink } from "../http1/response-parser.ts";
import { type ByteConsumer, SocketReader } from "../http1/socket-reader.ts";
import { SocketWriter } from "../http1/socket-writer.ts";
import { CONNECTION_TERMINATION, type ConnectionOwner, PROTOCOL_ERROR } from "./codec.ts";
import { type Http1Connection, KEEP_ALIVE_MARGIN_MS } from "./http1-connection.ts";
import { Http1Exchange } from "./http1-exchange.ts";
import type { ResponseRelay } from "./http1-response-relay.ts";

const KEEP_ALIVE_TIMEOUT = /timeout=(\d+)/;

/** One socket, whose responses our own parser reads. */
export class NativeConnection implements Http1Connection, ByteConsumer, ResponseSink, Batched {
  readonly socket: Socket;
  readonly output: SocketWriter;
  private readonly input: SocketReader;
  private readonly parser: ResponseParser;
  private relay: ResponseRelay | undefined = undefined;
  private tunnelHead: { readonly status: number; readonly fields: readonly string[] } | undefined = undefined;
  private parsing = false;
  private paused = false;
  private keepsAlive = true;
  /** When the upstream's `Keep-Alive` timeout is about to pass. */
  private expiresAt = Infinity;
  private expiryTimer: Timer | undefined = undefined;

  constructor(
    dialled: Socket,
    readonly owner: ConnectionOwner<Http1Connection>,
  ) {
    this.input = new SocketReader(dialled, owner.services.readBuffer, owner.services.chunkPool, this);
    const { socket } = this.input;
    this.socket = socket;
    this.output = new SocketWriter(socket, owner.services.writeBatch, owner.services.chunkPool);
    this.parser = new ResponseParser(this, owner.config.protocol.maxHttp1HeaderBytes);
    socket.on("end", () => this.onSocketEnd(true)).on("error", () => this.onSocketEnd(false));
    socket.on("drain", () => this.relay?.exchange.onDrain());
    socket.once("close", () => {
      this.expiryTimer?.cancel();
      this.onSocketEnd(false);
      owner.onClosed(CONNECTION_TERMINATION);
    });
    queueMicrotask(() => {
      owner.onStreamLimit(1);
      this.input.start();
    });
  }

  start(requester: Requester): Responder {
    return new Http1Exchange(this, requester);
  }

  /** The request waits for this turn's reads, one of which may show that the upstream has closed the socket. */
  expectResponse(relay: ResponseRelay): void {
    this.relay = relay;
    this.parser.method = relay.method;
    this.parser.keepsNames = relay.exchange.options.http1.preserveCase !== undefined;
    this.parser.held = false;
    this.owner.services.writeBatch.add(this);
  }

  onBatch(): void {
    if (this.socket.writable) this.relay?.exchange.onWritable();
  }

  resumeReading(): void {
    if (!this.paused) return;
    this.paused = false;
    this.socket.resume();
  }

  stopParsing(): void {
    this.relay = undefined;
    this.input.handOver();
  }

  release(): void {
    this.relay = undefined;
    this.parser.held = true;
    if (!this.parsing) queueMicrotask(() => this.owner.onExchangeDone());
  }

  close(): void {
    this.owner.onRetired();
    this.socket.destroy();
  }

  onBytes(bytes: Buffer, length: number): void {
    const { relay } = this;
    // Bytes that nobody asked for must not pass for the next response.
    if (!relay?.exchange.written) {
      this.close();
      return;
    }
    this.parsing = true;
    const reached = this.parser.feed(bytes, 0, length);
    this.parsing = false;
    if (this.relay === undefined) this.afterResponse(reached === length, relay.keepAliveHint);
    else if (this.tunnelHead) {
      relay.onTunnel(this, this.tunnelHead.status, this.tunnelHead.fields, this.input.keep(bytes, reached, length));
    } else if (relay.begun && relay.exchange.paused) {
      this.paused = true;
      this.socket.pause();
    }
  }

  onResponse(status: number, fields: string[], keepsAlive: boolean): void {
    if (this.relay) this.relay.sentNames = this.parser.sentNames;
    if (this.relay?.opensTunnel(status)) {
      this.tunnelHead = { status, fields };
      this.parser.held = true;
    } else if (status < 200) this.relay?.onInformational(status, fields);
    else {
      this.keepsAlive = keepsAlive;
      this.relay?.onHead(status, fields);
    }
  }

  onBody(bytes: Buffer, from: number, to: number): void {
    this.relay?.onData(this.input.keep(bytes, from, to));
  }

  onEnd(trailers: readonly string[]): void {
    if (this.relay?.begun) this.relay.onEnd(trailers);
  }

  onFault(): void {
    this.relay?.exchange.onFailure(PROTOCOL_ERROR);
  }

  /** The pool gets the connection back only now, when it is known that nothing came after the response. */
  private afterResponse(isClean: boolean, hint: string | undefined): void {
    const seconds = hint === undefined ? undefined : KEEP_ALIVE_TIMEOUT.exec(hint)?.[1];
    const idleMs = seconds === undefined ? Infinity : Number(seconds) * 1000 - KEEP_ALIVE_MARGIN_MS;
    if (!isClean || !this.keepsAlive || idleMs <= 0) this.owner.onRetired();
    else if (idleMs === Infinity) this.expiresAt = Infinity;
    else this.expireAfter(idleMs);
    this.resumeReading();
    this.owner.onExchangeDone();
  }

  /** The timer is left to run while the connection is busy, which saves setting one for each request. */
  private expireAfter(ms: number): void {
    const { clock } = this.owner.services;
    const expiresAt = clock.monotonic() + ms;
    const isSooner = expiresAt < this.expiresAt;
    this.expiresAt = expiresAt;
    if (this.expiryTimer && !isSooner) return;
    this.expiryTimer?.cancel();
    this.expiryTimer = clock.after(ms, this.onExpiryTimer);
  }

  private readonly onExpiryTimer = (): void => {
    this.expiryTimer = undefined;
    if (this.relay || this.expiresAt === Infinity) return;
    const remaining = this.expiresAt - this.owner.services.clock.monotonic();
    if (remaining > 0) this.expireAfter(remaining);
    else this.owner.onRetired();
  };

  private onSocketEnd(isOrderly: boolean): void {
    this.owner.onRetired();
    const exchange = this.relay?.exchange;
    if (exchange === undefined) return;
    if (!exchange.written) {
      exchange.move();
      return;
    }
    // A reset is not the end of a body that runs until the connection closes.
    if (isOrderly) this.parser.finish();
    exchange.onFailure(CONNECTION_TERMINATION);
  }
}
