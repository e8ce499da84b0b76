import { FrameScanner } from "./frames.ts";

const EMPTY = Buffer.alloc(0);

/** Turns a gRPC body into base64 as it passes, with each frame padded by itself. */
export class WebTextEncoder {
  private readonly frames = new FrameScanner();
  /** The one or two bytes that do not fill a base64 group yet. */
  private carried = EMPTY;

  encode(chunk: Buffer, end: boolean): Buffer {
    const shift = this.carried.length;
    const bytes = shift === 0 ? chunk : Buffer.concat([this.carried, chunk]);
    let text = "";
    let from = 0;
    this.frames.scan(chunk, (offset) => {
      text += bytes.toString("base64", from, offset + shift);
      from = offset + shift;
    });
    const to = end ? bytes.length : bytes.length - ((bytes.length - from) % 3);
    this.carried = Buffer.from(bytes.subarray(to));
    return Buffer.from(text + bytes.toString("base64", from, to), "latin1");
  }
}

/** Reads base64 as it passes. Padding may end any group, as a client encodes each message by itself. */
export class WebTextDecoder {
  private carried = "";

  /** Undefined when the text is not base64. */
  decode(chunk: Buffer, end: boolean): Buffer | undefined {
    const text = this.carried + chunk.toString("latin1");
    const whole = text.length - (text.length % 4);
    if (end && whole < text.length) return undefined;
    this.carried = text.slice(whole);
    const pieces: Buffer[] = [];
    for (let from = 0; from < whole; ) {
      const padding = text.indexOf("=", from);
      const to = padding < 0 ? whole : Math.min(whole, padding - (padding % 4) + 4);
      const run = text.slice(from, to);
      const piece = Buffer.from(run, "base64");
      // Node skips what it cannot read, so only the way back shows that it read everything.
      if (piece.toString("base64") !== run) return undefined;
      pieces.push(piece);
      from = to;
    }
    return Buffer.concat(pieces);
  }
}
