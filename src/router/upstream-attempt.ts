import type { Socket } from "node:net";
import type { MessageSink, Reset } from "../http/exchange.ts";
import { isGrpcRequest } from "../http/grpc.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { AttemptRecord } from "../http/stream-record.ts";
import type { Valve } from "../http/valve.ts";
import { localAddressOf } from "../http1/socket-reader.ts";
import type { ClusterRequest, PendingCall } from "../registry/cluster-call.ts";
import type { Attempt, AttemptOutcome } from "../registry/filter.ts";
import { type ChainHost, FilterChain, type FilterPlan } from "../registry/filter-chain.ts";
import type { RoutePriority } from "../resources/circuit-breakers.ts";
import type { Services } from "../telemetry/services.ts";
import type { Host } from "../upstream/host.ts";
import type { RouterHost } from "./router-host.ts";
import type { TryTimers } from "./try-timers.ts";
import { type LegOwner, STREAM_EXPIRED, UpstreamLeg } from "./upstream-leg.ts";

/** The request, or the mirror of one, that an attempt is made for. */
export type AttemptScope = Pick<
  RouterHost,
  "stream" | "services" | "bufferLimit" | "requestValve" | "responseValve" | "startCall" | "inform" | "fail"
>;

/** Takes an attempt's outcome. The response has passed the attempt's filters. */
export interface AttemptListener {
  readonly priority?: RoutePriority;
  /** Where the newest attempt goes. */
  readonly cluster: string;
  readonly previous?: AttemptOutcome | undefined;
  /** The route's timeout. 0 for none. */
  readonly timeoutMs: number;
  /** Whether a filter may have this attempt followed by another, at the cluster. */
  allowsRetry?(attempt: UpstreamAttempt, cluster: string): boolean;
  onResponseHead(attempt: UpstreamAttempt, head: ResponseHead, end: boolean): void;
  onResponseData(chunk: Buffer, end: boolean): void;
  onResponseTrailers(trailers: HeaderMap): void;
  onReset(attempt: UpstreamAttempt, reason: Reset): void;
  /** A local reply from an attempt filter is final: it is never retried. */
  reply(reply: LocalReply): void;
}

/** One try at one host, with its own filter instances and, if it has filters, its own copy of the request. */
export class UpstreamAttempt implements MessageSink<RequestHead>, ChainHost, LegOwner {
  /** Present if there are filters to see it. */
  readonly attempt: Attempt | undefined = undefined;
  readonly cluster: string;
  /** The cluster at which a filter has asked for a retry. */
  retryAt: string | undefined = undefined;
  readonly responseSink: MessageSink<ResponseHead>;
  /** Set before the request is sent, if the attempt has a timeout of its own. */
  timers: TryTimers | undefined = undefined;
  /** Another attempt has been started beside this one, so its failure earns no further retry. */
  hedged = false;
  /** Present if the request is observed. */
  record: AttemptRecord | undefined = undefined;
  private readonly leg: UpstreamLeg;
  private readonly chain: FilterChain | undefined;
  private requestComplete = false;
  private answered = false;

  constructor(
    private readonly number: number,
    readonly host: Host,
    plan: FilterPlan | undefined,
    tunnels: boolean,
    private readonly scope: AttemptScope,
    private readonly listener: AttemptListener,
  ) {
    const { cluster, previous } = listener;
    const filtered = plan !== undefined && !plan.empty;
    this.cluster = cluster;
    if (filtered) {
      const retry: Attempt["retry"] = (options) => this.askForRetry(options?.cluster ?? cluster);
      this.attempt = { number, host: host.address, cluster, previous, retry };
    }
    this.leg = new UpstreamLeg(host, tunnels ? "tunnel" : scope.stream.protocol, this);
    const outlet = new ResponseOutlet(this, listener);
    this.chain = filtered ? new FilterChain(plan, this, this.leg, outlet) : undefined;
    this.responseSink = this.chain?.response ?? outlet;
  }

  get stream(): StreamInfo {
    return this.scope.stream;
  }
  get services(): Services {
    return this.scope.services;
  }
  get bufferLimit(): number {
    return this.scope.bufferLimit;
  }
  get hookTimeoutMs(): number {
    return this.listener.timeoutMs;
  }
  get requestValve(): Valve {
    return this.scope.requestValve;
  }
  get responseValve(): Valve {
    return this.scope.responseValve;
  }
  get priority(): RoutePriority | undefined {
    return this.listener.priority;
  }
  get connected(): boolean {
    return this.leg.connected;
  }

  onHead(head: RequestHead, end: boolean): void {
    this.record = this.stream.record?.startAttempt(
      { number: this.number, cluster: this.cluster, host: this.host.address, hostname: this.host.endpoint.hostname },
      head,
    );
    if (end) this.onRequestComplete();
    if (this.chain === undefined) this.leg.onHead(head, end);
    else this.chain.request.onHead(head.clone(), end);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.record !== undefined) this.record.requestBytes += chunk.length;
    if (end) this.onRequestComplete();
    if (this.chain === undefined) this.leg.onData(chunk, end);
    else this.chain.request.onData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    this.onRequestComplete();
    if (this.chain === undefined) this.leg.onTrailers(trailers);
    else this.chain.request.onTrailers(trailers.clone());
  }

  reply(reply: LocalReply): void {
    this.listener.reply(reply);
  }

  startCall(request: ClusterRequest): PendingCall {
    return this.scope.startCall(request);
  }

  fail(error: unknown): void {
    this.scope.fail(error);
  }

  onConnected(socket: Socket | undefined): void {
    this.stream.reachedUpstream = true;
    this.record?.noteConnected(socket && localAddressOf(socket));
    this.host.monitor?.onConnected(false);
    if (this.requestComplete) this.timers?.start();
  }

  onInformational(head: ResponseHead): void {
    this.scope.inform(head);
  }

  onUpstreamReset(reason: Reset): void {
    this.record?.noteFailure(reason.cause, reason.detail);
    if (reason.cause !== "overflow" && reason !== STREAM_EXPIRED) this.reportFailure();
    this.listener.onReset(this, reason);
  }

  reportResponse(head: ResponseHead): void {
    this.answered = true;
    const { counts } = this.host;
    if (counts !== undefined && head.status < 500) counts.rq_success++;
    else if (counts !== undefined) counts.rq_error++;
    this.record?.noteResponse(head);
    if (!this.hedged) this.host.monitor?.onResponse(head, isGrpcRequest(this.stream.request));
  }

  /** A hedged attempt has been counted against its host already. */
  reportFailure(): void {
    if (!this.hedged && !this.answered && this.host.counts) this.host.counts.rq_error++;
    if (!this.hedged) this.host.monitor?.onLocalFailure();
  }

  /** The route's timeout is held against a host only while its response has not begun. */
  reportRouteTimeout(): void {
    if (this.host.counts) this.host.counts.rq_timeout++;
    this.record?.noteFailure("timeout");
    if (!this.answered) this.reportFailure();
  }

  /** Puts this attempt's response under the client's back-pressure, where a hedge had taken its place. */
  reclaimResponseValve(): void {
    this.leg.connectResponseValve();
  }

  cancel(): void {
    this.timers?.stop();
    this.chain?.finish();
    this.leg.cancel();
    this.record?.end();
  }

  private askForRetry(cluster: string): boolean {
    if (!this.leg.responding || this.answered || !this.listener.allowsRetry?.(this, cluster)) return false;
    this.retryAt = cluster;
    return true;
  }

  /** Connecting has a timeout of its own, but the time that an attempt filter takes counts as part of the try. */
  private onRequestComplete(): void {
    this.requestComplete = true;
    if (this.connected || this.chain !== undefined) this.timers?.start();
  }
}

/** The end of an attempt's response path. */
class ResponseOutlet implements MessageSink<ResponseHead> {
  constructor(
    private readonly attempt: UpstreamAttempt,
    private readonly listener: AttemptListener,
  ) {}

  onHead(head: ResponseHead, end: boolean): void {
    if (end) this.attempt.timers?.stop();
    else this.attempt.timers?.onResponseHead();
    this.attempt.reportResponse(head);
    this.listener.onResponseHead(this.attempt, head, end);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (end) this.attempt.timers?.stop();
    else this.attempt.timers?.onActivity();
    if (this.attempt.record !== undefined) this.attempt.record.responseBytes += chunk.length;
    this.listener.onResponseData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    this.attempt.timers?.stop();
    if (this.attempt.record !== undefined) this.attempt.record.responseTrailers = trailers;
    this.listener.onResponseTrailers(trailers);
  }
}
