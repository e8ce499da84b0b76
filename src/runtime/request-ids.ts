import { randomFillSync } from "node:crypto";

const UUID_BYTES = 16;
const UUID_LENGTH = 36;
const POOLED_IDS = 1024;
const DIGITS = "0123456789abcdef";
/** Where each byte's two digits go in the text. */
const PLACES: readonly number[] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];

/** Makes version 4 UUIDs, as flat strings, from random bytes that are drawn in bulk. */
export class RequestIds {
  private readonly pool = Buffer.alloc(UUID_BYTES * POOLED_IDS);
  private readonly text = Buffer.alloc(UUID_LENGTH, "-");
  private used = this.pool.length;

  next(): string {
    const { pool, text } = this;
    if (this.used === pool.length) {
      randomFillSync(pool);
      this.used = 0;
    }
    for (let index = 0; index < UUID_BYTES; index++) {
      let byte = pool[this.used++] as number;
      if (index === 6) byte = (byte & 0x0f) | 0x40;
      else if (index === 8) byte = (byte & 0x3f) | 0x80;
      const place = PLACES[index] as number;
      text[place] = DIGITS.charCodeAt(byte >> 4);
      text[place + 1] = DIGITS.charCodeAt(byte & 0x0f);
    }
    return text.toString("latin1");
  }
}

/** Envoy keeps its decision to trace in the UUID's version digit, and an outside client has no say in that. */
export function withoutTraceReason(id: string): string {
  return id.length === UUID_LENGTH ? `${id.slice(0, 14)}4${id.slice(15)}` : id;
}
