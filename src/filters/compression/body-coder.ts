import type { Transform } from "node:stream";

/** Feeds one body through a zlib stream, which works only as fast as its output is taken. */
export class BodyCoder {
  private wake: (() => void) | undefined = undefined;

  constructor(private readonly stream: Transform) {
    const wake = (): void => this.wake?.();
    stream.on("readable", wake).on("end", wake).on("error", wake).on("close", wake);
  }

  /** All the output that this chunk gives. Throws if the stream cannot make sense of it. */
  async *convert(chunk: Buffer, end: boolean): AsyncGenerator<Buffer> {
    const { stream } = this;
    // A decoder ends by itself where its format does, and what follows is dropped.
    if (stream.readableEnded) return;
    let consumed = false;
    if (end) stream.end(chunk);
    else {
      stream.write(chunk, () => {
        consumed = true;
        this.wake?.();
      });
    }
    for (;;) {
      if (stream.errored) throw stream.errored;
      if (stream.destroyed || stream.readableEnded) return;
      const output: Buffer | null = stream.read();
      if (output !== null) yield output;
      else if (consumed) return;
      else {
        await new Promise<void>((resolve) => {
          this.wake = resolve;
        });
      }
    }
  }

  close(): void {
    this.stream.destroy();
  }
}
