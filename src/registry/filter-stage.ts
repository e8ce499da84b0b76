import type { MessageSink } from "../http/exchange.ts";
import type { HeaderSource, RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { Valve } from "../http/valve.ts";
import type { Services } from "../telemetry/services.ts";
import type { FilterHooks, Outcome } from "./filter.ts";

type Replacement = Buffer | AsyncIterable<Buffer>;

/** Picks one direction's hooks out of a filter, so that one stage class serves both. */
export interface Direction<Head> {
  concerns(hooks: FilterHooks): boolean;
  readsChunks(hooks: FilterHooks): boolean;
  readsBody(hooks: FilterHooks): boolean;
  head(hooks: FilterHooks, head: Head, end: boolean): Outcome;
  chunk(hooks: FilterHooks, chunk: Buffer, end: boolean): Outcome<Replacement>;
  body(hooks: FilterHooks, body: Buffer, head: Head): Outcome<Buffer>;
  trailers(hooks: FilterHooks, trailers: HeaderMap): Outcome;
  readonly tooLarge: LocalReply;
}

export const REQUEST: Direction<RequestHead> = {
  concerns: (h) => (h.onRequestHeaders ?? h.onRequestChunk ?? h.onRequestBody ?? h.onRequestTrailers) !== undefined,
  readsChunks: (hooks) => hooks.onRequestChunk !== undefined,
  readsBody: (hooks) => hooks.onRequestBody !== undefined,
  head: (hooks, head, end) => hooks.onRequestHeaders?.(head, end),
  chunk: (hooks, chunk, end) => hooks.onRequestChunk?.(chunk, end),
  body: (hooks, body, head) => hooks.onRequestBody?.(body, head),
  trailers: (hooks, trailers) => hooks.onRequestTrailers?.(trailers),
  tooLarge: new LocalReply(413, "Payload Too Large", { details: "request_payload_too_large" }),
};

export const RESPONSE: Direction<ResponseHead> = {
  concerns: (h) => (h.onResponseHeaders ?? h.onResponseChunk ?? h.onResponseBody ?? h.onResponseTrailers) !== undefined,
  readsChunks: (hooks) => hooks.onResponseChunk !== undefined,
  readsBody: (hooks) => hooks.onResponseBody !== undefined,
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
}

const EMPTY = Buffer.alloc(0);

/** Runs one filter's hooks for one direction, and keeps the message in order while a hook is waiting. */
export class FilterStage<Head extends HeaderSource> implements MessageSink<Head> {
  headSent = false;
  private stopped = false;
  private waiting = false;
  private backlog: (() => void)[] | undefined = undefined;
  private collected: { head: Head; chunks: Buffer[]; size: number } | undefined = undefined;
  /** What `content-length` still promises, tracked when a chunk hook could break the promise. */
  private owed: number | undefined = undefined;

  constructor(
    private readonly direction: Direction<Head>,
    private readonly owner: StageOwner,
    private readonly valve: Valve,
    public next: MessageSink<Head>,
  ) {}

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
    if (direction.readsBody(owner.hooks)) this.inTurn(() => this.finishBody(false));
    this.inTurn(() =>
      this.call(
        () => direction.trailers(owner.hooks, trailers),
        () => this.next.onTrailers(trailers),
      ),
    );
  }

  stop(): void {
    this.stopped = true;
    this.collected = undefined;
    if (this.backlog === undefined) return;
    this.backlog = undefined;
    this.valve.release();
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

  private filterChunk(chunk: Buffer, bodyEnds: boolean, messageEnds: boolean): void {
    // A hook may keep the chunk after it has passed.
    this.owner.services.chunkPool.share(chunk);
    this.call(
      () => this.direction.chunk(this.owner.hooks, chunk, bodyEnds),
      (replacement = chunk) => {
        if (Buffer.isBuffer(replacement)) this.emit(replacement, messageEnds);
        else this.settle(this.emitAll(replacement), () => this.emit(EMPTY, messageEnds));
      },
    );
  }

  private async emitAll(chunks: AsyncIterable<Buffer>): Promise<void> {
    for await (const chunk of chunks) {
      if (this.stopped) return;
      this.emit(chunk, false);
    }
  }

  private emit(chunk: Buffer, end: boolean): void {
    if (this.stopped || (chunk.length === 0 && !end)) return;
    const { collected } = this;
    if (collected !== undefined) {
      collected.chunks.push(chunk);
      collected.size += chunk.length;
      if (collected.size > this.owner.bufferLimit) this.owner.reply(this.direction.tooLarge);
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
      (body = received) => {
        // An empty body that stays empty may answer a HEAD request, whose content-length must stand.
        if (end && size + body.length > 0) head.headers.set("content-length", String(body.length));
        if (!end) head.headers.delete("content-length");
        this.sendHead(head, end && body.length === 0);
        if (body.length > 0) this.emit(body, end);
      },
    );
  }

  private call<Result>(hook: () => Outcome<Result>, proceed: (result: Result | undefined) => void): void {
    let outcome: Outcome<Result>;
    try {
      outcome = hook();
    } catch (error) {
      this.owner.fail(error);
      return;
    }
    this.settle(outcome, proceed);
  }

  private settle<Result>(outcome: Outcome<Result>, proceed: (result: Result | undefined) => void): void {
    if (outcome instanceof Promise) {
      this.waiting = true;
      outcome
        .then((settled) => {
          this.waiting = false;
          this.settle<Result>(settled, proceed);
          this.workOffBacklog();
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
      this.valve.hold();
    } else this.backlog.push(step);
  }

  private workOffBacklog(): void {
    const { backlog } = this;
    if (backlog === undefined || this.waiting) return;
    // A step that has to wait again joins a new backlog, in the same order, before this one lets the source go.
    this.backlog = undefined;
    for (const step of backlog) step();
    this.valve.release();
  }
}
