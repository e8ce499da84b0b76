import { createRequire } from "node:module";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import type { buildConnector, Client } from "undici";
import type { Requester, Responder } from "../http/exchange.ts";
import { SocketWriter } from "../http1/socket-writer.ts";
import { CONNECTION_TERMINATION, type ConnectionOwner } from "./codec.ts";
import { type Http1Connection, KEEP_ALIVE_MARGIN_MS } from "./http1-connection.ts";
import { Http1Exchange } from "./http1-exchange.ts";
import { ResponseReader } from "./http1-node-response.ts";
import type { ResponseRelay } from "./http1-response-relay.ts";

const require = createRequire(import.meta.url);

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
// Without `reset: false`, undici closes the connection after a HEAD request.
const EXPECT_BODY = Object.freeze({ method: "GET", path: "/", reset: false });
const EXPECT_NO_BODY = Object.freeze({ method: "HEAD", path: "/", reset: false });

/** What undici takes for its socket: it reads the upstream's bytes from here, and what it writes is dropped. */
class ParserFeed extends Duplex {
  constructor(private readonly socket: Socket) {
    super({ highWaterMark: 128 * 1024 });
  }

  override write(): boolean {
    return true;
  }

  override _read(): void {
    this.socket.resume();
  }
}

/**
 * One socket, on which undici parses responses and keeps to `Keep-Alive`. It does not write the requests, because
 * it adds headers, changes framing, and cannot send `expect`, trailers, or a head ahead of its body.
 */
export class NodeConnection implements Http1Connection {
  readonly output: SocketWriter;
  private readonly client: Client;
  private readonly feed: ParserFeed;
  private reader: ResponseReader | undefined = undefined;

  constructor(
    readonly socket: Socket,
    readonly owner: ConnectionOwner<Http1Connection>,
  ) {
    this.output = new SocketWriter(socket, owner.services.writeBatch, owner.services.chunkPool);
    const undici = require("undici") as typeof import("undici");
    // The origin is never dialled or sent.
    this.client = new undici.Client("http://upstream.invalid", {
      connect: (_options, callback): void => queueMicrotask(() => this.handOver(callback)),
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: LONGEST_TIMEOUT_MS,
      keepAliveMaxTimeout: LONGEST_TIMEOUT_MS,
      keepAliveTimeoutThreshold: KEEP_ALIVE_MARGIN_MS,
      maxHeaderSize: owner.config.protocol.maxHttp1HeaderBytes,
    });
    this.feed = new ParserFeed(socket).on("error", () => {}).once("close", () => this.close());
    socket.on("data", this.onData).on("end", this.onEnd).on("error", this.onEnd).on("close", this.onEnd);
    socket.on("drain", () => this.reader?.exchange.onDrain());
    socket.once("close", () => owner.onClosed(CONNECTION_TERMINATION));
    queueMicrotask(() => owner.onStreamLimit(1));
  }

  /** The socket went without the peer's orderly close. */
  get wasCut(): boolean {
    return this.socket.destroyed && !this.socket.readableEnded;
  }

  start(requester: Requester): Responder {
    return new Http1Exchange(this, requester);
  }

  expectResponse(relay: ResponseRelay): void {
    this.reader = new ResponseReader(relay, this);
    this.client.dispatch(relay.method === "HEAD" ? EXPECT_NO_BODY : EXPECT_BODY, this.reader);
  }

  resumeReading(): void {
    const { reader } = this;
    // undici's parsers share one WebAssembly instance, which cannot be entered from inside another's callback.
    queueMicrotask(() => {
      if (reader && !reader.exchange.paused && !reader.exchange.done) reader.resume?.();
    });
  }

  parse(chunk: Buffer): void {
    if (!this.feed.push(chunk)) this.socket.pause();
  }

  stopParsing(): void {
    this.reader = undefined;
    this.socket.off("data", this.onData).off("end", this.onEnd).off("error", this.onEnd).off("close", this.onEnd);
  }

  /** Waits for undici, which decides whether to keep the socket only after it has reported the response complete. */
  release(): void {
    this.reader = undefined;
    queueMicrotask(() => {
      if (this.feed.destroyed || this.feed.readableLength > 0) this.owner.onRetired();
      this.owner.onExchangeDone();
    });
  }

  close(): void {
    this.owner.onRetired();
    this.socket.destroy();
    this.feed.destroy();
  }

  private readonly onData = (chunk: Buffer): void => {
    // Bytes that nobody asked for must not pass for the next response.
    if (this.reader?.exchange.written) this.reader.onBytes(chunk);
    else this.close();
  };

  private readonly onEnd = (): void => {
    this.feed.push(null);
    this.owner.onRetired();
  };

  /** undici asks again only when the socket has closed under a request that has not been written. */
  private handOver(callback: buildConnector.Callback): void {
    if (this.socket.destroyed || this.feed.destroyed) callback(new Error("the connection has closed"), null);
    else callback(null, this.feed as Duplex as Socket);
  }
}
