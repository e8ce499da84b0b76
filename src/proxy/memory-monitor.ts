import { getHeapStatistics } from "node:v8";
import type { Timer } from "../http/clock.ts";
import type { HeapThresholds } from "../resources/overload-manager.ts";
import { allowNearlyFullHeap, type Collector, garbageCollector, oldHeapLimitBytes } from "../schema/heap.ts";
import { OVERLOADED } from "../telemetry/overload-state.ts";
import type { Services } from "../telemetry/services.ts";
import { memoryShare } from "./memory-limit.ts";

const INTERVAL_MS = 100;
const REFUSE_REQUESTS_AT = 0.8;
const CRITICAL_AT = 0.9;
const BUFFER_SHARE = 0.25;
/** For what Node.js uses and V8 does not report. */
const OVERHEAD_BYTES = 32 * 1024 * 1024;
const LEAST_COLLECTION_GAP_MS = 500;

export interface MemoryOptions {
  /** For the whole proxy. Absent when the process is another program's, whose memory is not ours to judge. */
  readonly memoryLimitBytes?: number;
  /** Above 1, this many worker processes serve the traffic. */
  readonly concurrency?: number;
}

type Verdict = Readonly<{ requests: boolean; connections: boolean; critical: boolean }>;

/**
 * Sheds load while this process is near a limit. It measures the heap and the buffers outside it. The resident size
 * would not do: it stays high after memory is freed, so the proxy might never recover.
 */
export class MemoryMonitor {
  private readonly limitBytes: number = Infinity;
  private readonly heapLimitBytes: number = Infinity;
  private readonly workers: number;
  private timer: Timer | undefined = undefined;
  private collector: Collector | undefined = undefined;
  private nextCollectionAt = 0;

  constructor(
    private readonly services: Services,
    { memoryLimitBytes, concurrency = 1 }: MemoryOptions,
    private readonly configured: HeapThresholds | undefined,
  ) {
    this.workers = concurrency;
    if (memoryLimitBytes === undefined) return;
    this.limitBytes = memoryShare(memoryLimitBytes, concurrency);
    this.heapLimitBytes = oldHeapLimitBytes();
  }

  start(): void {
    if (this.heapLimitBytes < Infinity) allowNearlyFullHeap();
    if (this.limitBytes < Infinity) this.services.buffers.limitBytes = BUFFER_SHARE * this.limitBytes;
    else if (this.configured === undefined) return;
    this.services.overload.onBurst = (): void => this.check();
    this.tick();
  }

  stop(): void {
    this.timer?.cancel();
  }

  private tick(): void {
    const { clock, overload } = this.services;
    this.timer = clock.after(INTERVAL_MS, () => this.tick());
    if (overload.cutsBodies) for (const request of overload.largeRequests) request.reply(OVERLOADED);
    this.check();
  }

  private check(): void {
    const { clock, overload } = this.services;
    let verdict = this.judge();
    if (verdict.requests || verdict.connections) {
      // Garbage is no reason to refuse anyone, and a process that refuses everyone is too idle to collect it.
      const urgent = verdict.critical && !overload.cutsBodies;
      if (!urgent && clock.monotonic() < this.nextCollectionAt) return;
      this.collectGarbage();
      verdict = this.judge();
    }
    this.adopt(verdict);
  }

  private judge(): Verdict {
    const { used_heap_size: heapBytes, external_memory: bufferBytes } = getHeapStatistics();
    const usedBytes = heapBytes + bufferBytes;
    const pressure = Math.max((usedBytes + OVERHEAD_BYTES) / this.limitBytes, heapBytes / this.heapLimitBytes);
    const { requestsBytes = Infinity, connectionsBytes = Infinity } = this.configured ?? {};
    return {
      requests: pressure >= REFUSE_REQUESTS_AT || usedBytes >= requestsBytes / this.workers,
      connections: pressure >= CRITICAL_AT || usedBytes >= connectionsBytes / this.workers,
      critical: pressure >= CRITICAL_AT,
    };
  }

  private adopt({ requests, connections, critical }: Verdict): void {
    const { overload, log } = this.services;
    const wasShedding = overload.refusesRequests || overload.refusesConnections;
    overload.refusesRequests = requests;
    overload.refusesConnections = connections;
    overload.cutsBodies = critical;
    if (wasShedding === (requests || connections)) return;
    if (wasShedding) log.info("memory is back under its limit: taking new work again");
    else log.warn("memory is near its limit: refusing new work");
  }

  private collectGarbage(): void {
    const { clock } = this.services;
    const startedAt = clock.monotonic();
    this.collector ??= garbageCollector();
    this.collector();
    // Dead buffers are freed in the background, and leave the count only at the next collection.
    this.collector({ type: "minor" });
    this.nextCollectionAt = startedAt + Math.max(LEAST_COLLECTION_GAP_MS, 10 * (clock.monotonic() - startedAt));
  }
}
