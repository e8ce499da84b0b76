import type { Clock, Timer } from "../http/clock.ts";

export interface Watched {
  /** A hook holds a message. */
  readonly holding: boolean;
  /** The filter waits for something that has a time limit of its own. */
  readonly excused: boolean;
  onHang(limitMs: number): void;
}

/** Notices a hook that has made no progress for a while. Progress only notes the time, so it costs no timer. */
export class HookWatchdog {
  private timer: Timer | undefined = undefined;
  private lastProgress = 0;

  constructor(
    private readonly limitMs: number,
    private readonly clock: Clock,
    private readonly watched: Watched,
  ) {}

  noteProgress(): void {
    this.lastProgress = this.clock.monotonic();
    this.timer ??= this.clock.after(this.limitMs, this.check);
  }

  cancel(): void {
    this.timer?.cancel();
  }

  private readonly check = (): void => {
    const { clock, limitMs, watched } = this;
    this.timer = undefined;
    if (!watched.holding) return;
    const left = watched.excused ? limitMs : this.lastProgress + limitMs - clock.monotonic();
    if (left >= 1) this.timer = clock.after(Math.ceil(left), this.check);
    else watched.onHang(limitMs);
  };
}
