import type { FlowControl } from "./exchange.ts";

/** Merges several reasons to stop a source: its peer's `pause`, and any number of our own holds. */
export class Valve implements FlowControl {
  private holds = 0;
  private paused = false;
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
