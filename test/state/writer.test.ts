import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { StateWriter } from "../../src/runtime/state/state-writer.ts";
import { createServices } from "../../src/telemetry/services.ts";
import { recordingLog } from "../support/proxy.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it("writes about once a second under churn, and the last change at close", async () => {
  const written = [];
  let version = 0;
  const writer = new StateWriter(
    () => [version],
    async ([saved]) => void written.push(saved),
    createServices(recordingLog()),
  );
  for (version = 1; version <= 500; version++) {
    writer.changed();
    await vi.advanceTimersByTimeAsync(10);
  }
  expect(written).toHaveLength(5);
  await writer.close();
  expect(written.at(-1)).toBe(version);
});

it("tries again after a failed write, and logs it once", async () => {
  const log = recordingLog();
  const save = vi.fn().mockRejectedValueOnce(new Error("disk full")).mockRejectedValueOnce(new Error("disk full"));
  new StateWriter(() => [], save, createServices(log)).changed();
  await vi.advanceTimersByTimeAsync(10_000);
  expect(save).toHaveBeenCalledTimes(3);
  expect(log.lines).toEqual(["warn: the newest config is not saved: disk full"]);
});
