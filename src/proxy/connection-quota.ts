/** Counts open connections under keys, each of which may have a limit. */
export interface ConnectionQuota {
  /** Counts one more until `release`, and tells, perhaps at once, whether that is within the limit. */
  take(key: string, limit: number, done: (within: boolean) => void): void;
  release(key: string): void;
}

export class LocalQuota implements ConnectionQuota {
  private readonly counts = new Map<string, number>();

  take(key: string, limit: number, done: (within: boolean) => void): void {
    const count = (this.counts.get(key) ?? 0) + 1;
    this.counts.set(key, count);
    done(count <= limit);
  }

  release(key: string): void {
    const count = (this.counts.get(key) ?? 0) - 1;
    if (count > 0) this.counts.set(key, count);
    else this.counts.delete(key);
  }
}
