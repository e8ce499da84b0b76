import type { Clock } from "../http/clock.ts";

/** Envoy's defaults for `stream_reset_burst` and `stream_reset_rate`. */
const RESET_BURST = 1000;
const RESETS_PER_MS = 33 / 1000;
const CONTROL_BURST = 10_000;
const CONTROLS_PER_MS = 100 / 1000;
/** As many as the window updates that Envoy allows for each DATA frame. */
const CONTROLS_PER_WORK = 20;

/** How much a peer may send that costs effort and moves no message along. */
export class FloodGuard {
  private resetsAllowed = RESET_BURST;
  private lastResetAt = 0;
  private controlsAllowed = CONTROL_BURST;
  private lastRefillAt: number;

  constructor(private readonly clock: Clock) {
    this.lastRefillAt = clock.monotonic();
  }

  /** A stream, a piece of a body or a ping of ours, each of which rightly brings control frames with it. */
  noteWork(): void {
    this.controlsAllowed += CONTROLS_PER_WORK;
  }

  allowsReset(): boolean {
    const now = this.clock.monotonic();
    this.resetsAllowed = Math.min(RESET_BURST, this.resetsAllowed + (now - this.lastResetAt) * RESETS_PER_MS) - 1;
    this.lastResetAt = now;
    return this.resetsAllowed >= 0;
  }

  /** Reads the clock only when the allowance has run out, which a busy connection's never does. */
  allowsControlFrame(): boolean {
    if (--this.controlsAllowed >= 0) return true;
    const now = this.clock.monotonic();
    this.controlsAllowed += Math.min(CONTROL_BURST, Math.floor((now - this.lastRefillAt) * CONTROLS_PER_MS));
    this.lastRefillAt = now;
    return this.controlsAllowed >= 0;
  }
}
