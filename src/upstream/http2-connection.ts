import type { Socket } from "node:net";
import type { Requester, Reset, Responder } from "../http/exchange.ts";
import type { ConnectionError } from "../http2/frames.ts";
import { Session, type SessionOwner } from "../http2/session.ts";
import type { Settings } from "../http2/settings.ts";
import { messageOf } from "../telemetry/logger.ts";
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

export const http2Codec: Codec<Http2Connection> = {
  streamLimit: (config): number => config.protocol.http2.maxConcurrentStreams,
  attach: (socket, owner): Http2Connection => new Http2Connection(socket, owner),
};

export class Http2Connection implements UpstreamConnection, SessionOwner {
  readonly session: Session;
  readonly pinger: Pinger | undefined;
  /** What to tell an exchange that the end of the session cuts short. */
  closeReason: Reset = CONNECTION_TERMINATION;

  constructor(
    private readonly socket: Socket,
    readonly owner: ConnectionOwner<Http2Connection>,
  ) {
    const { http2, maxHeaderBytes } = owner.config.protocol;
    this.session = new Session(
      socket,
      { ...http2, allowConnect: false, maxHeaderBytes, budget: owner.services.buffers },
      owner.services.clock,
      this,
    );
    this.pinger = http2.keepalive && new Pinger(this.session, http2.keepalive, owner.services, () => this.close());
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
    this.session.end();
    this.socket.destroy();
  }

  /** Requests wait for the peer's settings, so that none is refused for passing a limit that we had yet to hear. */
  onSettings({ maxConcurrentStreams }: Settings): void {
    this.owner.onStreamLimit(maxConcurrentStreams);
  }

  onGoAway(): void {
    this.owner.onRetired();
  }

  onFault(error: unknown): void {
    this.owner.services.log.error(`an HTTP/2 connection failed: ${messageOf(error)}`);
  }

  onClosed(error: ConnectionError | undefined): void {
    if (error !== undefined) this.closeReason = PROTOCOL_ERROR;
    this.pinger?.stop();
    this.owner.onClosed(this.closeReason);
    this.socket.destroy();
  }
}
