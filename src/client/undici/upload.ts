import { setImmediate as nextTurn } from "node:timers/promises";
import { errors } from "undici";
import { type Chunks, copyBytes } from "./request-body.ts";

const EMPTY = Buffer.alloc(0);
/** A source that never waits must not keep the event loop from its sockets. */
const CHUNKS_PER_TURN = 256;

/** Reads a streamed request body, no faster than the engine takes it. */
export class Upload {
  private paused = false;
  private stopped = false;
  private wake: (() => void) | undefined = undefined;

  constructor(
    private readonly chunks: Chunks,
    /** NaN if it was not declared. */
    private readonly length: number,
  ) {}

  /** Rejects if the source fails, or disagrees with the declared length. */
  async run(send: (chunk: Buffer, end: boolean) => void): Promise<void> {
    let unsent = this.length;
    let count = 0;
    let last: Buffer = EMPTY;
    for await (const item of this.chunks) {
      if (++count % CHUNKS_PER_TURN === 0) await nextTurn();
      while (this.paused && !this.stopped) await this.woken();
      if (this.stopped) return;
      const chunk = copyBytes(item);
      if (chunk === undefined) throw new errors.InvalidArgumentError("a body must yield strings or bytes");
      if (chunk.length === 0) continue;
      unsent -= chunk.length;
      if (unsent < 0) throw new errors.RequestContentLengthMismatchError();
      // Held until the source ends, so that the upstream never takes part of a longer body for the whole.
      if (unsent === 0) last = chunk;
      else send(chunk, false);
    }
    if (this.stopped) return;
    if (unsent > 0) throw new errors.RequestContentLengthMismatchError();
    send(last, true);
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.wake?.();
  }

  stop(): void {
    this.stopped = true;
    this.wake?.();
  }

  private woken(): Promise<void> {
    return new Promise((resolve) => {
      this.wake = resolve;
    });
  }
}
