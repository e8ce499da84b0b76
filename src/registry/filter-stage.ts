import type { MessageSink } from "../http/exchange.ts";
import type { HeaderSource, RequestHead, ResponseHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { Valve } from "../http/valve.ts";
import { enqueue } from "../http2/chunk-queue.ts";
import type { Services } from "../telemetry/services.ts";
import type { BodyPieces, FilterHooks, Outcome } from "./filter.ts";

type Replacement = Buffer | BodyPieces;

/** Picks one direction's hooks out of a filter, so that one stage class serves both. */
export interface Direction<Head> {
  concerns(hooks: FilterHooks): boolean;
  readsChunks(hooks: FilterHooks): boolean;
  readsBody(hooks: FilterHooks): boolean;
  /** Present when the start of the body is all that is wanted. */
  prefixLength(hooks: FilterHooks): number | undefined;
  head(hooks: FilterHooks, head: Head, end: boolean): Outcome;
  chunk(hooks: FilterHooks, chunk: Buffer, end: boolean): Outcome<Replacement>;
  body(hooks: FilterHooks, body: Buffer, head: Head): Outcome<Buffer>;
  trailers(hooks: FilterHooks, trailers: HeaderMap): Outcome<Buffer>;
  readonly tooLarge: LocalReply;
}

export const REQUEST: Direction<RequestHead> = {
  concerns: (h) =>
    (h.onRequestHeaders ?? h.onRequestChunk ?? h.onRequestBody ?? h.onRequestPrefix ?? h.onRequestTrailers) !==
    undefined,
  readsChunks: (hooks) => hooks.onRequestChunk !== undefined,
  readsBody: (hooks) => (hooks.onRequestBody ?? hooks.requestBodyPrefix) !== undefined,
  prefixLength: (hooks) => hooks.requestBodyPrefix,
  head: (hooks, head, end) => hooks.onRequestHeaders?.(head, end),
  chunk: (hooks, chunk, end) => hooks.onRequestChunk?.(chunk, end),
  body: (hooks, body, head) =>
    hooks.requestBodyPrefix === undefined ? hooks.onRequestBody?.(body, head) : hooks.onRequestPrefix?.(body, head),
  trailers: (hooks, trailers) => hooks.onRequestTrailers?.(trailers),
  tooLarge: new LocalReply(413, "Payload Too Large", { details: "request_payload_too_large" }),
};

export const RESPONSE: Direction<ResponseHead> = {
  concerns: (h) => (h.onResponseHeaders ?? h.onResponseChunk ?? h.onResponseBody ?? h.onResponseTrailers) !== undefined,
  readsChunks: (hooks) => hooks.onResponseChunk !== undefined,
  readsBody: (hooks) => hooks.onResponseBody !== undefined,
  prefixLength: () => undefined,
  head: (hooks, head, end) => hooks.onResponseHeaders?.(head, end),
  chunk: (hooks, chunk, end) => hooks.onResponseChunk?.(chunk, end),
  body: (hooks, body, head) => hooks.onResponseBody?.(body, head),
  trailers: (hooks, trailers) => hooks.onResponseTrailers?.(trailers),
  tooLarge: new LocalReply(500, "Internal Server Error", { details: "response_payload_too_large" }),
};

export interface StageOwner {
  readonly hooks: FilterHooks;
  readonly bufferLimit: number;
  readonly services: Services;
  reply(reply: LocalReply): void;
  fail(error: unknown): void;
  /** A hook has begun to wait, or has produced something while it waits. */
  noteProgress(): void;
}

const EMPTY = Buffer.alloc(0);
const NO_ROOM = new LocalReply(503, "overloaded: the proxy has no room to buffer this body", {
  details: "buffer_budget_exceeded",
  flag: "OM",
});

function asBuffer(bytes: unknown): Buffer {
  if (Buffer.isBuffer(bytes)) return bytes;
  if (bytes instanceof Uint8Array) return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  throw new TypeError("a body can be replaced only with Buffers");
}

/** A library's own kind of promise must hold the message too. */
function isThenable(outcome: unknown): outcome is Promise<unknown> {
  return typeof (outcome as Partial<Promise<unknown>> | undefined)?.then === "function";
}

/** Runs one filter's hooks for one direction, and keeps the message in order while a hook is waiting. */
export class FilterStage<Head extends HeaderSource> implements MessageSink<Head> {
  headSent = false;
  private stopped = false;
  private waiting = false;
  /** The wait is for the destination, so it is not the hook's fault. */
  private congested = false;
  private backlog: (() => void)[] | undefined = undefined;
  private collected: { head: Head; chunks: Buffer[]; size: number } | undefined = undefined;
  /** Counted until the stage stops, as a hook or a slow peer may hold the body after it is whole. */
  private budgetedBytes = 0;
  /** What `content-length` still promises, tracked when a chunk hook could break the promise. */
  private owed: number | undefined = undefined;
  private addedTrailers: HeaderMap | undefined = undefined;
  /** Wakes the earlier stages that wait for this one to take more. */
  private onIdle: (() => void) | undefined = undefined;
  /** Ends the wait for a destination that will never take more, so that the hook's generator is closed. */
  private onStop: (() => void) | undefined = undefined;

  constructor(
    private readonly direction: Direction<Head>,
    private readonly owner: StageOwner,
    private readonly valve: Valve,
    public next: MessageSink<Head>,
  ) {}

  get holding(): boolean {
    return this.waiting && !this.stopped && !this.congested;
  }

  onHead(head: Head, end: boolean): void {
    if (this.stopped) return;
    let outcome: Outcome;
    try {
      outcome = this.direction.head(this.owner.hooks, head, end);
    } catch (error) {
      this.owner.fail(error);
      return;
    }
    if (outcome === undefined) this.afterHead(head, end);
    else this.settle(outcome, () => this.afterHead(head, end));
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.stopped) return;
    if (this.waiting) this.postpone(() => this.onData(chunk, end));
    else if (this.direction.readsChunks(this.owner.hooks)) this.filterChunk(chunk, end, end);
    else this.emit(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    const { direction, owner } = this;
    // Trailers end the body too, and the body's hooks have to learn of that first.
    if (direction.readsChunks(owner.hooks)) this.inTurn(() => this.filterChunk(EMPTY, true, false));
    this.inTurn(() => this.finishWithTrailers(trailers));
  }

  stop(): void {
    this.stopped = true;
    this.onStop?.();
    this.collected = undefined;
    if (this.budgetedBytes > 0) this.owner.services.buffers.giveBack(this.budgetedBytes);
    this.budgetedBytes = 0;
    if (this.backlog === undefined) return;
    this.backlog = undefined;
    this.valve.releaseBacklog();
  }

  private finishWithTrailers(trailers: HeaderMap): void {
    if (this.collected !== undefined) {
      this.finishBody(false);
      this.inTurn(() => this.finishWithTrailers(trailers));
      return;
    }
    if (this.addedTrailers !== undefined) trailers.fields.push(...this.addedTrailers.fields);
    this.call(
      () => this.direction.trailers(this.owner.hooks, trailers),
      (last) => (last instanceof Uint8Array ? this.emit(asBuffer(last), true) : this.next.onTrailers(trailers)),
    );
  }

  private afterHead(head: Head, end: boolean): void {
    if (this.stopped) return;
    const { direction, owner } = this;
    if (direction.readsBody(owner.hooks)) {
      this.collected = { head, chunks: [], size: 0 };
      if (end) this.finishBody(true);
      return;
    }
    const length = direction.readsChunks(owner.hooks) ? head.headers.get("content-length") : undefined;
    if (length !== undefined) this.owed = Number(length);
    this.sendHead(head, end);
  }

  private sendHead(head: Head, end: boolean): void {
    this.headSent = true;
    this.next.onHead(head, end);
  }

  private filterChunk(received: Buffer, bodyEnds: boolean, messageEnds: boolean): void {
    // The hook may keep or edit its copy. The original may be pooled, recorded for a retry, or part of a config.
    const chunk = Buffer.from(received);
    this.owner.services.chunkPool.recycle(received);
    this.call(
      () => this.direction.chunk(this.owner.hooks, chunk, bodyEnds),
      (replacement = chunk) => {
        if (replacement instanceof Uint8Array) this.emit(asBuffer(replacement), messageEnds);
        else this.settle(this.emitAll(replacement), () => this.afterPieces(messageEnds));
      },
    );
  }

  private async emitAll(pieces: BodyPieces): Promise<LocalReply | undefined> {
    for await (const piece of pieces) {
      this.congested = true;
      for (let wait = this.congestion(); wait !== undefined; wait = this.congestion()) await this.unlessStopped(wait);
      this.congested = false;
      if (this.stopped) break;
      this.owner.noteProgress();
      if (piece instanceof LocalReply) return piece;
      if (piece instanceof HeaderMap) {
        this.addedTrailers ??= new HeaderMap();
        this.addedTrailers.fields.push(...piece.fields);
      } else this.emit(asBuffer(piece), false);
    }
    return undefined;
  }

  private afterPieces(messageEnds: boolean): void {
    if (messageEnds && this.addedTrailers !== undefined) this.finishWithTrailers(new HeaderMap());
    else this.emit(EMPTY, messageEnds);
  }

  /** Pausing the source does not slow a hook that makes much out of one chunk, so its output waits for this. */
  private congestion(): Promise<void> | undefined {
    if (this.stopped) return undefined;
    for (let later = this.next; later instanceof FilterStage; later = later.next) {
      if (later.waiting) return later.idle();
    }
    return this.valve.congestion();
  }

  private unlessStopped(wait: Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      this.onStop = resolve;
      void wait.then(resolve);
    });
  }

  private idle(): Promise<void> {
    const earlier = this.onIdle;
    return new Promise((resolve) => {
      this.onIdle = (): void => {
        this.onIdle = undefined;
        earlier?.();
        resolve();
      };
    });
  }

  private emit(chunk: Buffer, end: boolean): void {
    if (this.stopped || (chunk.length === 0 && !end)) return;
    const { collected } = this;
    if (collected !== undefined) {
      if (!this.owner.services.buffers.take(chunk.length)) {
        this.owner.reply(NO_ROOM);
        return;
      }
      this.budgetedBytes += chunk.length;
      enqueue(collected.chunks, chunk);
      collected.size += chunk.length;
      const prefix = this.direction.prefixLength(this.owner.hooks);
      if (prefix !== undefined) {
        if (end || collected.size >= prefix) this.finishBody(end);
      } else if (collected.size > this.owner.bufferLimit) this.owner.reply(this.direction.tooLarge);
      else if (end) this.finishBody(true);
      return;
    }
    if (this.owed !== undefined) {
      this.owed -= chunk.length;
      if (this.owed < 0 || (end && this.owed > 0)) {
        this.owner.fail(new Error("it changed the body's length without removing content-length"));
        return;
      }
    }
    this.next.onData(chunk, end);
  }

  private finishBody(end: boolean): void {
    if (this.collected === undefined) return;
    const { head, chunks, size } = this.collected;
    this.collected = undefined;
    const received = Buffer.concat(chunks, size);
    this.call(
      () => this.direction.body(this.owner.hooks, received, head),
      (replacement = received) => {
        const body = asBuffer(replacement);
        if (this.direction.prefixLength(this.owner.hooks) === undefined) {
          // An empty body that stays empty may answer a HEAD request, whose content-length must stand.
          if (end && size + body.length > 0) head.headers.set("content-length", String(body.length));
          if (!end) head.headers.delete("content-length");
        }
        this.sendHead(head, end && body.length === 0);
        if (body.length > 0) this.emit(body, end);
      },
    );
  }

  private call<Result>(hook: () => Outcome<Result>, proceed: (result: Result | undefined) => void): void {
    try {
      this.settle(hook(), proceed);
    } catch (error) {
      this.owner.fail(error);
    }
  }

  private settle<Result>(outcome: Outcome<Result>, proceed: (result: Result | undefined) => void): void {
    if (isThenable(outcome)) {
      this.waiting = true;
      this.owner.noteProgress();
      Promise.resolve(outcome)
        .then((settled) => {
          this.waiting = false;
          this.settle<Result>(settled, proceed);
          this.workOffBacklog();
          this.onIdle?.();
        })
        .catch((error: unknown) => {
          if (!this.stopped) this.owner.fail(error);
        });
    } else if (this.stopped) return;
    else if (outcome instanceof LocalReply) this.owner.reply(outcome);
    else proceed(outcome ?? undefined);
  }

  private inTurn(step: () => void): void {
    if (this.waiting) this.postpone(() => this.inTurn(step));
    else if (!this.stopped) step();
  }

  private postpone(step: () => void): void {
    if (this.stopped) return;
    if (this.backlog === undefined) {
      this.backlog = [step];
      this.valve.holdForBacklog();
    } else this.backlog.push(step);
  }

  private workOffBacklog(): void {
    const { backlog } = this;
    if (backlog === undefined || this.waiting) return;
    // A step that has to wait again joins a new backlog, in the same order, before this one lets the source go.
    this.backlog = undefined;
    for (const step of backlog) step();
    this.valve.releaseBacklog();
  }
}
