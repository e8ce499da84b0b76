import { vi } from "vitest";

/** Runs `check` until it stops throwing. An ACK comes before warming ends, so tests wait for the behaviour itself. */
export function eventually<T>(check: () => T | Promise<T>) {
  return vi.waitFor(check, { timeout: 30_000, interval: 10 });
}
