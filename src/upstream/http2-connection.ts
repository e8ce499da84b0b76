import type { ClientHttp2Session } from "node:http2";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { Requester, Reset, Responder } from "../http/exchange.ts";
import {
  CONNECTION_TERMINATION,
  type Codec,
  type ConnectionOwner,
  PROTOCOL_ERROR,
  type UpstreamConnection,
} from "./codec.ts";
import { Http2Exchange } from "./http2-exchange.ts";
import type { HeaderLimits } from "./http2-fields.ts";
import { Pinger } from "./http2-keepalive.ts";
import { readAhead } from "./http2-read-ahead.ts";
import { loadHttp2, openConnectionWindow, sessionOptions } from "./http2-session.ts";

export const http2Codec: Codec<Http2Connection> = {
  streamLimit: (config): number => config.protocol.http2.maxConcurrentStreams,
  attach: (socket, owner): Http2Connection => new Http2Connection(socket, owner),
};

export class Http2Connection implements UpstreamConnection {
  readonly session: ClientHttp2Session;
  readonly pinger: Pinger | undefined;
  /** What to tell an exchange that the end of the session cuts short. */
  closeReason: Reset = CONNECTION_TERMINATION;

  constructor(
    private readonly socket: Socket,
    readonly owner: ConnectionOwner<Http2Connection>,
  ) {
    const { http2 } = owner.config.protocol;
    // The origin is never dialled or sent: each request names its own authority.
    const session = loadHttp2().connect("http://upstream.invalid", {
      ...sessionOptions(http2, this.limits),
      createConnection: (): Duplex => readAhead(socket, http2.connectionWindowBytes),
    });
    this.session = session;
    this.pinger = http2.keepalive && new Pinger(session, http2.keepalive, owner.services, () => this.close());
    openConnectionWindow(session, http2);
    // Requests wait for the peer's settings, so that none is refused for passing a limit that we had yet to hear.
    session.on("remoteSettings", (settings) => owner.onStreamLimit(settings.maxConcurrentStreams ?? Infinity));
    session.on("goaway", () => owner.onRetired());
    session.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code === "ERR_HTTP2_ERROR") this.closeReason = PROTOCOL_ERROR;
    });
    session.once("close", () => {
      this.pinger?.stop();
      owner.onClosed(this.closeReason);
      socket.destroy();
    });
  }

  get limits(): HeaderLimits {
    return this.owner.config.protocol;
  }

  start(requester: Requester): Responder {
    this.pinger?.pingIfIdle();
    return new Http2Exchange(this, requester);
  }

  close(): void {
    this.pinger?.stop();
    // Node's session must not be destroyed from inside one of its own callbacks.
    setImmediate(() => {
      this.session.destroy();
      this.socket.destroy();
    });
  }
}
