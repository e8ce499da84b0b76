import type { BufferBudget } from "../http/buffer-budget.ts";
import type { ResponseHead } from "../http/head.ts";
import type { RetryPolicy } from "../resources/retry-policy.ts";
import type { Services } from "../telemetry/services.ts";
import type { CircuitBreaker } from "../upstream/circuit-breaker.ts";
import { HostHistory } from "./host-history.ts";
import { RecordedRequest } from "./recorded-request.ts";
import { wholeNumber } from "./request-controls.ts";

/** What a request that may be retried has to remember. */
export class RetryState {
  /** The pristine request. Absent once its body has outgrown the buffer. */
  request: RecordedRequest | undefined = new RecordedRequest();
  remaining: number;
  readonly history: HostHistory | undefined;
  /** The process had no room for some of the body. */
  private overBudget = false;
  private budgetedBytes = 0;
  private rangeMs: number;
  /** Where the retry under way is counted. */
  private counted: CircuitBreaker | undefined = undefined;

  constructor(
    readonly policy: RetryPolicy,
    readonly bufferLimit: number,
    private readonly budget: BufferBudget,
    /** The policy has no condition, so only a filter can cause a retry. */
    readonly onDemand = false,
  ) {
    this.remaining = policy.retries;
    this.rangeMs = policy.baseIntervalMs;
    this.history = policy.hosts && new HostHistory(policy.hosts);
  }

  /** Names the limit for which the request was forgotten. */
  get passedLimit(): string {
    return this.overBudget ? "limit on all buffered bodies" : `buffer limit of ${this.bufferLimit} bytes`;
  }

  /** Takes a place among the cluster's retries, if there is one. */
  admit(breaker: CircuitBreaker): boolean {
    if (!breaker.allowsRetry) return false;
    breaker.retries++;
    this.counted = breaker;
    return true;
  }

  release(): void {
    if (this.counted !== undefined) this.counted.retries--;
    this.counted = undefined;
  }

  /** Keeps the chunk even if there is no room, since a retry that is already due needs the whole body. */
  recordData(chunk: Buffer, end: boolean): void {
    if (this.request === undefined) return;
    this.request.onData(chunk, end);
    if (!this.overBudget && this.budget.take(chunk.length)) this.budgetedBytes += chunk.length;
    else this.overBudget = true;
  }

  enforceBufferLimit(): void {
    if (this.request !== undefined && (this.overBudget || this.request.size > this.bufferLimit)) this.forgetRequest();
  }

  forgetRequest(): void {
    this.request = undefined;
    this.budget.giveBack(this.budgetedBytes);
    this.budgetedBytes = 0;
  }

  /** Up to half as long again as the response asks for, or else anywhere in a range that doubles each time. */
  nextBackOffMs(response: ResponseHead | undefined, { clock, random }: Services): number {
    const askedMs = response === undefined ? 0 : this.askedMs(response, clock.now());
    if (askedMs > 0) return askedMs + Math.floor((random() * askedMs) / 2);
    const { rangeMs } = this;
    this.rangeMs = Math.min(rangeMs * 2, this.policy.maxIntervalMs);
    return Math.floor(random() * rangeMs);
  }

  private askedMs({ headers }: ResponseHead, now: number): number {
    for (const { name, isTimestamp } of this.policy.resetHeaders) {
      const seconds = wholeNumber(headers.first(name));
      if (seconds === undefined) continue;
      const ms = 1000 * (isTimestamp ? seconds - Math.floor(now / 1000) : seconds);
      if (ms >= 0 && ms <= this.policy.maxResetIntervalMs) return ms;
    }
    return 0;
  }
}
