import type { Socket } from "node:net";
import type { Clock, Timer } from "../http/clock.ts";
import { LOCAL_RESET, type MessageSink, type Reset, type Responder } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { AlpnOverride, ConnectionInfo, Protocol } from "../http/stream-info.ts";
import type { Valve } from "../http/valve.ts";
import type { RoutePriority } from "../resources/circuit-breakers.ts";
import type { Host, PendingConnection, UpstreamRequester } from "../upstream/host.ts";
import { RecordedRequest } from "./recorded-request.ts";

/** The cluster's `max_stream_duration` has passed. */
export const STREAM_EXPIRED: Reset = Object.freeze({ cause: "local reset" });

export interface LegOwner {
  readonly services: Readonly<{ clock: Clock }>;
  readonly priority: RoutePriority | undefined;
  readonly stream: Readonly<{ connection: ConnectionInfo; alpnOverride?: AlpnOverride }>;
  readonly requestValve: Valve;
  readonly responseValve: Valve;
  /** Where the upstream's response goes. */
  readonly responseSink: MessageSink<ResponseHead>;
  onConnected(socket: Socket | undefined): void;
  onInformational(head: ResponseHead): void;
  onUpstreamReset(reason: Reset): void;
  fail(error: unknown): void;
}

/** The far end of an attempt chain: gets a connection when the head arrives, and holds the client until it has one. */
export class UpstreamLeg implements MessageSink<RequestHead> {
  private responder: Responder | undefined = undefined;
  private early: RecordedRequest | undefined = undefined;
  private pending: PendingConnection | undefined = undefined;
  private expiry: Timer | undefined = undefined;
  private readonly requester: LegRequester;

  constructor(
    readonly host: Host,
    /** The client's protocol, or "tunnel" when the request's payload is to be sent as plain TCP. */
    private readonly downstream: Protocol | "tunnel",
    private readonly owner: LegOwner,
  ) {
    this.requester = new LegRequester(this, owner);
  }

  get connected(): boolean {
    return this.responder !== undefined;
  }

  get responding(): boolean {
    return this.requester.responding;
  }

  onHead(head: RequestHead, end: boolean): void {
    this.early = new RecordedRequest();
    this.early.onHead(head, end);
    const { host, downstream, requester } = this;
    const pending = downstream === "tunnel" ? host.openTunnel(requester) : host.open(head, downstream, requester);
    if (this.responder !== undefined || this.requester.over) return;
    this.pending = pending;
    // A body that has not been read needs no buffer, so it can still be sent after a failed connection.
    if (!end) this.requester.pause();
  }

  onData(chunk: Buffer, end: boolean): void {
    (this.responder ?? this.early)?.onData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    (this.responder ?? this.early)?.onTrailers(trailers);
  }

  connect(responder: Responder, socket: Socket | undefined): void {
    const { early } = this;
    this.responder = responder;
    this.early = undefined;
    this.pending = undefined;
    const { maxStreamMs } = this.host;
    if (maxStreamMs > 0) this.expiry = this.owner.services.clock.after(maxStreamMs, () => this.expire());
    this.connectResponseValve();
    this.owner.onConnected(socket);
    early?.replay(responder);
  }

  connectResponseValve(): void {
    if (this.responder !== undefined) this.owner.responseValve.connect(this.responder);
  }

  cancel(): void {
    this.expiry?.cancel();
    if (!this.requester.over) {
      this.requester.over = true;
      this.pending?.cancel();
      this.responder?.reset(LOCAL_RESET);
    }
    this.requester.letGo();
  }

  private expire(): void {
    if (this.requester.over) return;
    this.requester.over = true;
    try {
      this.responder?.reset(LOCAL_RESET);
      this.owner.onUpstreamReset(STREAM_EXPIRED);
    } catch (error) {
      this.owner.fail(error);
    }
  }
}

/** The leg as the upstream codec sees it. Nothing is thrown back, since the connection may carry other requests. */
class LegRequester implements UpstreamRequester {
  over = false;
  responding = false;
  private holding = false;

  constructor(
    private readonly leg: UpstreamLeg,
    private readonly owner: LegOwner,
  ) {}

  get priority(): RoutePriority | undefined {
    return this.owner.priority;
  }

  get client(): ConnectionInfo {
    return this.owner.stream.connection;
  }

  get alpnOverride(): AlpnOverride | undefined {
    return this.owner.stream.alpnOverride;
  }

  onConnected(responder: Responder, socket?: Socket): void {
    // The codec may ask for a pause of its own while the early part is sent, so the two holds are kept apart.
    const held = this.holding;
    this.holding = false;
    try {
      this.leg.connect(responder, socket);
    } catch (error) {
      this.owner.fail(error);
    }
    if (held) this.owner.requestValve.release();
  }

  onInformational(head: ResponseHead): void {
    try {
      if (!this.over) this.owner.onInformational(head);
    } catch (error) {
      this.owner.fail(error);
    }
  }

  onHead(head: ResponseHead, end: boolean): void {
    this.responding = true;
    try {
      this.leg.host.load?.onResponseFields(head.headers);
      if (this.accepts(end)) this.owner.responseSink.onHead(head, end);
    } catch (error) {
      this.owner.fail(error);
    }
  }

  onData(chunk: Buffer, end: boolean): void {
    try {
      if (this.accepts(end)) this.owner.responseSink.onData(chunk, end);
    } catch (error) {
      this.owner.fail(error);
    }
  }

  onTrailers(trailers: HeaderMap): void {
    try {
      this.leg.host.load?.onResponseFields(trailers);
      if (this.accepts(true)) this.owner.responseSink.onTrailers(trailers);
    } catch (error) {
      this.owner.fail(error);
    }
  }

  reset(reason: Reset): void {
    try {
      if (this.accepts(true)) this.owner.onUpstreamReset(reason);
    } catch (error) {
      this.owner.fail(error);
    }
  }

  pause(): void {
    if (this.holding || this.over) return;
    this.holding = true;
    this.owner.requestValve.hold();
  }

  resume(): void {
    if (!this.holding || this.over) return;
    this.holding = false;
    this.owner.requestValve.release();
  }

  /** Gives up the hold on the client, which outlasts the exchange so that the router can take it over for a retry. */
  letGo(): void {
    if (this.holding) this.owner.requestValve.release();
    this.holding = false;
  }

  private accepts(last: boolean): boolean {
    if (this.over) return false;
    this.over = last;
    return true;
  }
}
