const EMPTY = Buffer.alloc(0);

/** The start of a line whose end is in a later read. It grows by doubling, so a slow sender costs linear time. */
export class PartialLine {
  bytes: Buffer = EMPTY;
  length = 0;

  append(source: Buffer, from: number, to: number): void {
    const length = this.length + to - from;
    if (length > this.bytes.length) {
      const larger = Buffer.allocUnsafe(2 * length);
      this.bytes.copy(larger, 0, 0, this.length);
      this.bytes = larger;
    }
    source.copy(this.bytes, this.length, from, to);
    this.length = length;
  }

  clear(): void {
    this.bytes = EMPTY;
    this.length = 0;
  }
}
