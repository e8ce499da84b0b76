const DEFAULT_LIMIT_BYTES = 1024 ** 3;

/** Counts the bodies that one runtime holds for filters, retries, mirrors and paused HTTP/2 streams. */
export class BufferBudget {
  heldBytes = 0;
  /** How many bodies were given up for lack of room. */
  overflows = 0;

  constructor(public limitBytes = DEFAULT_LIMIT_BYTES) {}

  get usedFraction(): number {
    return this.heldBytes / this.limitBytes;
  }

  /** False, with nothing taken, if there is no room. */
  take(bytes: number): boolean {
    if (bytes > 0 && this.heldBytes + bytes > this.limitBytes) {
      this.overflows++;
      return false;
    }
    this.heldBytes += bytes;
    return true;
  }

  giveBack(bytes: number): void {
    this.heldBytes -= bytes;
  }
}
