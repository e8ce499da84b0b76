const SMALLEST_POOLED = 8 * 1024;
const MOST_SPARE_BYTES = 4 * 1024 * 1024;

/**
 * Reuses the memory of large chunks. V8 answers a stream of fresh buffers with full collections, which cost several
 * times as much as forwarding them. A chunk that never comes back is collected like any other.
 */
export class ChunkPool {
  /** By size, which is a power of two. */
  private readonly spare = new Map<number, Buffer[]>();
  private spareBytes = 0;
  private readonly lent = new WeakMap<Buffer, Buffer>();

  copyOf(bytes: Buffer, from: number, to: number): Buffer {
    const length = to - from;
    const chunk = length < SMALLEST_POOLED ? Buffer.allocUnsafe(length) : this.lend(length);
    bytes.copy(chunk, 0, from, to);
    return chunk;
  }

  /** For the owner of a chunk that has finished with it. Any other buffer is left alone. */
  recycle(chunk: Buffer): void {
    const memory = this.lent.get(chunk);
    this.lent.delete(chunk);
    if (memory === undefined || this.spareBytes + memory.length > MOST_SPARE_BYTES) return;
    this.spareBytes += memory.length;
    const spare = this.spare.get(memory.length);
    if (spare) spare.push(memory);
    else this.spare.set(memory.length, [memory]);
  }

  /** The chunk is about to have more than one holder, so its memory is never reused. */
  share(chunk: Buffer): void {
    this.lent.delete(chunk);
  }

  private lend(length: number): Buffer {
    const size = 1 << (32 - Math.clz32(length - 1));
    let memory = this.spare.get(size)?.pop();
    if (memory) this.spareBytes -= size;
    else memory = Buffer.allocUnsafeSlow(size);
    const chunk = memory.subarray(0, length);
    this.lent.set(chunk, memory);
    return chunk;
  }
}
