import type { Socket } from "node:net";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { HttpService } from "../runtime/front-door.ts";

/** Read for each request, so that a listener update reaches connections that are already open. */
export interface ServiceSource {
  readonly service: HttpService;
  /** Asked as each response begins. True if the listener is draining and wants this connection to close. */
  asksToLeave(): boolean;
}

/** One version of HTTP, spoken over sockets that a listener has accepted. */
export interface DownstreamCodec {
  accept(socket: Socket, info: ConnectionInfo, source: ServiceSource): DownstreamConnection;
}

export interface DownstreamConnection {
  /** Closes the connection once the requests in flight have finished. */
  drain(): void;
}
