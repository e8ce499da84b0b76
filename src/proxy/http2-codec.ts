import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import { ResponseHead } from "../http/head.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { DownstreamProtocol } from "../resources/downstream-protocol.ts";
import type { Services } from "../telemetry/services.ts";
import { exceedsLimits } from "../upstream/http2-fields.ts";
import { Pinger } from "../upstream/http2-keepalive.ts";
import { readAhead } from "../upstream/http2-read-ahead.ts";
import { END_STREAM_FLAG, loadHttp2, openConnectionWindow, sessionOptions } from "../upstream/http2-session.ts";
import { ConnectionLifetime, type Drainable } from "./connection-lifetime.ts";
import type { DownstreamCodec, DownstreamConnection, ServiceSource } from "./downstream-codec.ts";
import { Http2Exchange, type StreamOwner } from "./http2-exchange.ts";
import { decodeRequest } from "./http2-request.ts";

export class Http2Codec implements DownstreamCodec {
  constructor(private readonly services: Services) {}

  accept(socket: Socket, info: ConnectionInfo, source: ServiceSource): DownstreamConnection {
    return new Http2Connection(socket, info, source, this.services);
  }
}

/** The stream's close event says all that its error would. */
function ignore(): void {}

class Http2Connection implements DownstreamConnection, Drainable, StreamOwner {
  private readonly session: ServerHttp2Session;
  private readonly lifetime: ConnectionLifetime;
  private readonly pinger: Pinger | undefined;
  private readonly exchanges = new Set<Http2Exchange>();
  private flushTimer: Timer | undefined = undefined;
  private lingerTimer: Timer | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    readonly info: ConnectionInfo,
    private readonly source: ServiceSource,
    readonly services: Services,
  ) {
    const { http2 } = this.limits;
    const options = sessionOptions(http2, this.limits);
    if (http2.allowConnect) options.settings = { ...options.settings, enableConnectProtocol: true };
    const session = loadHttp2().performServerHandshake(readAhead(socket, http2.connectionWindowBytes), options);
    this.session = session;
    this.lifetime = new ConnectionLifetime(() => this.limits, services.clock, this);
    this.pinger = http2.keepalive && new Pinger(session, http2.keepalive, services, () => socket.destroy());
    openConnectionWindow(session, http2);
    session.on("stream", this.onStream);
    session.on("error", () => this.linger());
    // Node closes the session when the client says that it is going away.
    session.on("goaway", () => this.lingerIfIdle());
    socket.on("end", () => socket.destroy());
    socket.on("close", () => {
      this.lifetime.stop();
      this.pinger?.stop();
      this.flushTimer?.cancel();
      this.lingerTimer?.cancel();
    });
  }

  get limits(): DownstreamProtocol {
    return this.source.service.settings.protocol;
  }

  asksToLeave(): boolean {
    return this.source.asksToLeave();
  }

  drain(): void {
    this.lifetime.drain();
  }

  /** Node takes no stream after any GOAWAY, so the first one is final and names the last stream that was taken. */
  onDrainNotice(): void {
    this.session.close();
    this.lingerIfIdle();
  }

  onDrainDeadline(): void {
    this.lingerIfIdle();
  }

  /** As in Envoy, a client has the stream idle timeout to take the rest of a complete response. */
  onResponseQueued(): void {
    if (this.flushTimer === undefined) this.watchFlushing(this.source.service.settings.streamIdleTimeoutMs);
  }

  onStreamClosed(exchange: Http2Exchange): void {
    this.exchanges.delete(exchange);
    this.lifetime.onRequestEnd();
    if (this.session.closed) this.lingerIfIdle();
  }

  private readonly onStream = (
    stream: ServerHttp2Stream,
    parsed: IncomingHttpHeaders,
    flags: number,
    raw: string[],
  ): void => {
    stream.on("error", ignore);
    if (stream.destroyed) return;
    const exchange = new Http2Exchange(stream, this, (flags & END_STREAM_FLAG) !== 0);
    this.exchanges.add(exchange);
    this.lifetime.onRequestStart();
    this.pinger?.noteActivity();
    const { service } = this.source;
    const { protocol, proxy100Continue } = service.settings;
    const head = decodeRequest(parsed, raw);
    const fieldCount = head.headers.size;
    if (protocol.headersWithUnderscores !== "ALLOW") head.headers.deleteIf((name) => name.includes("_"));
    const rejected = protocol.headersWithUnderscores === "REJECT_REQUEST" && head.headers.size < fieldCount;
    if (rejected || stream.closed || exceedsLimits(raw, protocol)) {
      exchange.cut();
      return;
    }
    if (!proxy100Continue && parsed.expect?.toLowerCase() === "100-continue") {
      head.headers.delete("expect");
      exchange.sendInformational(new ResponseHead(100));
    }
    exchange.start(service, head);
  };

  /** One timer for the connection, left to run, saves setting one for each response. */
  private watchFlushing(delayMs: number): void {
    if (delayMs === Infinity || this.socket.destroyed) return;
    const { clock } = this.services;
    this.flushTimer = clock.after(delayMs, () => {
      this.flushTimer = undefined;
      let soonest = Infinity;
      for (const exchange of this.exchanges) {
        const remaining = exchange.queuedAt + this.source.service.settings.streamIdleTimeoutMs - clock.monotonic();
        if (remaining <= 0) exchange.cut();
        else soonest = Math.min(soonest, remaining);
      }
      this.watchFlushing(soonest);
    });
  }

  private lingerIfIdle(): void {
    if (this.exchanges.size === 0) this.linger();
  }

  /** Node ends the socket, and would then wait for ever for the client to hang up. */
  private linger(): void {
    if (this.lingerTimer || this.socket.destroyed) return;
    this.lingerTimer = this.services.clock.after(this.limits.delayedCloseTimeoutMs, () => this.socket.destroy());
  }
}
