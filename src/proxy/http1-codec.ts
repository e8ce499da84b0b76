import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { Services } from "../telemetry/services.ts";
import type { DownstreamCodec, DownstreamConnection, ServiceSource } from "./downstream-codec.ts";
import { Http1Exchange } from "./http1-exchange.ts";

const MAX_HEADER_BYTES = 60 * 1024;
/** Node parses pipelined requests as fast as they come, so something has to bound those that wait. */
const MOST_PIPELINED_REQUESTS = 1024;
/** How long a client has to read the last response and hang up. This is Envoy's `delayed_close_timeout`. */
const LINGER_MS = 1000;

/** HTTP/1.1 on a Node server that never listens and is handed its sockets. */
export class Http1Codec implements DownstreamCodec {
  private readonly server: Server;
  private readonly connections = new WeakMap<Socket, Http1Connection>();

  constructor(private readonly services: Services) {
    this.server = createServer({
      requestTimeout: 0,
      headersTimeout: 0,
      keepAliveTimeout: 0,
      maxHeaderSize: MAX_HEADER_BYTES,
      requireHostHeader: false,
    });
    // Past its own limit, Node would drop headers in silence.
    this.server.maxHeadersCount = 0;
    const onRequest = (request: IncomingMessage, response: ServerResponse): void =>
      this.connections.get(request.socket)?.onRequest(request, response);
    this.server.on("request", onRequest).on("checkExpectation", onRequest);
  }

  accept(socket: Socket, info: ConnectionInfo, source: ServiceSource): DownstreamConnection {
    const connection = new Http1Connection(socket, info, source, this.services);
    this.connections.set(socket, connection);
    this.server.emit("connection", socket);
    return connection;
  }
}

class Http1Connection implements DownstreamConnection {
  /** The first is in flight. As in Envoy, pipelined requests wait their turn. */
  private readonly exchanges: Http1Exchange[] = [];
  private draining = false;
  private linger: Timer | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    private readonly info: ConnectionInfo,
    private readonly source: ServiceSource,
    private readonly services: Services,
  ) {
    // Node calls this after a last response. Its own version resets a client that is still sending, which can
    // destroy that response unread.
    socket.destroySoon = (): void => this.close();
    socket.once("end", () => this.exchanges[0]?.onClientGone());
    socket.once("close", () => {
      this.linger?.cancel();
      this.exchanges[0]?.onClientGone();
    });
  }

  drain(): void {
    this.draining = true;
    const current = this.exchanges[0];
    if (current) current.isLast = true;
    else this.close();
  }

  onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (this.exchanges.length === MOST_PIPELINED_REQUESTS) {
      this.socket.destroy();
      return;
    }
    response.on("finish", this.onResponseSent);
    if (this.exchanges.push(new Http1Exchange(request, response, this.services.log)) === 1) this.startNext();
  }

  private readonly onResponseSent = (): void => {
    this.exchanges.shift();
    if (this.draining) this.close();
    else this.startNext();
  };

  private startNext(): void {
    if (this.socket.writable) this.exchanges[0]?.start(this.source.service, this.info);
  }

  private close(): void {
    if (this.linger || this.socket.destroyed) return;
    this.socket.end();
    this.linger = this.services.clock.after(LINGER_MS, () => this.socket.destroy());
  }
}
