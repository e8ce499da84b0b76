import type { Clock } from "../http/clock.ts";

const LIMIT_MS = 30_000;

/** Waits on other people's promises, so that one that never settles cannot hold back a type for good. */
export class BoundedWaits {
  private readonly waiting = new Set<(reason: string) => void>();

  constructor(private readonly clock: Clock) {}

  async for(work: Promise<unknown>): Promise<void> {
    let giveUp = (_reason: string): void => {};
    const abandoned = new Promise<never>((_, reject) => {
      giveUp = (reason) => reject(new Error(reason));
    });
    const timer = this.clock.after(LIMIT_MS, () => giveUp(`was not ready within ${LIMIT_MS / 1000}s`));
    this.waiting.add(giveUp);
    try {
      await Promise.race([work, abandoned]);
    } finally {
      timer.cancel();
      this.waiting.delete(giveUp);
    }
  }

  abandonAll(): void {
    for (const giveUp of this.waiting) giveUp("was not ready before shutdown");
  }
}
