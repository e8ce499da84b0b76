import { totalmem } from "node:os";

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
