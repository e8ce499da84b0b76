import { enqueue } from "./chunk-queue.ts";
import { ConnectionError, ErrorCode, Flag, FrameType, MAX_31_BITS, MAX_PAYLOAD_BYTES } from "./frames.ts";
import type { HeaderBlock } from "./header-block.ts";
import type { Session } from "./session.ts";

const EMPTY = Buffer.alloc(0);

/** How a stream ended: with both messages whole, with its connection, or with the code of either side's reset. */
export type StreamEnd = "complete" | "disconnected" | number;

export interface StreamListener {
  /** A head that is well formed. A response's may follow 1xx heads. */
  onHeaders(block: HeaderBlock, end: boolean): void;
  onBody(chunk: Buffer, end: boolean): void;
  onTrailerBlock(block: HeaderBlock): void;
  /** All that was queued has been sent. */
  onDrain(): void;
  /** The last call. It may come from within any of the stream's methods. */
  onClosed(end: StreamEnd): void;
}

/** One stream of a session: the order of its frames, and flow control in both directions. */
export class Stream {
  /** Body bytes that wait for a window or for the socket. */
  queuedBytes = 0;
  private listener: StreamListener | undefined = undefined;
  private outbound: Buffer[] | undefined = undefined;
  private outboundTrailers: readonly string[] | undefined = undefined;
  private sending: "open" | "ending" | "ended" = "open";
  private sendWindow: number;
  private receiving: "head" | "body" | "ended" = "head";
  /** What came while the stream was paused. */
  private inbound: Buffer[] | undefined = undefined;
  private inboundBytes = 0;
  private inboundTrailers: HeaderBlock | undefined = undefined;
  /** Bytes of the receive window that are used and not yet given back. */
  private unacknowledged = 0;
  /** What `content-length` still promises. */
  private owed: number | undefined = undefined;
  private paused = false;

  constructor(
    private readonly session: Session,
    readonly id: number,
    /** Of the request, on a stream that this side opened. */
    private readonly method?: string,
  ) {
    this.sendWindow = session.peer.streamWindowBytes;
  }

  listen(listener: StreamListener): void {
    this.listener = listener;
  }

  sendHeaders(fields: readonly string[], end: boolean): void {
    if (this.sending !== "open") return;
    this.session.writer.headers(this.id, fields, end);
    if (end) this.onSent();
  }

  sendData(chunk: Buffer, end: boolean): void {
    if (this.sending !== "open") return;
    if (end) this.sending = "ending";
    if (this.outbound !== undefined) {
      enqueue(this.outbound, chunk);
      this.queuedBytes += chunk.length;
      return;
    }
    const rest = this.write(chunk, end);
    if (rest !== undefined) {
      this.outbound = [rest];
      this.queuedBytes = rest.length;
    } else if (end) this.onSent();
  }

  sendTrailers(fields: readonly string[]): void {
    if (fields.length === 0) this.sendData(EMPTY, true);
    else if (this.outbound === undefined) this.sendHeaders(fields, true);
    else if (this.sending === "open") {
      this.sending = "ending";
      this.outboundTrailers = fields;
    }
  }

  reset(code: number): void {
    if (this.listener === undefined) return;
    const over = this.sending === "ended" && this.receiving === "ended";
    if (!over) this.session.sendReset(this.id, code);
    this.close(code);
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    while (!this.paused && this.inbound !== undefined) {
      const chunk = this.inbound.shift() ?? EMPTY;
      if (this.inbound.length === 0) this.inbound = undefined;
      this.release(chunk.length);
      this.deliver(chunk, this.inbound === undefined && this.receiving === "ended");
    }
    this.acknowledge();
  }

  receiveHeaders(block: HeaderBlock, end: boolean): void {
    if (this.receiving === "head") this.receiveHead(block, end);
    else if (this.receiving === "ended") this.refuse(ErrorCode.streamClosed);
    else if (!end || !block.isTrailers()) this.refuse(ErrorCode.protocol);
    else {
      this.inboundTrailers = block;
      this.receiveData(EMPTY, 0, true);
    }
  }

  receiveData(chunk: Buffer, windowBytes: number, end: boolean): void {
    this.unacknowledged += windowBytes;
    if (this.owed !== undefined) this.owed -= chunk.length;
    const owed = this.owed ?? 0;
    if (this.receiving === "ended") this.refuse(ErrorCode.streamClosed);
    else if (this.receiving === "head" || owed < 0 || (end && owed > 0)) this.refuse(ErrorCode.protocol);
    else if (this.unacknowledged > this.session.options.streamWindowBytes) this.refuse(ErrorCode.flowControl);
    else {
      if (end) this.receiving = "ended";
      if (this.paused || this.inbound !== undefined) this.hold(chunk);
      else this.deliver(chunk, end);
      this.acknowledge();
    }
  }

  /** The peer or the connection has ended the stream. A whole response is still there for a paused reader. */
  interrupt(end: StreamEnd): void {
    if (this.session.isServer || this.receiving !== "ended") this.close(end);
    else {
      this.stopSending();
      this.closeIfComplete();
    }
  }

  /** For a change of the peer's settings, which may leave the window below zero (RFC 9113, 6.9.2). */
  shiftWindow(bytes: number): void {
    this.sendWindow += bytes;
    if (this.sendWindow > MAX_31_BITS) throw new ConnectionError(ErrorCode.flowControl, "a window is too large");
  }

  widenWindow(bytes: number): void {
    this.sendWindow += bytes;
    if (this.sendWindow > MAX_31_BITS) this.refuse(ErrorCode.flowControl);
    else this.sendQueued();
  }

  sendQueued(): void {
    const { outbound, outboundTrailers } = this;
    if (outbound === undefined) return;
    const endsInBody = this.sending === "ending" && outboundTrailers === undefined;
    for (let chunk = outbound[0]; chunk !== undefined; chunk = outbound[0]) {
      const rest = this.write(chunk, endsInBody && outbound.length === 1);
      this.queuedBytes -= chunk.length - (rest?.length ?? 0);
      if (rest !== undefined) {
        outbound[0] = rest;
        return;
      }
      outbound.shift();
    }
    this.outbound = undefined;
    if (outboundTrailers !== undefined) this.session.writer.headers(this.id, outboundTrailers, true);
    if (this.sending === "ending") this.onSent();
    else this.listener?.onDrain();
  }

  /** Gives the peer back its window, once half of it is used. */
  acknowledge(): void {
    const { session, unacknowledged } = this;
    if (this.paused || this.receiving !== "body" || unacknowledged < session.received.streamWindowBytes / 2) return;
    session.writer.words(FrameType.windowUpdate, this.id, unacknowledged);
    this.unacknowledged = 0;
  }

  /** Resets the stream for a fault of the peer's. */
  refuse(code: number): void {
    this.reset(code);
    this.session.chargeForWaste();
  }

  private receiveHead(block: HeaderBlock, end: boolean): void {
    const { isServer, options } = this.session;
    const informational = block.status !== undefined && block.status < 200;
    if (!informational) this.owed = this.bodyLength(block);
    const wellFormed = isServer ? block.isRequest(options.allowConnect) : block.isResponse();
    if (!wellFormed || (end && (informational || this.owed))) {
      this.refuse(ErrorCode.protocol);
      return;
    }
    if (!informational) this.receiving = end ? "ended" : "body";
    this.listener?.onHeaders(block, end);
    this.closeIfComplete();
  }

  private bodyLength({ method = this.method, status = 0, contentLength }: HeaderBlock): number | undefined {
    if (method === "CONNECT" && status < 300) return undefined;
    return this.method === "HEAD" || status === 204 || status === 304 ? 0 : contentLength;
  }

  private hold(chunk: Buffer): void {
    const { session } = this;
    if (!session.received.take(chunk.length, session.openStreams)) {
      this.reset(ErrorCode.enhanceYourCalm);
      return;
    }
    this.inboundBytes += chunk.length;
    this.inbound ??= [];
    enqueue(this.inbound, chunk);
  }

  private release(bytes: number): void {
    this.inboundBytes -= bytes;
    this.session.received.giveBack(bytes);
  }

  private deliver(chunk: Buffer, last: boolean): void {
    const trailers = last ? this.inboundTrailers : undefined;
    const end = last && trailers === undefined;
    if (end || chunk.length > 0) this.listener?.onBody(chunk, end);
    if (trailers !== undefined) this.listener?.onTrailerBlock(trailers);
    if (last) this.closeIfComplete();
  }

  /** Sends what the windows and the socket allow, and gives the rest. */
  private write(chunk: Buffer, end: boolean): Buffer | undefined {
    const { session } = this;
    let rest = chunk;
    for (;;) {
      const room = Math.max(0, Math.min(this.sendWindow, session.room, MAX_PAYLOAD_BYTES));
      if (rest.length <= room) break;
      if (room === 0) {
        if (this.sendWindow > 0) session.awaitRoom(this);
        return rest;
      }
      this.writeFrame(rest.subarray(0, room), false);
      rest = rest.subarray(room);
    }
    if (end || rest.length > 0) this.writeFrame(rest, end);
    return undefined;
  }

  private writeFrame(payload: Buffer, end: boolean): void {
    this.sendWindow -= payload.length;
    this.session.sendWindow -= payload.length;
    this.session.floodGuard.noteWork();
    this.session.writer.frame(FrameType.data, end ? Flag.endStream : 0, this.id, payload);
  }

  /** After a whole response, the client is told that the rest of its request is not wanted (RFC 9113, 8.1). */
  private onSent(): void {
    this.sending = "ended";
    if (!this.session.isServer) this.closeIfComplete();
    else {
      if (this.receiving !== "ended") this.session.sendReset(this.id, ErrorCode.none);
      this.close("complete");
    }
  }

  private closeIfComplete(): void {
    if (this.sending === "ended" && this.receiving === "ended" && this.inbound === undefined) this.close("complete");
  }

  private stopSending(): void {
    this.sending = "ended";
    this.outbound = undefined;
    this.queuedBytes = 0;
  }

  private close(end: StreamEnd): void {
    const { listener } = this;
    if (listener === undefined) return;
    this.listener = undefined;
    this.stopSending();
    this.receiving = "ended";
    this.inbound = undefined;
    if (this.inboundBytes > 0) this.release(this.inboundBytes);
    this.session.forget(this);
    listener.onClosed(end);
  }
}
