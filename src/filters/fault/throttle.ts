import type { Clock } from "../../http/clock.ts";

const TICK_MS = 50;

/** A token bucket shaped like Envoy's: it starts with one tick's bytes and saves up at most a second's. */
export class Throttle {
  private allowance: number;
  private filledAt: number | undefined = undefined;

  constructor(
    private readonly bytesPerSecond: number,
    private readonly clock: Clock,
    private readonly sleep: (ms: number) => Promise<void>,
  ) {
    this.allowance = (bytesPerSecond * TICK_MS) / 1000;
  }

  async *pace(chunk: Buffer): AsyncGenerator<Buffer> {
    let rest = chunk;
    for (;;) {
      const size = this.take(rest.length);
      if (size > 0) yield rest.subarray(0, size);
      rest = rest.subarray(size);
      if (rest.length === 0) return;
      await this.sleep(TICK_MS);
    }
  }

  private take(wanted: number): number {
    const now = this.clock.monotonic();
    const earned = ((now - (this.filledAt ?? now)) * this.bytesPerSecond) / 1000;
    const available = Math.min(this.bytesPerSecond, this.allowance + earned);
    const size = Math.min(wanted, Math.floor(available));
    this.allowance = available - size;
    this.filledAt = now;
    return size;
  }
}
