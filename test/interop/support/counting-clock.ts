import { systemClock } from "../../../src/http/clock.ts";

const SHORT_MS = 1000;
const SPEED_UP = 10;

/** Knows its pending timers. Short delays, which are the back-offs, pass ten times as fast. */
export function countingClock() {
  const pending = new Set<{ ms: number }>();
  return {
    ...systemClock,
    fired: [] as number[],
    pending: () => [...pending].map(({ ms }) => ms),
    after(ms: number, callback: () => void) {
      const entry = { ms };
      pending.add(entry);
      const timer = systemClock.after(ms < SHORT_MS ? ms / SPEED_UP : ms, () => {
        pending.delete(entry);
        this.fired.push(ms);
        callback();
      });
      return {
        cancel() {
          pending.delete(entry);
          timer.cancel();
        },
      };
    },
  };
}
