import type { ClientHttp2Session } from "node:http2";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import type { Requester, Reset, Responder } from "../http/exchange.ts";
import {
  CONNECTION_TERMINATION,
  type Codec,
  type ConnectionOwner,
  PROTOCOL_ERROR,
  type UpstreamConnection,
} from "./codec.ts";
import { Http2Exchange } from "./http2-exchange.ts";

const require = createRequire(import.meta.url);

/** In megabytes. Flow control bounds memory already, and at Node's default of 10 a busy session resets streams. */
const SESSION_MEMORY = 1024 * 1024;

export const http2Codec: Codec<Http2Connection> = {
  streamLimit: (config): number => config.protocol.http2.maxConcurrentStreams,
  attach: (socket, owner): Http2Connection => new Http2Connection(socket, owner),
};

export class Http2Connection implements UpstreamConnection {
  readonly session: ClientHttp2Session;
  /** What to tell an exchange that the end of the session cuts short. */
  closeReason: Reset = CONNECTION_TERMINATION;

  constructor(
    private readonly socket: Socket,
    readonly owner: ConnectionOwner<Http2Connection>,
  ) {
    const http2 = require("node:http2") as typeof import("node:http2");
    const { streamWindowBytes, connectionWindowBytes } = owner.config.protocol.http2;
    // The origin is never dialled or sent: each request names its own authority.
    const session = http2.connect("http://upstream.invalid", {
      createConnection: (): Socket => socket,
      maxSessionMemory: SESSION_MEMORY,
      settings: { enablePush: false, initialWindowSize: streamWindowBytes },
    });
    this.session = session;
    session.once("connect", () => {
      if (!session.destroyed) session.setLocalWindowSize(connectionWindowBytes);
    });
    // Requests wait for the peer's settings, so that none is refused for passing a limit that we had yet to hear.
    session.on("remoteSettings", (settings) => owner.onStreamLimit(settings.maxConcurrentStreams ?? Infinity));
    session.on("goaway", () => owner.onRetired());
    session.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code === "ERR_HTTP2_ERROR") this.closeReason = PROTOCOL_ERROR;
    });
    session.once("close", () => {
      owner.onClosed(this.closeReason);
      socket.destroy();
    });
  }

  start(requester: Requester): Responder {
    return new Http2Exchange(this, requester);
  }

  close(): void {
    // Node's session must not be destroyed from inside one of its own callbacks.
    setImmediate(() => {
      this.session.destroy();
      this.socket.destroy();
    });
  }
}
