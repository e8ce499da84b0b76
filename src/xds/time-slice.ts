import { setImmediate as nextTurn } from "node:timers/promises";
import type { Clock } from "../http/clock.ts";
import type { Steps } from "../schema/steps.ts";

const SLICE_MS = 2;

/** Lets a long loop share the event loop with requests: `if (slice.spent) await slice.next()`. */
export class TimeSlice {
  private startedAt: number;

  constructor(private readonly clock: Clock) {
    this.startedAt = clock.monotonic();
  }

  get spent(): boolean {
    return this.clock.monotonic() - this.startedAt >= SLICE_MS;
  }

  async run<Result>(steps: Steps<Result>): Promise<Result> {
    for (;;) {
      const step = steps.next();
      if (step.done) return step.value;
      if (this.spent) await this.next();
    }
  }

  async next(): Promise<void> {
    await nextTurn();
    this.startedAt = this.clock.monotonic();
  }
}
