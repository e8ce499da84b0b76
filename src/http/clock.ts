export interface Timer {
  cancel(): void;
}

export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  /** Milliseconds that never run backwards, for measuring. */
  monotonic(): number;
  after(ms: number, callback: () => void): Timer;
}

/** Uniform in [0, 1). */
export type Random = () => number;

// Node fires a longer timeout at once.
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

class SystemTimer implements Timer {
  constructor(private readonly timeout: NodeJS.Timeout) {}

  cancel(): void {
    clearTimeout(this.timeout);
  }
}

export const systemClock: Clock = Object.freeze({
  now: (): number => Date.now(),
  monotonic: (): number => performance.now(),
  after: (ms: number, callback: () => void): Timer =>
    new SystemTimer(setTimeout(callback, Math.min(ms, LONGEST_TIMEOUT_MS))),
});
