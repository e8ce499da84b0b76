import type { Timer } from "../http/clock.ts";
import { LOCAL_RESET, type MessageSink, type Reset } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { Destination, ForwardAction } from "../resources/route.ts";
import { NO_CLUSTER, NO_HOST, PER_TRY_TIMEOUT, resetReply, TIMEOUT } from "./failure-replies.ts";
import { RecordedRequest } from "./recorded-request.ts";
import { backOffMs, retriesReset, retriesResponse } from "./retry-conditions.ts";
import type { RouterHost } from "./router-host.ts";
import { type AttemptListener, UpstreamAttempt } from "./upstream-attempt.ts";

/** Sends one request to a cluster, attempt after attempt, until there is a response to commit to. */
export class Forwarding implements AttemptListener {
  private attempt: UpstreamAttempt | undefined = undefined;
  /** The pristine request, for as long as a retry is possible. */
  private recorded: RecordedRequest | undefined;
  private response: MessageSink<ResponseHead> | undefined = undefined;
  private timeout: Timer | undefined = undefined;
  private backOff: Timer | undefined = undefined;
  private cancelled = false;

  constructor(
    private readonly host: RouterHost,
    private readonly action: ForwardAction,
    private readonly destination: Destination,
  ) {
    this.recorded = action.policy.retry && action.policy.retry.retries > 0 ? new RecordedRequest() : undefined;
  }

  sendHead(head: RequestHead, end: boolean): void {
    this.recorded?.onHead(head, end);
    if (end) this.startTimeout();
    this.startAttempt()?.onHead(head, end);
  }

  sendData(chunk: Buffer, end: boolean): void {
    this.recorded?.onData(chunk, end);
    // Before there is a connection the client is held, so only a little can arrive over the limit.
    if (this.recorded !== undefined && this.recorded.size > this.host.bufferLimit && this.attempt?.connected) {
      this.recorded = undefined;
    }
    if (end) this.startTimeout();
    this.attempt?.onData(chunk, end);
  }

  sendTrailers(trailers: HeaderMap): void {
    this.recorded?.onTrailers(trailers);
    this.startTimeout();
    this.attempt?.onTrailers(trailers);
  }

  onHead(head: ResponseHead, end: boolean): void {
    const { retry } = this.action.policy;
    if (retry !== undefined && retriesResponse(retry, head) && this.scheduleRetry()) return;
    this.attempt?.stopTimer();
    this.recorded = undefined;
    this.host.stream.details = "via_upstream";
    this.response = this.host.beginResponse(head);
    if (end) this.timeout?.cancel();
    this.response.onHead(head, end);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (end) this.timeout?.cancel();
    this.response?.onData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    this.timeout?.cancel();
    this.response?.onTrailers(trailers);
  }

  onReset(reason: Reset, requestSent: boolean): void {
    const begun = this.response !== undefined;
    if (!begun && this.retryAfter(reason, requestSent)) return;
    this.host.reply(resetReply(reason, this.host.stream.attemptCount > 1, begun));
  }

  onPerTryTimeout(requestSent: boolean): void {
    if (!this.retryAfter(LOCAL_RESET, requestSent)) this.host.reply(PER_TRY_TIMEOUT);
  }

  cancel(): void {
    this.cancelled = true;
    this.recorded = undefined;
    this.response = undefined;
    this.timeout?.cancel();
    this.endAttempt();
    this.endBackOff();
  }

  private startAttempt(): UpstreamAttempt | undefined {
    const { host, destination } = this;
    const cluster = host.clusters.get(destination.cluster);
    const target = cluster?.upstream?.pickHost();
    if (target === undefined) {
      host.reply(cluster?.upstream === undefined ? NO_CLUSTER : NO_HOST);
      return undefined;
    }
    host.stream.upstreamHost = target.address;
    const plan = (cluster?.attemptChain ?? host.attemptChain)?.planFor(destination.overrides);
    const perTryMs = this.action.policy.retry?.perTryTimeoutMs ?? 0;
    this.attempt = new UpstreamAttempt(++host.stream.attemptCount, target, plan, perTryMs, host, this);
    return this.attempt;
  }

  private endAttempt(): void {
    const { attempt } = this;
    this.attempt = undefined;
    attempt?.cancel();
  }

  private retryAfter(reason: Reset, requestSent: boolean): boolean {
    const { retry } = this.action.policy;
    return retry !== undefined && retriesReset(retry, reason, requestSent) && this.scheduleRetry();
  }

  private scheduleRetry(): boolean {
    const { retry } = this.action.policy;
    const { stream, services, requestValve, bufferLimit } = this.host;
    if (retry === undefined || stream.attemptCount > retry.retries) {
      stream.flags.add("URX");
      return false;
    }
    if (this.recorded === undefined) {
      services.log.warn(
        `a request to cluster "${this.destination.cluster}" is not retried: its body is over the buffer limit of ${bufferLimit} bytes`,
      );
      return false;
    }
    requestValve.hold();
    this.backOff = services.clock.after(backOffMs(retry, stream.attemptCount, services.random()), () => {
      this.backOff = undefined;
      const attempt = this.startAttempt();
      if (attempt !== undefined) this.recorded?.replay(attempt);
      requestValve.release();
    });
    this.endAttempt();
    return true;
  }

  private endBackOff(): void {
    if (this.backOff === undefined) return;
    this.backOff.cancel();
    this.backOff = undefined;
    this.host.requestValve.release();
  }

  /** The route's timeout runs from the end of the request to the end of the response. */
  private startTimeout(): void {
    if (this.cancelled || this.action.policy.timeoutMs <= 0) return;
    this.timeout = this.host.services.clock.after(this.action.policy.timeoutMs, () => this.host.reply(TIMEOUT));
  }
}
