import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { SocketWriter } from "../http1/socket-writer.ts";
import type { DownstreamProtocol } from "../resources/downstream-protocol.ts";
import type { HttpService } from "../runtime/front-door.ts";
import type { Services } from "../telemetry/services.ts";
import { ConnectionLifetime, type Drainable } from "./connection-lifetime.ts";
import type { DownstreamConnection, ServiceSource } from "./downstream-codec.ts";
import { Http1Exchange, type ParsedRequest } from "./http1-exchange.ts";

/** A parser may find pipelined requests as fast as they come, so something has to bound those that wait. */
const MOST_PIPELINED_REQUESTS = 1024;
const HEAD_TIMEOUT = new LocalReply(408, "request header timeout", { details: "request_header_timeout" });
const IDLE_HEAD = new LocalReply(408, "stream timeout", { details: "stream_idle_timeout", flag: "SI" });

/** A client's HTTP/1.1 connection, whichever parser reads it: the order of its requests, its timers and its end. */
export class Http1Connection implements DownstreamConnection, Drainable {
  readonly output: SocketWriter;
  private draining = false;
  /** As in Envoy, pipelined requests wait their turn. */
  private readonly waiting: Http1Exchange[] = [];
  private current: Http1Exchange | undefined = undefined;
  private newest: Http1Exchange | undefined = undefined;
  private readonly lifetime: ConnectionLifetime;
  private readingHead = false;
  private takesRequests = true;
  private closesWhenIdle = false;
  private closing = false;
  private headTimer: Timer | undefined = undefined;
  private closeTimer: Timer | undefined = undefined;

  constructor(
    readonly socket: Socket,
    readonly info: ConnectionInfo,
    private readonly source: ServiceSource,
    readonly services: Services,
  ) {
    this.output = new SocketWriter(socket, services.writeBatch, services.chunkPool);
    this.lifetime = new ConnectionLifetime(
      () => this.limits,
      services.clock,
      this,
      () => {
        if (this.limits.http1SafeMaxConnectionDuration) this.draining = true;
        else this.lifetime.drain();
      },
    );
    socket.on("error", () => socket.destroy());
    socket.on("drain", () => (this.current ? this.current.onDrain() : this.advance()));
    socket.once("end", () => (this.current ? this.current.onClientGone() : this.close()));
    socket.once("close", () => {
      this.closing = true;
      this.lifetime.stop();
      this.headTimer?.cancel();
      this.closeTimer?.cancel();
      this.current?.onClientGone();
    });
  }

  get service(): HttpService {
    return this.source.service;
  }

  get limits(): DownstreamProtocol {
    return this.service.settings.protocol;
  }

  /** Whether the response that is beginning says `connection: close`. */
  asksToLeave(): boolean {
    return this.draining || this.source.asksToLeave();
  }

  drain(): void {
    this.onDrainNotice();
    this.onDrainDeadline();
  }

  onDrainNotice(): void {
    this.draining = true;
  }

  onDrainDeadline(): void {
    this.closesWhenIdle = true;
    if (this.current === undefined && !this.readingHead) this.close();
  }

  /** Part of a head has come. One that is whole by the next tick needs no timer. */
  onHeadStart(): void {
    this.readingHead = true;
    process.nextTick(this.advance);
  }

  onRequest(request: ParsedRequest): void {
    if (this.takesRequests) this.enqueue(new Http1Exchange(request, this));
    else request.release();
  }

  /** Nothing after a fault is parsed, but the requests before it get their responses first. */
  onFault(reply: LocalReply, inBody: boolean): void {
    if (!this.takesRequests) return;
    this.takesRequests = false;
    if (inBody) this.newest?.refuse(reply, this.newest === this.current);
    else this.enqueue(new Http1Exchange(undefined, this, reply));
  }

  onResponseEnd(last: boolean): void {
    if (this.newest === this.current) this.newest = undefined;
    this.current = undefined;
    this.lifetime.onRequestEnd();
    if (last || this.closesWhenIdle) this.close();
    // The next request must not start inside the call that ends this one.
    else if (this.waiting.length > 0 || this.readingHead) process.nextTick(this.advance);
  }

  private enqueue(exchange: Http1Exchange): void {
    this.readingHead = false;
    this.headTimer?.cancel();
    this.headTimer = undefined;
    this.newest = exchange;
    if (this.waiting.push(exchange) > MOST_PIPELINED_REQUESTS) this.socket.destroy();
    else this.advance();
  }

  private readonly advance = (): void => {
    if (this.current || this.closing || !this.socket.writable || this.socket.writableNeedDrain) return;
    this.current = this.waiting.shift();
    if (this.current) {
      this.lifetime.onRequestStart();
      this.current.start(this.service);
    } else if (this.readingHead) this.watchHead();
  };

  private watchHead(): void {
    const { protocol, streamIdleTimeoutMs } = this.service.settings;
    const patience = Math.min(protocol.requestHeadersTimeoutMs, streamIdleTimeoutMs || Infinity);
    const reply = patience === protocol.requestHeadersTimeoutMs ? HEAD_TIMEOUT : IDLE_HEAD;
    const wait = patience < Infinity ? patience : protocol.idleTimeoutMs;
    if (wait < Infinity) this.headTimer ??= this.services.clock.after(wait, () => this.onFault(reply, false));
  }

  /** Closing at once would reset a client that is still sending, which can destroy the last response unread. */
  private close(): void {
    if (this.closing) return;
    this.closing = true;
    this.takesRequests = false;
    this.lifetime.stop();
    const { idleTimeoutMs, delayedCloseTimeoutMs } = this.limits;
    // The first limit is for a client that never reads what is left to send.
    this.destroyAfter(idleTimeoutMs);
    this.output.flush();
    this.socket.end(() => this.destroyAfter(delayedCloseTimeoutMs));
  }

  private destroyAfter(ms: number): void {
    this.closeTimer?.cancel();
    if (ms < Infinity && !this.socket.destroyed)
      this.closeTimer = this.services.clock.after(ms, () => this.socket.destroy());
  }
}
