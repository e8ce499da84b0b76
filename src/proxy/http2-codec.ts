import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { ConnectionError } from "../http2/frames.ts";
import { Session, type SessionOwner } from "../http2/session.ts";
import type { Stream, StreamListener } from "../http2/stream.ts";
import type { DownstreamProtocol } from "../resources/downstream-protocol.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { Pinger } from "../upstream/http2-keepalive.ts";
import { ConnectionLifetime, type Drainable } from "./connection-lifetime.ts";
import type { DownstreamCodec, DownstreamConnection, ServiceSource } from "./downstream-codec.ts";
import { Http2Exchange, type StreamOwner } from "./http2-exchange.ts";

export class Http2Codec implements DownstreamCodec {
  constructor(private readonly services: Services) {}

  accept(socket: Socket, info: ConnectionInfo, source: ServiceSource): DownstreamConnection {
    return new Http2Connection(socket, info, source, this.services);
  }
}

class Http2Connection implements DownstreamConnection, Drainable, SessionOwner, StreamOwner {
  private readonly session: Session;
  private readonly lifetime: ConnectionLifetime;
  private readonly pinger: Pinger | undefined;
  private openStreams = 0;
  private lingerTimer: Timer | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    readonly info: ConnectionInfo,
    private readonly source: ServiceSource,
    readonly services: Services,
  ) {
    const { http2, maxHeaderBytes, requestHeadersTimeoutMs: headTimeoutMs } = this.limits;
    this.session = new Session(
      socket,
      { ...http2, maxHeaderBytes, budget: services.buffers, headTimeoutMs },
      services.clock,
      this,
    );
    this.lifetime = new ConnectionLifetime(() => this.limits, services.clock, this);
    this.pinger = http2.keepalive && new Pinger(this.session, http2.keepalive, services, () => socket.destroy());
    socket.on("close", () => this.lingerTimer?.cancel());
  }

  asksToLeave(): boolean {
    return this.source.asksToLeave();
  }

  drain(): void {
    this.lifetime.drain();
  }

  /** A final GOAWAY at once would refuse the requests that cross it. */
  onDrainNotice(): void {
    this.session.warnOfGoAway(() => this.onDrainDeadline());
  }

  onDrainDeadline(): void {
    this.session.goAway();
    this.endIfIdle();
  }

  accept(stream: Stream): StreamListener {
    this.openStreams++;
    this.lifetime.onRequestStart();
    this.pinger?.noteActivity();
    return new Http2Exchange(stream, this.source.service, this);
  }

  onStreamClosed(): void {
    this.openStreams--;
    this.lifetime.onRequestEnd();
    if (this.session.goingAway) this.endIfIdle();
  }

  onGoAway(): void {
    this.onDrainDeadline();
  }

  onFault(error: unknown): void {
    this.services.log.error(`an HTTP/2 connection failed: ${messageOf(error)}`);
  }

  onClosed(error: ConnectionError | undefined): void {
    if (error !== undefined) this.services.log.debug(`a client broke HTTP/2: ${error.message}`);
    this.lifetime.stop();
    this.pinger?.stop();
    this.endIfIdle();
  }

  private get limits(): DownstreamProtocol {
    return this.source.service.settings.protocol;
  }

  private endIfIdle(): void {
    if (this.openStreams > 0 || this.lingerTimer || this.socket.destroyed) return;
    this.session.end();
    this.linger();
  }

  /** The client has a while to read what is written and hang up, and another for as long as it keeps reading. */
  private linger(): void {
    const unwritten = this.socket.writableLength;
    this.lingerTimer = this.services.clock.after(this.limits.delayedCloseTimeoutMs, () => {
      if (this.socket.writableLength < unwritten) this.linger();
      else this.socket.destroy();
    });
  }
}
