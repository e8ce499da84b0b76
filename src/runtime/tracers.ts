import { toWireText } from "../match/wire-text.ts";
import type { ClusterCaller } from "../registry/cluster-call.ts";
import type { TracingConfig } from "../resources/tracing.ts";
import { RESET_FLAGS } from "../router/failure-replies.ts";
import { OutgoingCall } from "../router/outgoing-call.ts";
import type { ClusterLookup } from "../router/router-host.ts";
import type { Message } from "../schema/message.ts";
import type { Services } from "../telemetry/services.ts";
import type { QueueGroup } from "../telemetry/tracing/span-queue.ts";
import type { Tracer, TracerHost } from "../telemetry/tracing/tracer.ts";

/** How long a collector can hold up a shutdown. */
const FLUSH_LIMIT_MS = 2_000;
const FAILURE_FLAGS: TracerHost["failureFlags"] = new Map(Object.entries({ ...RESET_FLAGS, timeout: "UT" }));

/** A runtime's tracers, each made for the first request that needs it. */
export class Tracers {
  private readonly tracers = new WeakMap<TracingConfig, Tracer>();
  private readonly queues: QueueGroup = { busy: new Set(), closed: false };
  private readonly node: TracerHost["node"];
  private readonly caller: ClusterCaller;

  constructor(
    clusters: ClusterLookup,
    private readonly services: Services,
    node: Message<"envoy.config.core.v3.Node"> | undefined,
  ) {
    this.node = { id: toWireText(node?.id ?? ""), zone: toWireText(node?.locality?.zone ?? "") };
    this.caller = { call: (request) => new OutgoingCall(request, services.clock).send(clusters).response };
  }

  get hasUnsentSpans(): boolean {
    return this.queues.busy.size > 0;
  }

  of(config: TracingConfig): Tracer | undefined {
    const known = this.tracers.get(config);
    if (known !== undefined || config.Tracer === undefined) return known;
    const { services, node, queues, caller } = this;
    const send: TracerHost["send"] = (batch) => config.collector.send(caller, batch);
    const host = { services, node, queues, send, failureFlags: FAILURE_FLAGS };
    const tracer = new config.Tracer(config.settings, config.collector.batches, host);
    this.tracers.set(config, tracer);
    return tracer;
  }

  /** Sends the spans that are waiting. The clusters must stay open until it resolves. */
  async flush(): Promise<void> {
    const { clock, keepAlive } = this.services;
    keepAlive?.hold();
    await new Promise<void>((resolve) => {
      const limit = clock.after(FLUSH_LIMIT_MS, resolve);
      void Promise.all([...this.queues.busy].map((queue) => queue.flush())).then(() => {
        limit.cancel();
        resolve();
      });
    });
    keepAlive?.release();
  }

  close(): void {
    this.queues.closed = true;
    for (const queue of this.queues.busy) queue.stopTimer();
  }
}
