import type { Socket } from "node:net";
import type { SocketWriter } from "../http1/socket-writer.ts";
import type { ConnectionOwner, UpstreamConnection } from "./codec.ts";
import type { ResponseRelay } from "./http1-response-relay.ts";

/** How long before the upstream's `Keep-Alive` timeout an idle socket is closed. */
export const KEEP_ALIVE_MARGIN_MS = 500;

/** One socket to an upstream as its exchange sees it, whichever parser reads it. */
export interface Http1Connection extends UpstreamConnection {
  readonly socket: Socket;
  readonly output: SocketWriter;
  readonly owner: ConnectionOwner<Http1Connection>;
  /** The relay's exchange hears when the request may be written, or that it has to move. */
  expectResponse(relay: ResponseRelay): void;
  /** Reading stops by itself once the response has begun and the exchange is paused. */
  resumeReading(): void;
  /** What follows on the socket is not HTTP. */
  stopParsing(): void;
  /** The exchange is over. */
  release(): void;
}
