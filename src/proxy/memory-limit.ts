import { totalmem } from "node:os";
import { getHeapStatistics } from "node:v8";

const MIB = 1024 * 1024;
/** With less, an idle process would be near its limit. */
const LEAST_SHARE_BYTES = 96 * MIB;

/** The cgroup's limit, or else the machine's memory, less a fifth for what the allocator and the kernel use. */
export function defaultMemoryLimit(): number {
  return 0.8 * Math.min(process.constrainedMemory() || Infinity, totalmem());
}

/** The limit of each process. The primary holds the config too, so it counts as one more worker. */
export function memoryShare(limitBytes: number, workers: number): number {
  return Math.max(LEAST_SHARE_BYTES, workers > 1 ? limitBytes / (workers + 1) : limitBytes);
}

/** V8 reports only the sum of both generations, but ends the process when the old one is full. */
export function oldHeapLimitBytes(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(" ");
  const statedMib = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  return statedMib * MIB || 0.9 * getHeapStatistics().heap_size_limit;
}
