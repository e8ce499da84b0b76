import { vi } from "vitest";

/** Polls until the check returns something truthy without throwing, and gives that back. */
export function until(check, timeout = 15_000) {
  return vi.waitFor(
    async () => {
      const result = await check();
      if (!result) throw new Error(`still waiting for ${check}`);
      return result;
    },
    { timeout, interval: 5 },
  );
}
