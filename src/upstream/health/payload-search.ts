/** Looks for payloads in a stream of bytes: in order, with anything between them. */
export class PayloadSearch {
  private found = 0;
  /** The end of what has been fed, which may be the start of the next payload. */
  private tail: Buffer = Buffer.alloc(0);

  constructor(private readonly payloads: readonly Buffer[]) {}

  /** Whether all have now been found. */
  feed(chunk: Buffer): boolean {
    let rest = Buffer.concat([this.tail, chunk]);
    for (const payload of this.payloads.slice(this.found)) {
      const at = rest.indexOf(payload);
      if (at < 0) {
        this.tail = rest.subarray(-payload.length);
        return false;
      }
      rest = rest.subarray(at + payload.length);
      this.found++;
    }
    return true;
  }
}
