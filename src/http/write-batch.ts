export interface Batched {
  onBatch(): void;
}

/** Puts off writes until the event loop has read every socket that is ready, at the cost of one callback for all. */
export class WriteBatch {
  private waiting: Batched[] = [];

  add(writer: Batched): void {
    if (this.waiting.push(writer) === 1) setImmediate(this.run);
  }

  private readonly run = (): void => {
    const { waiting } = this;
    this.waiting = [];
    for (const writer of waiting) writer.onBatch();
  };
}
