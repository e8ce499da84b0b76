import { setImmediate as nextTurn } from "node:timers/promises";
import type { Clock } from "../http/clock.ts";

const SLICE_MS = 5;

/** Lets a long loop share the event loop with requests: `if (slice.spent) await slice.next()`. */
export class TimeSlice {
  private startedAt: number;

  constructor(private readonly clock: Clock) {
    this.startedAt = clock.monotonic();
  }

  get spent(): boolean {
    return this.clock.monotonic() - this.startedAt >= SLICE_MS;
  }

  async next(): Promise<void> {
    await nextTurn();
    this.startedAt = this.clock.monotonic();
  }
}
