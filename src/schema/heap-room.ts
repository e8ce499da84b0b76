import { getHeapStatistics } from "node:v8";
import { MIB } from "./bounded-file.ts";
import { garbageCollector, oldHeapLimitBytes } from "./heap.ts";

// Both lie under the 80% at which requests are refused. The gap between them spaces the collections out.
const COLLECT_AT = 0.78;
const REFUSE_AT = 0.7;

/** Work on less than this is never refused, so small updates go on when memory is short. */
export const BYTES_PER_CHECK = 64 * 1024;
/** What a list item or a map entry counts as, however few bytes it took on the wire. */
export const ITEM_BYTES = 16;

/**
 * Whether the heap can take `bytes` more. A limit on the size of config does not bound its memory: two bytes on the
 * wire can be an object, and V8 ends a process whose heap is full.
 */
export function hasHeapRoom(bytes: number): boolean {
  const limit = oldHeapLimitBytes();
  if (bytes >= REFUSE_AT * limit) return false;
  const share = (): number => (getHeapStatistics().used_heap_size + bytes) / limit;
  if (share() < COLLECT_AT) return true;
  garbageCollector()();
  return share() < REFUSE_AT;
}

export function requireHeapRoom(bytes = 0, file?: string): void {
  if (hasHeapRoom(bytes)) return;
  const heap = `${Math.round(oldHeapLimitBytes() / MIB)} MiB`;
  const problem = `too large for what is left of a heap of ${heap}; Node's --max-old-space-size raises that`;
  throw new HeapFullError(file === undefined ? problem : `${file}: is ${problem}`);
}

export class HeapFullError extends Error {
  override readonly name = "HeapFullError";
}

/** Checks the heap now and then, in the course of one piece of work. */
export class HeapMeter {
  #unchecked = 0;

  add(bytes: number): void {
    this.#unchecked += bytes;
    if (this.#unchecked < BYTES_PER_CHECK) return;
    this.#unchecked = 0;
    requireHeapRoom();
  }
}
