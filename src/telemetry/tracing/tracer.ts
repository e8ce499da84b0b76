import type { StreamInfo } from "../../http/stream-info.ts";
import type { Services } from "../services.ts";
import { RequestTrace } from "./request-trace.ts";
import type { BatchSettings, RouteTracing, TraceSettings } from "./settings.ts";
import { type QueueGroup, SpanQueue } from "./span-queue.ts";

/** What a tracer is given by the runtime that it serves. */
export interface TracerHost {
  readonly services: Services;
  /** In wire text. */
  readonly node: Readonly<{ id: string; zone: string }>;
  readonly queues: QueueGroup;
  /** The response flag of each way in which an attempt fails. */
  readonly failureFlags: ReadonlyMap<string | undefined, string>;
  send(batch: Uint8Array): Promise<unknown>;
}

/** Traces the requests of one connection manager. This module is the way into the folder, and is loaded on demand. */
export class Tracer {
  readonly services: Services;
  readonly node: TracerHost["node"];
  readonly failureFlags: TracerHost["failureFlags"];
  readonly queue: SpanQueue;

  constructor(
    readonly settings: TraceSettings,
    batches: BatchSettings,
    host: TracerHost,
  ) {
    this.services = host.services;
    this.node = host.node;
    this.failureFlags = host.failureFlags;
    this.queue = new SpanQueue(batches, host.send, host.services, host.queues);
  }

  /** For a request that has its route and has passed no filter. */
  start(stream: StreamInfo, route: RouteTracing | undefined, outbound: boolean): RequestTrace {
    return new RequestTrace(this, stream, route, outbound);
  }
}
