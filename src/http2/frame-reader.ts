import {
  ConnectionError,
  ErrorCode,
  Flag,
  FRAME_HEADER_BYTES,
  FrameType,
  MAX_31_BITS,
  MAX_PAYLOAD_BYTES,
  PREFACE,
} from "./frames.ts";
import { HeaderBlock } from "./header-block.ts";
import type { HpackDecoder } from "./hpack-decoder.ts";

const PRIORITY_BYTES = 5;
/** A body chunk keeps its whole read in memory, so one that is a smaller share of it than this is copied out. */
const LEAST_SHARE = 1 / 8;

export interface FrameHandler {
  /** Once true, nothing more is read. */
  readonly closed: boolean;
  /** `windowBytes` includes the padding. */
  onData(id: number, chunk: Buffer, windowBytes: number, end: boolean): void;
  onHeaders(id: number, block: HeaderBlock, end: boolean): void;
  /** Comes first for every frame that is no part of a message, and for an empty CONTINUATION. */
  onControlFrame(): void;
  onReset(id: number, code: number): void;
  onSettings(payload: Buffer): void;
  onPing(payload: Buffer, isAnswer: boolean): void;
  onGoAway(lastId: number): void;
  onWindowUpdate(id: number, bytes: number): void;
}

/** A header block that CONTINUATION frames have yet to finish. */
interface OpenBlock {
  readonly id: number;
  readonly endsStream: boolean;
  readonly parts: Buffer[];
  wireBytes: number;
}

function demand(condition: boolean, code: number, problem: string): void {
  if (!condition) throw new ConnectionError(code, problem);
}

/** Cuts a connection's bytes into frames, and checks all that needs no knowledge of streams. */
export class FrameReader {
  /** The start of a frame that is not yet whole. */
  private partial: Buffer | undefined = undefined;
  private partialBytes = 0;
  private prefaceRead: number;
  private awaitsSettings = true;
  private block: OpenBlock | undefined = undefined;

  constructor(
    private readonly handler: FrameHandler,
    private readonly decoder: HpackDecoder,
    private readonly maxBlockBytes: number,
    expectsPreface: boolean,
  ) {
    this.prefaceRead = expectsPreface ? 0 : PREFACE.length;
  }

  /** Part of a header block has come, and the rest has not. */
  get inHeaderBlock(): boolean {
    return this.block !== undefined || (this.partialBytes > 3 && this.partial?.[3] === FrameType.headers);
  }

  /** Throws a `ConnectionError`. The handler is given parts of `bytes`, to keep. */
  read(bytes: Buffer): void {
    let at = 0;
    for (; this.prefaceRead < PREFACE.length && at < bytes.length; at++) {
      demand(bytes[at] === PREFACE.charCodeAt(this.prefaceRead++), ErrorCode.protocol, "bad preface");
    }
    while (at < bytes.length && !this.handler.closed) {
      const whole = this.partial === undefined && at + FRAME_HEADER_BYTES <= bytes.length;
      const end = whole ? at + frameBytes(bytes, at) : bytes.length + 1;
      if (end > bytes.length) at = this.gather(bytes, at);
      else {
        this.dispatch(bytes, at, end);
        at = end;
      }
    }
  }

  /** Collects a frame that spans reads: its header, and then the rest in a buffer of the size that it names. */
  private gather(bytes: Buffer, at: number): number {
    const partial = this.partial ?? Buffer.allocUnsafe(FRAME_HEADER_BYTES);
    const copied = bytes.copy(partial, this.partialBytes, at);
    this.partial = partial;
    this.partialBytes += copied;
    if (this.partialBytes < partial.length) return at + copied;
    const size = frameBytes(partial, 0);
    if (size > partial.length) {
      this.partial = Buffer.allocUnsafe(size);
      partial.copy(this.partial);
    } else {
      this.partial = undefined;
      this.partialBytes = 0;
      this.dispatch(partial, 0, size);
    }
    return at + copied;
  }

  private dispatch(bytes: Buffer, at: number, end: number): void {
    const type = bytes[at + 3] as number;
    const flags = bytes[at + 4] as number;
    const id = bytes.readInt32BE(at + 5) & MAX_31_BITS;
    const start = at + FRAME_HEADER_BYTES;
    if (this.awaitsSettings)
      demand(type === FrameType.settings && !(flags & Flag.ack), ErrorCode.protocol, "no settings");
    this.awaitsSettings = false;
    if (this.block !== undefined) {
      demand(type === FrameType.continuation && id === this.block.id, ErrorCode.protocol, "a header block is cut");
      this.continueBlock(this.block, flags, bytes.subarray(start, end));
    } else if (type === FrameType.data || type === FrameType.headers)
      this.readContent(type, flags, id, bytes, start, end);
    else this.readControl(type, flags, id, bytes.subarray(start, end));
  }

  private readContent(type: number, flags: number, id: number, bytes: Buffer, start: number, end: number): void {
    const padded = (flags & Flag.padded) !== 0;
    const from = start + (padded ? 1 : 0) + (type === FrameType.headers && flags & Flag.priority ? PRIORITY_BYTES : 0);
    const to = end - (padded ? (bytes[start] ?? 0) : 0);
    demand(id !== 0 && from <= to, ErrorCode.protocol, "a frame has no stream, or too much padding");
    const endsStream = (flags & Flag.endStream) !== 0;
    if (type === FrameType.data) {
      const chunk = bytes.subarray(from, to);
      const copies = !endsStream && chunk.length < bytes.length * LEAST_SHARE;
      this.handler.onData(id, copies ? Buffer.from(chunk) : chunk, end - start, endsStream);
      return;
    }
    if (flags & Flag.priority) checkPriority(id, bytes, from - PRIORITY_BYTES);
    if (flags & Flag.endHeaders)
      this.handler.onHeaders(id, new HeaderBlock(this.decoder.decode(bytes, from, to)), endsStream);
    else this.block = { id, endsStream, parts: [bytes.subarray(from, to)], wireBytes: end - start };
  }

  private continueBlock(block: OpenBlock, flags: number, part: Buffer): void {
    block.wireBytes += FRAME_HEADER_BYTES + part.length;
    demand(block.wireBytes <= this.maxBlockBytes, ErrorCode.enhanceYourCalm, "a header block is far too long");
    if (part.length > 0) block.parts.push(part);
    else this.handler.onControlFrame();
    if (!(flags & Flag.endHeaders)) return;
    this.block = undefined;
    const bytes = Buffer.concat(block.parts);
    this.handler.onHeaders(block.id, new HeaderBlock(this.decoder.decode(bytes, 0, bytes.length)), block.endsStream);
  }

  /** A frame of an unknown type is ignored, and so is a priority. */
  private readControl(type: number, flags: number, id: number, payload: Buffer): void {
    const { handler } = this;
    const { length } = payload;
    const ack = (flags & Flag.ack) !== 0;
    handler.onControlFrame();
    switch (type) {
      case FrameType.priority:
        checkShape(id !== 0, length === PRIORITY_BYTES);
        checkPriority(id, payload, 0);
        break;
      case FrameType.reset:
        checkShape(id !== 0, length === 4);
        handler.onReset(id, payload.readUInt32BE());
        break;
      case FrameType.settings:
        checkShape(id === 0, ack ? length === 0 : length % 6 === 0);
        if (!ack) handler.onSettings(payload);
        break;
      case FrameType.ping:
        checkShape(id === 0, length === 8);
        handler.onPing(payload, ack);
        break;
      case FrameType.goAway:
        checkShape(id === 0, length >= 8);
        handler.onGoAway(payload.readInt32BE() & MAX_31_BITS);
        break;
      case FrameType.windowUpdate:
        checkShape(true, length === 4);
        handler.onWindowUpdate(id, payload.readInt32BE() & MAX_31_BITS);
        break;
      case FrameType.pushPromise:
      case FrameType.continuation:
        throw new ConnectionError(ErrorCode.protocol, "a frame is out of place");
    }
  }
}

function frameBytes(bytes: Buffer, at: number): number {
  const length = bytes.readInt32BE(at) >>> 8;
  demand(length <= MAX_PAYLOAD_BYTES, ErrorCode.frameSize, "a frame is too long");
  return FRAME_HEADER_BYTES + length;
}

function checkPriority(id: number, bytes: Buffer, at: number): void {
  demand((bytes.readInt32BE(at) & MAX_31_BITS) !== id, ErrorCode.protocol, "a stream depends on itself");
}

function checkShape(streamFits: boolean, lengthFits: boolean): void {
  demand(streamFits, ErrorCode.protocol, "a frame is on the wrong stream");
  demand(lengthFits, ErrorCode.frameSize, "a frame has the wrong length");
}
