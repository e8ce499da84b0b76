import type { Timer } from "../http/clock.ts";
import { LOCAL_RESET, type MessageSink, type Reset } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { AttemptOutcome } from "../registry/filter.ts";
import type { RoutePriority } from "../resources/circuit-breakers.ts";
import type { ForwardPolicy } from "../resources/forward-policy.ts";
import type { Destination, ForwardAction } from "../resources/route.ts";
import { OVERLOADED } from "../telemetry/overload-state.ts";
import type { ClusterStats } from "../telemetry/stats/cluster-stats.ts";
import { POOL_OVERFLOW } from "../upstream/circuit-breaker.ts";
import { NO_HOST, resetReply, streamExpiredReply, timeoutReply } from "./failure-replies.ts";
import { pushbackMs, withGrpcConditions } from "./grpc-retries.ts";
import { chooseHost } from "./host-choice.ts";
import { type Mirror, startMirrors } from "./mirror.ts";
import type { RequestPick } from "./pick-context.ts";
import { replaceHost } from "./replace-host.ts";
import { checkStrictly, isRetriable, RequestControls, takeRetryPolicy } from "./request-controls.ts";
import { admitRetry, canRetryAt } from "./retry-admission.ts";
import { retriesReset, retriesResponse } from "./retry-conditions.ts";
import { RetryState } from "./retry-state.ts";
import { editRequest } from "./route-edits.ts";
import type { RouterHost } from "./router-host.ts";
import { type TryTimeout, TryTimers } from "./try-timers.ts";
import { type AttemptListener, UpstreamAttempt } from "./upstream-attempt.ts";
import { STREAM_EXPIRED } from "./upstream-leg.ts";

const ATTEMPT_COUNT = "x-envoy-attempt-count";
const TIMEOUT = "timeout";

/** Sends one request to a cluster, attempt after attempt, until there is a response to commit to. */
export class Forwarding implements AttemptListener {
  /** The route's, until a filter asks for a retry at another. */
  cluster: string;
  previous: AttemptOutcome | undefined = undefined;
  readonly policy: ForwardPolicy;
  // Both are set by `sendHead`, which comes before anything else.
  head!: RequestHead;
  private controls!: RequestControls;
  /** The newest attempt, and in the end the one whose response is used. */
  private attempt: UpstreamAttempt | undefined = undefined;
  /** Attempts that have passed their per-try timeout and may still answer first. */
  private hedged: Set<UpstreamAttempt> | undefined = undefined;
  private retry: RetryState | undefined = undefined;
  pick: RequestPick | undefined = undefined;
  private mirrors: readonly Mirror[] | undefined = undefined;
  private response: MessageSink<ResponseHead> | undefined = undefined;
  private timeout: Timer | undefined = undefined;
  private backOff: Timer | undefined = undefined;
  private requestEndTime: number | undefined = undefined;
  private over = false;
  /** Those of the cluster that the newest attempt was for. */
  stats: ClusterStats | undefined = undefined;

  constructor(
    readonly host: RouterHost,
    private readonly action: ForwardAction,
    readonly destination: Destination,
  ) {
    this.policy = action.policy;
    this.cluster = destination.cluster;
  }

  get priority(): RoutePriority {
    return this.policy.priority;
  }

  get timeoutMs(): number {
    return this.controls.timeoutMs;
  }

  sendHead(head: RequestHead, end: boolean): void {
    const { host, policy } = this;
    const refusal = host.routerConfig && checkStrictly(head.headers, host.routerConfig.strictHeaders);
    if (refusal !== undefined) {
      host.reply(refusal);
      return;
    }
    this.head = head;
    const { grpcCaller } = host.stream.connection;
    this.controls = new RequestControls(head, policy, host.routerConfig, grpcCaller && policy.statedTimeoutMs);
    this.controls.announceTimeout(head.headers, 0);
    if (policy.attemptCountInRequest) head.headers.set(ATTEMPT_COUNT, "1");
    // As in Envoy, the route's edits see the headers above, and can steer retries but not timeouts.
    editRequest(this.action, this.destination, head, host.stream, !host.routerConfig?.suppressEnvoyHeaders);
    const retryPolicy = takeRetryPolicy(head, grpcCaller ? withGrpcConditions(policy.retry) : policy.retry);
    if (retryPolicy !== undefined)
      this.record(new RetryState(retryPolicy, this.bufferLimit, host.services.buffers), end);
    if (end) this.onRequestComplete();
    this.startAttempt(end);
  }

  sendData(chunk: Buffer, end: boolean): void {
    if (this.retry?.request || this.mirrors) this.host.services.chunkPool.share(chunk);
    this.retry?.recordData(chunk, end);
    // Before there is a connection the client is held, so only a little can arrive over the limit.
    if (this.attempt?.connected) this.retry?.enforceBufferLimit();
    if (end) this.onRequestComplete();
    if (this.mirrors !== undefined) for (const mirror of this.mirrors) mirror.sendData(chunk, end);
    this.attempt?.onData(chunk, end);
  }

  sendTrailers(trailers: HeaderMap): void {
    this.retry?.request?.onTrailers(trailers);
    this.onRequestComplete();
    if (this.mirrors !== undefined) for (const mirror of this.mirrors) mirror.sendTrailers(trailers);
    this.attempt?.onTrailers(trailers);
  }

  allowsRetry(attempt: UpstreamAttempt, cluster: string): boolean {
    const { retry } = this;
    return retry !== undefined && attempt === this.attempt && canRetryAt(cluster, retry, this.host.clusters);
  }

  onResponseHead(attempt: UpstreamAttempt, head: ResponseHead, end: boolean): void {
    const { host, retry } = this;
    if (retry !== undefined && (attempt.retryAt !== undefined || retriesResponse(retry.policy, head))) {
      this.scheduleRetry(attempt, head);
      if (this.yieldToOthers(attempt)) {
        this.stats?.retried.count(head.status);
        return;
      }
    } else if (this.stats !== undefined && host.stream.attemptCount > 1) this.stats.counts.upstream_rq_retry_success++;
    this.countResponse(head.status);
    this.commitTo(attempt);
    if (this.requestEndTime !== undefined && !host.routerConfig?.suppressEnvoyHeaders) {
      head.headers.set("x-envoy-upstream-service-time", String(this.elapsedMs));
    }
    if (this.policy.attemptCountInResponse) head.headers.set(ATTEMPT_COUNT, String(host.stream.attemptCount));
    this.pick?.addCookiesTo(head.headers);
    host.stream.details = "via_upstream";
    this.response = host.beginResponse(head);
    if (end) this.onResponseComplete();
    this.response.onHead(head, end);
  }

  onResponseData(chunk: Buffer, end: boolean): void {
    if (end) this.onResponseComplete();
    if (!this.host.hasRoomFor(chunk, end)) this.host.reply(OVERLOADED);
    else this.response?.onData(chunk, end);
  }

  onResponseTrailers(trailers: HeaderMap): void {
    this.onResponseComplete();
    this.response?.onTrailers(trailers);
  }

  onReset(attempt: UpstreamAttempt, reason: Reset): void {
    if (this.recoversFrom(attempt, reason, false)) return;
    const { stream, routerConfig } = this.host;
    if (reason === POOL_OVERFLOW) this.reply(NO_HOST);
    else if (reason === STREAM_EXPIRED) this.reply(streamExpiredReply(this.requestEndTime !== undefined));
    else
      this.reply(
        resetReply(reason, stream.attemptCount > 1, this.response !== undefined, !routerConfig?.suppressEnvoyHeaders),
      );
  }

  reply(reply: LocalReply): void {
    const { host } = this;
    if (this.response === undefined && !this.over) this.countResponse(reply.status);
    if (!this.policy.attemptCountInResponse || host.stream.attemptCount === 0) {
      host.reply(reply);
      return;
    }
    const { status, body, options } = reply;
    const count = [ATTEMPT_COUNT, String(host.stream.attemptCount)] as const;
    host.reply(new LocalReply(status, body, { ...options, headers: [...(options.headers ?? []), count] }));
  }

  cancel(): void {
    this.response = undefined;
    this.endTimeout();
    this.commitTo(undefined);
    if (this.mirrors !== undefined) for (const mirror of this.mirrors) mirror.detach();
  }

  private get bufferLimit(): number {
    return this.policy.bodyBufferLimit ?? Math.min(this.policy.bodyBufferCap, this.host.bufferLimit);
  }

  /** Since the end of the request. */
  private get elapsedMs(): number {
    if (this.requestEndTime === undefined) return 0;
    return Math.floor(this.host.services.clock.monotonic() - this.requestEndTime);
  }

  private record(retry: RetryState, end: boolean): void {
    this.retry = retry;
    retry.request?.onHead(this.head, end);
  }

  /** Picks a host and sends it the request's head. */
  private startAttempt(end: boolean): UpstreamAttempt | undefined {
    const { host, destination, policy, head } = this;
    const { stream } = host;
    const first = stream.attemptCount === 0;
    const cluster = host.clusters.get(this.cluster);
    this.stats = cluster?.upstream?.stats;
    const connects = head.method === "CONNECT";
    const tunnels = connects && host.selection?.route.limits.terminatesConnect === true;
    const plan = ((tunnels ? undefined : cluster?.attemptChain) ?? host.attemptChain)?.planFor(destination.overrides);
    if (first && plan?.empty === false && this.retry === undefined && isRetriable(head, policy.retry)) {
      this.record(new RetryState(policy.retry, this.bufferLimit, host.services.buffers, true), end);
    }
    const target = chooseHost(this, cluster?.upstream, this.retry?.history);
    if (target instanceof LocalReply) {
      this.reply(target);
      return undefined;
    }
    stream.upstreamHost = target.address;
    const number = ++stream.attemptCount;
    if (policy.attemptCountInRequest && !first) head.headers.set(ATTEMPT_COUNT, String(number));
    if (first && policy.mirrors.length > 0 && !connects) {
      const limits = { timeoutMs: this.controls.timeoutMs, bufferLimit: host.bufferLimit };
      this.mirrors = startMirrors(policy.mirrors, head, end, host, limits);
    }
    const attempt = new UpstreamAttempt(number, target, plan, tunnels, host, this);
    attempt.timers = this.timersFor(attempt);
    this.attempt = attempt;
    const addressed = policy.autoHostRewrite ? this.headAddressedTo(target.endpoint.hostname) : head;
    // An observer marks each attempt's head, and a hedged attempt may not have sent its own yet.
    attempt.onHead(stream.record !== undefined && this.controls.hedges ? addressed.clone() : addressed, end);
    return attempt;
  }

  /** A copy, since the next attempt's host may have another name or none. */
  private headAddressedTo(hostname: string): RequestHead {
    if (hostname === "") return this.head;
    const copy = this.head.clone();
    replaceHost(copy, hostname, this.action.appendForwardedHost, !this.host.routerConfig?.suppressEnvoyHeaders);
    return copy;
  }

  private timersFor(attempt: UpstreamAttempt): TryTimers | undefined {
    const headMs = this.controls.perTryTimeoutMs;
    const idleMs = this.policy.retry.perTryIdleTimeoutMs;
    if (headMs === 0 && idleMs === 0) return undefined;
    return new TryTimers(headMs, idleMs, this.host.services.clock, (which) =>
      this.guard(() => this.onTryTimeout(attempt, which)),
    );
  }

  private onTryTimeout(attempt: UpstreamAttempt, which: TryTimeout): void {
    if (attempt.host.counts) attempt.host.counts.rq_timeout++;
    attempt.record?.noteFailure("timeout");
    attempt.reportFailure();
    this.count(
      which === "upstream_per_try_timeout" ? "upstream_rq_per_try_timeout" : "upstream_rq_per_try_idle_timeout",
    );
    if (!this.controls.hedges) {
      if (!this.recoversFrom(attempt, LOCAL_RESET, true))
        this.reply(timeoutReply(which, this.controls.timesOutWith204));
    } else if (this.scheduleRetry(attempt, TIMEOUT)) {
      attempt.hedged = true;
      this.hedged ??= new Set();
      this.hedged.add(attempt);
      this.attempt = undefined;
    }
  }

  private recoversFrom(attempt: UpstreamAttempt, reason: Reset, timedOut: boolean): boolean {
    if (this.retry !== undefined && retriesReset(this.retry.policy, reason, attempt.connected)) {
      this.scheduleRetry(attempt, timedOut ? TIMEOUT : reason.cause);
    }
    return this.yieldToOthers(attempt);
  }

  /** Ends a failed attempt, if another is under way or about to be. */
  private yieldToOthers(attempt: UpstreamAttempt): boolean {
    this.hedged?.delete(attempt);
    const newer = this.backOff !== undefined || (this.attempt !== undefined && this.attempt !== attempt);
    if (!newer && !this.hedged?.size) {
      this.attempt = attempt;
      return false;
    }
    if (this.attempt === attempt) this.attempt = undefined;
    attempt.cancel();
    return true;
  }

  /** `outcome` is the attempt's response, or why it has none. */
  private scheduleRetry(after: UpstreamAttempt, outcome: ResponseHead | string): boolean {
    const { retry } = this;
    const { stream, services, requestValve } = this.host;
    const response = typeof outcome === "string" ? undefined : outcome;
    const askedAt = response && after.retryAt;
    if (retry === undefined || after.hedged || (retry.onDemand && askedAt === undefined)) return false;
    const { grpcCaller } = stream.connection;
    const pushback = grpcCaller && response && pushbackMs(response);
    if (pushback === Number.POSITIVE_INFINITY) return false;
    const request = admitRetry(this, retry, after, askedAt !== undefined);
    if (request === undefined) return false;
    const where = { host: after.host.address, cluster: after.cluster };
    this.previous = typeof outcome === "string" ? { failure: outcome, ...where } : { status: outcome.status, ...where };
    const moves = askedAt !== undefined && askedAt !== this.cluster;
    if (moves) {
      this.cluster = askedAt;
      stream.clusterName = askedAt;
      retry.history?.onPrioritiesExhausted();
    }
    requestValve.hold();
    const again = (): void =>
      this.guard(() => {
        this.backOff = undefined;
        const { headers } = this.head;
        if (this.policy.marksTimeoutRetries) headers.set("x-envoy-is-timeout-retry", String(outcome === TIMEOUT));
        if (grpcCaller && stream.reachedUpstream)
          headers.set("grpc-previous-rpc-attempts", String(stream.attemptCount));
        this.controls.announceTimeout(headers, this.elapsedMs);
        const attempt = this.startAttempt(request.endsAtHead);
        if (attempt !== undefined) request.replayAfterHead(attempt);
        requestValve.release();
      });
    this.backOff =
      (moves ? this.host.clusters.summon?.(askedAt, again) : undefined) ??
      services.clock.after(moves ? 0 : (pushback ?? retry.nextBackOffMs(response, services)), again);
    return true;
  }

  /** Ends every other attempt, and any prospect of a further one. */
  private commitTo(winner: UpstreamAttempt | undefined): void {
    const { attempt, hedged, backOff } = this;
    this.attempt = winner;
    this.retry?.release();
    this.retry?.forgetRequest();
    this.retry = undefined;
    this.hedged = undefined;
    this.backOff = undefined;
    if (attempt !== winner) attempt?.cancel();
    if (hedged !== undefined) {
      for (const other of hedged) if (other !== winner) other.cancel();
      winner?.reclaimResponseValve();
      this.host.stream.upstreamHost = winner?.host.address ?? this.host.stream.upstreamHost;
    }
    if (backOff !== undefined) {
      backOff.cancel();
      this.host.requestValve.release();
    }
  }

  /** The route's timeout runs from the end of the request to the end of the response, so it spares an open tunnel. */
  private onRequestComplete(): void {
    if (this.over) return;
    const { clock } = this.host.services;
    const { timeoutMs, timesOutWith204 } = this.controls;
    this.requestEndTime = clock.monotonic();
    if (timeoutMs > 0) {
      this.timeout = clock.after(timeoutMs, () =>
        this.guard(() => {
          this.attempt?.reportRouteTimeout();
          this.count("upstream_rq_timeout");
          this.reply(timeoutReply("response_timeout", timesOutWith204));
        }),
      );
    }
  }

  /** For the work of a timer, which has no caller to catch what it throws. */
  private guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.host.fail(error);
    }
  }

  private count(event: keyof ClusterStats["counts"]): void {
    if (this.stats !== undefined) this.stats.counts[event]++;
  }

  private countResponse(status: number): void {
    (this.host.stream.internal ? this.stats?.internal : this.stats?.external)?.count(status);
  }

  private onResponseComplete(): void {
    if (this.requestEndTime !== undefined) this.stats?.requestTime.record(this.elapsedMs);
    this.endTimeout();
  }

  private endTimeout(): void {
    this.over = true;
    this.timeout?.cancel();
  }
}
