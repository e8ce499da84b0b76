import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { MIB } from "./bounded-file.ts";

export type Collector = (options?: { type: "minor" }) => void;

/** V8 reports only the sum of both generations, but ends the process when the old one is full. */
export function oldHeapLimitBytes(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(" ");
  const statedMib = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  return statedMib * MIB || 0.9 * getHeapStatistics().heap_size_limit;
}

/** By default V8 ends a process after four close collections that leave its heap 80% full, where shedding begins. */
export function allowNearlyFullHeap(): void {
  setFlagsFromString("--no-detect-ineffective-gcs-near-heap-limit");
}

/** It sets flags for the whole process, so only ask once memory is short. */
export function garbageCollector(): Collector {
  allowNearlyFullHeap();
  setFlagsFromString("--expose-gc");
  return runInNewContext("gc") as Collector;
}
