import type { Socket } from "node:net";
import { Flag, FRAME_HEADER_BYTES, FrameType, MAX_PAYLOAD_BYTES, PREFACE } from "./frames.ts";
import { HpackEncoder } from "./hpack-encoder.ts";

const SLAB_BYTES = 16_384;
/** A larger payload goes to the socket as it is. */
const LARGEST_COPY = 2048;

/** Gathers the frames of one turn of the event loop, and gives them to the socket in one write. */
export class FrameWriter {
  private slab = Buffer.alloc(0);
  /** The part of the slab that is filled and not yet among the pieces. */
  private start = 0;
  private end = 0;
  private pieces: Buffer[] = [];
  private pieceBytes = 0;
  private scheduled = false;

  constructor(
    private readonly socket: Socket,
    private readonly encoder: HpackEncoder,
    private readonly onWritten: () => void,
  ) {}

  /** Bytes that the kernel has yet to take. */
  get backlog(): number {
    return this.end - this.start + this.pieceBytes + this.socket.writableLength;
  }

  preface(): void {
    this.reserve(PREFACE.length);
    this.end += this.slab.write(PREFACE, this.end, "latin1");
  }

  frame(type: number, flags: number, id: number, payload: Buffer): void {
    const copies = payload.length <= LARGEST_COPY;
    this.reserve(FRAME_HEADER_BYTES + (copies ? payload.length : 0));
    this.header(type, flags, id, payload.length);
    if (copies) {
      this.slab.set(payload, this.end);
      this.end += payload.length;
    } else {
      this.seal();
      this.addPiece(payload);
    }
  }

  /** A frame whose payload is 32-bit numbers. */
  words(type: number, id: number, ...words: number[]): void {
    this.reserve(FRAME_HEADER_BYTES + 4 * words.length);
    this.header(type, 0, id, 4 * words.length);
    for (const word of words) this.end = this.slab.writeUInt32BE(word, this.end);
  }

  goAway(lastId: number, code: number, reason = ""): void {
    const payload = Buffer.concat([Buffer.alloc(8), Buffer.from(reason)]);
    payload.writeUInt32BE(code, payload.writeUInt32BE(lastId));
    this.frame(FrameType.goAway, 0, 0, payload);
  }

  headers(id: number, fields: readonly string[], endsStream: boolean): void {
    const flags = endsStream ? Flag.endStream : 0;
    const mostBytes = HpackEncoder.mostBytes(fields);
    if (mostBytes > MAX_PAYLOAD_BYTES) {
      const block = Buffer.allocUnsafe(mostBytes);
      this.splitBlock(id, block.subarray(0, this.encoder.encode(fields, block, 0)), flags);
      return;
    }
    this.reserve(FRAME_HEADER_BYTES + mostBytes);
    const start = this.end + FRAME_HEADER_BYTES;
    const end = this.encoder.encode(fields, this.slab, start);
    this.header(FrameType.headers, flags | Flag.endHeaders, id, end - start);
    this.end = end;
  }

  readonly flush = (): void => {
    this.scheduled = false;
    this.seal();
    const { socket, pieces } = this;
    const last = pieces.pop();
    this.pieces = [];
    this.pieceBytes = 0;
    if (last === undefined || !socket.writable) return;
    socket.cork();
    for (const piece of pieces) socket.write(piece);
    socket.write(last, this.onWritten);
    socket.uncork();
  };

  private splitBlock(id: number, block: Buffer, flags: number): void {
    for (let at = 0; at < block.length; at += MAX_PAYLOAD_BYTES) {
      const ends = at + MAX_PAYLOAD_BYTES >= block.length ? Flag.endHeaders : 0;
      const part = block.subarray(at, at + MAX_PAYLOAD_BYTES);
      if (at === 0) this.frame(FrameType.headers, flags | ends, id, part);
      else this.frame(FrameType.continuation, ends, id, part);
    }
  }

  private header(type: number, flags: number, id: number, length: number): void {
    const { slab, end } = this;
    slab.writeInt32BE((length << 8) | type, end);
    slab[end + 4] = flags;
    this.end = slab.writeInt32BE(id, end + 5);
  }

  private reserve(bytes: number): void {
    if (!this.scheduled) setImmediate(this.flush);
    this.scheduled = true;
    if (this.end + bytes <= this.slab.length) return;
    this.seal();
    this.slab = Buffer.allocUnsafe(Math.max(bytes, SLAB_BYTES));
    this.start = 0;
    this.end = 0;
  }

  private seal(): void {
    if (this.end > this.start) this.addPiece(this.slab.subarray(this.start, this.end));
    this.start = this.end;
  }

  private addPiece(piece: Buffer): void {
    this.pieces.push(piece);
    this.pieceBytes += piece.length;
  }
}
