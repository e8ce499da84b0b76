export interface BucketSpec {
  readonly maxTokens: number;
  readonly tokensPerMs: number;
  /** An empty bucket refuses no request. */
  readonly shadow: boolean;
}

/** Starts full and fills evenly, worked out at each use, so that it needs no timer. */
export class TokenBucket {
  private tokens: number;

  constructor(
    readonly spec: BucketSpec,
    private filledAt: number,
  ) {
    this.tokens = spec.maxTokens;
  }

  take(count: number, now: number): boolean {
    if (this.fill(now) < count) return false;
    this.tokens -= count;
    return true;
  }

  remaining(now: number): number {
    return Math.floor(this.fill(now));
  }

  secondsToNextToken(now: number): number {
    const missing = 1 - this.fill(now);
    return missing <= 0 || this.spec.maxTokens === 0 ? 0 : Math.ceil(missing / this.spec.tokensPerMs / 1000);
  }

  private fill(now: number): number {
    this.tokens = Math.min(this.spec.maxTokens, this.tokens + (now - this.filledAt) * this.spec.tokensPerMs);
    this.filledAt = now;
    return this.tokens;
  }
}
