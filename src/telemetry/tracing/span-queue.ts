import type { Timer } from "../../http/clock.ts";
import { messageOf } from "../logger.ts";
import type { Services } from "../services.ts";
import { TRACING_KEYS } from "../tracing-keys.ts";
import { encodeBatch, encodeSpan, type Span } from "./otlp.ts";
import type { BatchSettings } from "./settings.ts";

const DEFAULT_INTERVAL_MS = 5_000;
const DEFAULT_MIN_SPANS = 5;
/** Keeps a batch under the 4 MiB that a gRPC server takes by default. */
const MAX_BYTES = 3 * 1024 * 1024;
const WARNING_INTERVAL_MS = 60_000;

/** What the queues of one runtime share. */
export interface QueueGroup {
  /** A queue keeps itself here while it has work. */
  readonly busy: Set<SpanQueue>;
  closed: boolean;
}

/** Spans on their way to one collector: one batch in flight, and a bounded one waiting. */
export class SpanQueue {
  private spans: Uint8Array[] = [];
  private bytes = 0;
  private timer: Timer | undefined = undefined;
  private sending: Promise<void> | undefined = undefined;
  /** After a failure only the timer sends, so that a dead collector is not dialled for every few requests. */
  private failing = false;
  private dropped = 0;
  private warnedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly settings: BatchSettings,
    private readonly send: (batch: Uint8Array) => Promise<unknown>,
    private readonly services: Services,
    private readonly group: QueueGroup,
  ) {}

  add(span: Span): void {
    const encoded = this.spans.length < this.settings.maxSpans ? encodeSpan(span) : undefined;
    if (encoded === undefined || this.bytes + encoded.length > MAX_BYTES) {
      this.drop(1, "the queue is full");
      return;
    }
    this.spans.push(encoded);
    this.bytes += encoded.length;
    this.group.busy.add(this);
    this.schedule();
  }

  /** Resolves once the spans that are here have been sent or lost. */
  async flush(): Promise<void> {
    await this.sending;
    this.sendWaiting();
    await this.sending;
  }

  stopTimer(): void {
    this.timer?.cancel();
  }

  private schedule(): void {
    if (this.sending !== undefined || this.group.closed) return;
    const { clock, runtimeValues } = this.services;
    const enough = runtimeValues.integer(TRACING_KEYS.minSpans) ?? DEFAULT_MIN_SPANS;
    if (this.spans.length === 0) this.group.busy.delete(this);
    else if (!this.failing && this.spans.length >= Math.min(enough, this.settings.maxSpans)) this.sendWaiting();
    else {
      const ms = runtimeValues.integer(TRACING_KEYS.intervalMs) ?? DEFAULT_INTERVAL_MS;
      this.timer ??= clock.after(ms, () => this.sendWaiting());
    }
  }

  private sendWaiting(): void {
    const { spans } = this;
    if (this.sending !== undefined || spans.length === 0) return;
    this.timer?.cancel();
    this.timer = undefined;
    this.spans = [];
    this.bytes = 0;
    this.sending = this.deliver(spans).then(() => {
      this.sending = undefined;
      this.schedule();
    });
  }

  private async deliver(spans: readonly Uint8Array[]): Promise<void> {
    try {
      await this.send(encodeBatch(spans, this.settings));
      this.failing = false;
    } catch (error) {
      this.failing = true;
      this.drop(spans.length, messageOf(error));
    }
  }

  private drop(count: number, reason: string): void {
    const { clock, log } = this.services;
    this.dropped += count;
    if (clock.monotonic() - this.warnedAt < WARNING_INTERVAL_MS) return;
    this.warnedAt = clock.monotonic();
    log.warn(`spans for cluster "${this.settings.cluster}" are being dropped, ${this.dropped} so far: ${reason}`);
  }
}
