import type { Timer } from "../http/clock.ts";
import type { MessageSink, Reset } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { Valve } from "../http/valve.ts";
import type { Attempt } from "../registry/filter.ts";
import { type ChainHost, FilterChain, type FilterPlan } from "../registry/filter-chain.ts";
import type { Services } from "../telemetry/services.ts";
import type { Host } from "../upstream/host.ts";
import type { RouterHost } from "./router-host.ts";
import { type LegOwner, UpstreamLeg } from "./upstream-leg.ts";

/** The router, as its attempts see it. The response has passed the attempt's filters. */
export interface AttemptListener extends MessageSink<ResponseHead> {
  onReset(reason: Reset, requestSent: boolean): void;
  onPerTryTimeout(requestSent: boolean): void;
}

/** One try at one host, with its own filter instances and, if it has filters, its own copy of the request. */
export class UpstreamAttempt implements MessageSink<RequestHead>, ChainHost, LegOwner {
  readonly attempt: Attempt;
  private readonly leg: UpstreamLeg;
  private readonly chain: FilterChain | undefined;
  private timer: Timer | undefined = undefined;
  private requestComplete = false;

  constructor(
    number: number,
    host: Host,
    plan: FilterPlan | undefined,
    private perTryTimeoutMs: number,
    private readonly request: RouterHost,
    private readonly listener: AttemptListener,
  ) {
    this.attempt = { number, host: host.address };
    this.leg = new UpstreamLeg(host, request.stream.protocol, this);
    this.chain = plan === undefined || plan.empty ? undefined : new FilterChain(plan, this, this.leg, listener);
  }

  get stream(): StreamInfo {
    return this.request.stream;
  }
  get services(): Services {
    return this.request.services;
  }
  get bufferLimit(): number {
    return this.request.bufferLimit;
  }
  get requestValve(): Valve {
    return this.request.requestValve;
  }
  get responseValve(): Valve {
    return this.request.responseValve;
  }
  get responseSink(): MessageSink<ResponseHead> {
    return this.chain?.response ?? this.listener;
  }
  get connected(): boolean {
    return this.leg.connected;
  }

  onHead(head: RequestHead, end: boolean): void {
    if (end) this.onRequestComplete();
    if (this.chain === undefined) this.leg.onHead(head, end);
    else this.chain.request.onHead(head.clone(), end);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (end) this.onRequestComplete();
    if (this.chain === undefined) this.leg.onData(chunk, end);
    else this.chain.request.onData(this.chain.readsRequestBody ? Buffer.from(chunk) : chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    this.onRequestComplete();
    if (this.chain === undefined) this.leg.onTrailers(trailers);
    else this.chain.request.onTrailers(trailers.clone());
  }

  /** A local reply from an attempt filter is final: it is never retried. */
  reply(reply: LocalReply): void {
    this.request.reply(reply);
  }

  onConnected(): void {
    if (this.requestComplete) this.startTimer();
  }

  onInformational(head: ResponseHead): void {
    this.request.inform(head);
  }

  onUpstreamReset(reason: Reset): void {
    this.listener.onReset(reason, this.connected);
  }

  /** The per-try timeout covers the wait for the response's head only. */
  stopTimer(): void {
    this.timer?.cancel();
    this.perTryTimeoutMs = 0;
  }

  cancel(): void {
    this.stopTimer();
    this.chain?.finish();
    this.leg.cancel();
  }

  /** Connecting has a timeout of its own, but the time that an attempt filter takes counts as part of the try. */
  private onRequestComplete(): void {
    this.requestComplete = true;
    if (this.connected || this.chain !== undefined) this.startTimer();
  }

  private startTimer(): void {
    if (this.perTryTimeoutMs <= 0) return;
    this.timer ??= this.services.clock.after(this.perTryTimeoutMs, () => this.listener.onPerTryTimeout(this.connected));
  }
}
