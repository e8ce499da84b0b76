import { type Clock, systemClock, type Timer } from "../http/clock.ts";

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** Its timers let the process end. */
export const backgroundClock: Clock = Object.freeze({
  ...systemClock,
  after(ms: number, callback: () => void): Timer {
    const timeout = setTimeout(callback, Math.min(ms, LONGEST_TIMEOUT_MS)).unref();
    return { cancel: () => clearTimeout(timeout) };
  },
});

/** A client's sockets and timers do not keep the process alive. This does, while there is work under way. */
export class KeepAlive {
  private holders = 0;
  private readonly timer = setInterval(() => {}, LONGEST_TIMEOUT_MS).unref();

  hold(): void {
    if (this.holders++ === 0) this.timer.ref();
  }

  release(): void {
    if (--this.holders === 0) this.timer.unref();
  }

  close(): void {
    clearInterval(this.timer);
  }
}
