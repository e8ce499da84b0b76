import type { Clock, Timer } from "../http/clock.ts";

export type TryTimeout = "upstream_per_try_timeout" | "upstream_per_try_idle_timeout";

/** The two timeouts of one attempt. Each is 0 for none. */
export class TryTimers {
  private headTimer: Timer | undefined = undefined;
  private idleTimer: Timer | undefined = undefined;
  private started = false;
  private lastActivity = 0;

  constructor(
    private headMs: number,
    private readonly idleMs: number,
    private readonly clock: Clock,
    private readonly onTimeout: (which: TryTimeout) => void,
  ) {}

  start(): void {
    if (this.started) return;
    this.started = true;
    if (this.headMs > 0)
      this.headTimer = this.clock.after(this.headMs, () => this.onTimeout("upstream_per_try_timeout"));
    this.onActivity();
    if (this.idleMs > 0) this.checkIdleIn(this.idleMs);
  }

  onActivity(): void {
    if (this.idleMs > 0) this.lastActivity = this.clock.monotonic();
  }

  /** The per-try timeout covers the wait for the response's head only. */
  onResponseHead(): void {
    this.headMs = 0;
    this.headTimer?.cancel();
    this.onActivity();
  }

  stop(): void {
    this.started = true;
    this.headTimer?.cancel();
    this.idleTimer?.cancel();
  }

  private checkIdleIn(ms: number): void {
    this.idleTimer = this.clock.after(ms, () => {
      const left = this.lastActivity + this.idleMs - this.clock.monotonic();
      if (left >= 1) this.checkIdleIn(left);
      else this.onTimeout("upstream_per_try_idle_timeout");
    });
  }
}
