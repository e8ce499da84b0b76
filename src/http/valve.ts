import type { FlowControl } from "./exchange.ts";

/** Merges several reasons to stop a source: its peer's `pause`, and any number of our own holds. */
export class Valve implements FlowControl {
  private holds = 0;
  private backlogs = 0;
  private paused = false;
  private waiters: (() => void)[] | undefined = undefined;
  private source: FlowControl | undefined;

  constructor(source?: FlowControl) {
    this.source = source;
  }

  connect(source: FlowControl): void {
    this.source = source;
    if (this.holds > 0) source.pause();
  }

  hold(): void {
    if (++this.holds === 1) this.source?.pause();
  }

  release(): void {
    if (--this.holds === 0) this.source?.resume();
    if (this.waiters === undefined || this.holds > this.backlogs) return;
    const { waiters } = this;
    this.waiters = undefined;
    for (const wake of waiters) wake();
  }

  /** A hold for input that waits at a filter, which says nothing about the destination. */
  holdForBacklog(): void {
    this.backlogs++;
    this.hold();
  }

  releaseBacklog(): void {
    this.backlogs--;
    this.release();
  }

  /** While the destination takes no more, a promise of when it does. */
  congestion(): Promise<void> | undefined {
    if (this.holds === this.backlogs) return undefined;
    return new Promise((resolve) => {
      this.waiters ??= [];
      this.waiters.push(resolve);
    });
  }

  pause(): void {
    if (this.paused) return;
    this.paused = true;
    this.hold();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.release();
  }
}
