import type { Random } from "../http/clock.ts";

/** Delays that double up to a limit, each drawn from the upper half of its range. */
export class Backoff {
  private ceilingMs: number;

  constructor(
    private readonly baseMs: number,
    private readonly maxMs: number,
    private readonly random: Random,
  ) {
    this.ceilingMs = baseMs;
  }

  nextMs(): number {
    const delayMs = Math.round((this.ceilingMs * (1 + this.random())) / 2);
    this.ceilingMs = Math.min(this.ceilingMs * 2, this.maxMs);
    return delayMs;
  }

  reset(): void {
    this.ceilingMs = this.baseMs;
  }
}
