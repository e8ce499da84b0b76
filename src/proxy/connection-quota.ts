import type { Socket } from "node:net";

/** Counts open connections under keys, each of which may have a limit. */
export interface ConnectionQuota {
  /** Counts the socket until the result is called, and tells, perhaps at once, whether it is within the limit. */
  take(key: string, limit: number, done: (within: boolean) => void, socket: Socket): () => void;
}

export class LocalQuota implements ConnectionQuota {
  private readonly counts = new Map<string, number>();

  take(key: string, limit: number, done: (within: boolean) => void): () => void {
    done(this.adjust(key, 1) <= limit);
    return (): void => void this.adjust(key, -1);
  }

  private adjust(key: string, by: number): number {
    const count = (this.counts.get(key) ?? 0) + by;
    if (count > 0) this.counts.set(key, count);
    else this.counts.delete(key);
    return count;
  }
}
