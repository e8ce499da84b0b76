import { createRequire } from "node:module";
import type { Socket } from "node:net";
import type { buildConnector, Client, Dispatcher } from "undici";
import type { Requester, Responder } from "../http/exchange.ts";
import { CONNECTION_TERMINATION, type Codec, type ConnectionOwner, type UpstreamConnection } from "./codec.ts";
import { Http1Exchange } from "./http1-exchange.ts";

const require = createRequire(import.meta.url);

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
/** How long before the upstream's `Keep-Alive` timeout an idle socket is closed. */
const KEEP_ALIVE_MARGIN_MS = 500;
const MAX_HEADER_BYTES = 60 * 1024;

export const http1Codec: Codec<Http1Connection> = {
  streamLimit: (): number => 1,
  attach: (socket, owner): Http1Connection => new Http1Connection(socket, owner),
};

/** An undici client that is tied to one socket, so that the pool alone decides when to dial. */
export class Http1Connection implements UpstreamConnection {
  private readonly client: Client;

  constructor(
    private readonly socket: Socket,
    readonly owner: ConnectionOwner<Http1Connection>,
  ) {
    const undici = require("undici") as typeof import("undici");
    // The origin is never dialled or sent: each request names its own host.
    this.client = new undici.Client("http://upstream.invalid", {
      connect: (_options, callback): void => queueMicrotask(() => this.handOver(callback)),
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: LONGEST_TIMEOUT_MS,
      keepAliveMaxTimeout: LONGEST_TIMEOUT_MS,
      keepAliveTimeoutThreshold: KEEP_ALIVE_MARGIN_MS,
      maxHeaderSize: MAX_HEADER_BYTES,
    });
    const retire = (): void => owner.onRetired();
    socket.once("end", retire).once("error", retire);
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

  dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    this.client.dispatch(options, handler);
  }

  /** Waits for undici, which decides whether to keep the socket only after it has reported the response complete. */
  release(): void {
    queueMicrotask(() => {
      if (this.socket.destroyed) this.owner.onRetired();
      this.owner.onExchangeDone();
    });
  }

  close(): void {
    this.owner.onRetired();
    this.socket.destroy();
  }

  /** undici asks again only when the socket has closed under a request that it has not written. */
  private handOver(callback: buildConnector.Callback): void {
    if (this.socket.destroyed) callback(new Error("the connection has closed"), null);
    else callback(null, this.socket);
  }
}
