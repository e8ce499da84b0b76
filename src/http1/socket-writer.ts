import type { Socket } from "node:net";
import type { ChunkPool } from "../http/chunk-pool.ts";
import type { Batched, WriteBatch } from "../http/write-batch.ts";

/** Up to this size, joining a chunk to the text around it is cheaper than a write in several parts. */
const SMALL_CHUNK = 2048;

/** Gathers what is written in one turn of the event loop into one write. Flush it before ending the socket. */
export class SocketWriter implements Batched {
  private text = "";
  private corked = false;
  private batched = false;
  private readonly limit: number;

  constructor(
    private readonly socket: Socket,
    private readonly batch: WriteBatch,
    private readonly chunks: ChunkPool,
  ) {
    this.limit = socket.writableHighWaterMark;
  }

  /** If so, the socket will emit `drain`. */
  get isFull(): boolean {
    return this.socket.writableLength >= this.limit;
  }

  /** `before` and `after` are latin1. The writer owns the chunk. */
  write(before: string, chunk: Buffer, after: string): void {
    const { socket } = this;
    if (chunk.length === 0) this.text += before + after;
    else if (chunk.length <= SMALL_CHUNK) this.text += before + chunk.toString("latin1") + after;
    else {
      if (!this.corked) socket.cork();
      this.corked = true;
      this.text += before;
      this.writeText();
      socket.write(chunk, (error) => error ?? this.chunks.recycle(chunk));
      this.text = after;
    }
    if (this.text.length + socket.writableLength >= this.limit) this.flush();
    else if (!this.batched) {
      this.batched = true;
      this.batch.add(this);
    }
  }

  flush(): void {
    this.writeText();
    if (!this.corked) return;
    this.corked = false;
    this.socket.uncork();
  }

  onBatch(): void {
    this.batched = false;
    this.flush();
  }

  private writeText(): void {
    const { text } = this;
    if (text === "") return;
    this.text = "";
    if (this.socket.writable) this.socket.write(text, "latin1");
  }
}
