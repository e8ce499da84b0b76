import type { Socket } from "node:net";
import type { BufferBudget } from "../http/buffer-budget.ts";
import type { Clock, Timer } from "../http/clock.ts";
import { FloodGuard } from "./flood-guard.ts";
import { type FrameHandler, FrameReader } from "./frame-reader.ts";
import { FrameWriter } from "./frame-writer.ts";
import { ConnectionError, DEFAULT_WINDOW_BYTES, ErrorCode, Flag, FrameType, MAX_31_BITS } from "./frames.ts";
import type { HeaderBlock } from "./header-block.ts";
import { HpackDecoder } from "./hpack-decoder.ts";
import { HpackEncoder } from "./hpack-encoder.ts";
import { ReceiveBuffers } from "./receive-buffers.ts";
import { DEFAULT_SETTINGS, decodeSettings, encodeSettings, type Settings } from "./settings.ts";
import { Stream, type StreamListener } from "./stream.ts";

/** Tells the PING after a warning GOAWAY from a keep-alive one. */
const WARNING_PING = 1;

/** Bodies wait in their streams while this much is unwritten. */
const BODY_BACKLOG_BYTES = 256 * 1024;
/** Bodies alone never get this far: only a peer that asks for answers and reads none does, and it is no longer read. */
const MOST_BACKLOG_BYTES = 2 * 1024 * 1024;
/** A header block that is somewhat over its limit is read to its end, and so costs only its stream. */
const SPARE_BLOCK_BYTES = 128 * 1024;

export interface SessionOptions extends Settings {
  readonly connectionWindowBytes: number;
  readonly maxHeaderBytes: number;
  readonly budget: BufferBudget;
  /** How long the peer may take over one header block. */
  readonly headTimeoutMs?: number;
}

export interface SessionOwner {
  /** A server has this, and a client does not. The listener hears of the request's head next. */
  accept?(stream: Stream): StreamListener;
  onSettings?(settings: Settings): void;
  onGoAway(): void;
  /** Comes once, before the streams hear of it, and with an error if the peer broke the protocol. */
  onClosed(error: ConnectionError | undefined): void;
  /** Something was thrown that is no fault of the peer's. The session closes. */
  onFault(error: unknown): void;
}

/** Either end of an HTTP/2 connection (RFC 9113), without server push or priorities. */
export class Session implements FrameHandler {
  readonly isServer: boolean;
  readonly writer: FrameWriter;
  readonly received: ReceiveBuffers;
  readonly floodGuard: FloodGuard;
  peer = DEFAULT_SETTINGS;
  sendWindow = DEFAULT_WINDOW_BYTES;
  closed = false;
  /** Either side has said that there will be no more streams. */
  goingAway = false;
  private readonly encoder: HpackEncoder;
  private readonly reader: FrameReader;
  private readonly streams = new Map<number, Stream>();
  /** Streams that wait for the connection's window or for the socket, in the order of their turns. */
  private readonly waiting = new Set<Stream>();
  private lastOpenedId = -1;
  private lastAcceptedId = 0;
  /** The highest id that this side has reset. Frames for closed streams up to it may have crossed a reset. */
  private lastResetId = 0;
  private unacknowledged = 0;
  private onPingAnswer: (() => void) | undefined = undefined;
  private onWarningHeard: (() => void) | undefined = undefined;
  private headTimer: Timer | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    readonly options: SessionOptions,
    private readonly clock: Clock,
    private readonly owner: SessionOwner,
  ) {
    this.isServer = owner.accept !== undefined;
    this.floodGuard = new FloodGuard(clock);
    this.encoder = new HpackEncoder(options.headerTableBytes);
    this.writer = new FrameWriter(socket, this.encoder, () => this.onWritten());
    this.received = new ReceiveBuffers(options, options.budget, () => this.announceWindow());
    const decoder = new HpackDecoder(options.headerTableBytes);
    this.reader = new FrameReader(this, decoder, options.maxHeaderBytes + SPARE_BLOCK_BYTES, this.isServer);
    if (!this.isServer) this.writer.preface();
    this.writer.frame(FrameType.settings, 0, 0, encodeSettings(options));
    const widening = options.connectionWindowBytes - DEFAULT_WINDOW_BYTES;
    if (widening > 0) this.writer.words(FrameType.windowUpdate, 0, widening);
    const drop = (): void => void socket.destroy();
    socket.on("data", (bytes: Buffer) => this.read(bytes));
    socket.on("error", drop).on("end", drop);
    socket.on("close", () => this.close(undefined));
    socket.resume();
  }

  /** How many bytes of bodies may be written. */
  get room(): number {
    return this.writer.backlog < BODY_BACKLOG_BYTES ? this.sendWindow : 0;
  }

  /** The peer has stopped reading, so whatever else is written only piles up. */
  get isBackedUp(): boolean {
    return this.writer.backlog > MOST_BACKLOG_BYTES;
  }

  get openStreams(): number {
    return this.streams.size;
  }

  /** For a client. The caller sends the head at once, since streams must start in the order of their ids. */
  open(method: string, listener: StreamListener): Stream {
    this.lastOpenedId += 2;
    this.floodGuard.noteWork();
    const stream = new Stream(this, this.lastOpenedId, method);
    this.streams.set(stream.id, stream);
    stream.listen(listener);
    return stream;
  }

  ping(onAnswer: () => void): void {
    this.onPingAnswer = onAnswer;
    this.floodGuard.noteWork();
    this.writer.words(FrameType.ping, 0, 0, 0);
  }

  /** Asks the peer to open no more streams, but takes those on their way. `onHeard` runs once they have all come. */
  warnOfGoAway(onHeard: () => void): void {
    if (this.goingAway) return;
    this.onWarningHeard = onHeard;
    this.writer.goAway(MAX_31_BITS, ErrorCode.none);
    this.writer.words(FrameType.ping, 0, WARNING_PING, 0);
  }

  /** Takes no more streams, and lets those that are open finish. */
  goAway(): void {
    if (!this.goingAway) this.writer.goAway(this.lastAcceptedId, ErrorCode.none);
    this.goingAway = true;
  }

  /** Sends what is written and then no more. The owner destroys the socket if the peer does not close it. */
  end(): void {
    this.goAway();
    this.writer.flush();
    this.socket.end();
  }

  sendReset(id: number, code: number): void {
    this.lastResetId = Math.max(this.lastResetId, id);
    this.writer.words(FrameType.reset, id, code);
  }

  awaitRoom(stream: Stream): void {
    this.waiting.add(stream);
  }

  forget(stream: Stream): void {
    this.streams.delete(stream.id);
    if (this.waiting.size > 0) this.waiting.delete(stream);
  }

  /** A client that keeps causing work to no end, such as streams that it resets at once, loses its connection. */
  chargeForWaste(): void {
    if (!this.isServer || this.floodGuard.allowsReset()) return;
    this.fail(new ConnectionError(ErrorCode.enhanceYourCalm, "too many streams are reset"));
  }

  onControlFrame(): void {
    if (this.floodGuard.allowsControlFrame()) return;
    throw new ConnectionError(ErrorCode.enhanceYourCalm, "too many frames carry no message");
  }

  /** The streams' windows bound what is held, so the connection's is given back as soon as it is used. */
  onData(id: number, chunk: Buffer, windowBytes: number, end: boolean): void {
    this.unacknowledged += windowBytes;
    if (this.unacknowledged >= this.options.connectionWindowBytes / 2) {
      this.writer.words(FrameType.windowUpdate, 0, this.unacknowledged);
      this.unacknowledged = 0;
      this.received.widenIfRelieved();
    }
    const stream = this.find(id);
    if (chunk.length > 0) this.floodGuard.noteWork();
    else this.onControlFrame();
    if (stream !== undefined) stream.receiveData(chunk, windowBytes, end);
    else if (id > this.lastResetId) this.sendReset(id, ErrorCode.streamClosed);
  }

  onHeaders(id: number, block: HeaderBlock, end: boolean): void {
    if (this.headTimer !== undefined) this.stopHeadTimer();
    const isNew = this.isServer && id > this.lastOpenedId && id % 2 === 1;
    const stream = isNew ? this.accept(id) : this.find(id);
    if (stream === undefined) this.onControlFrame();
    if (stream !== undefined) stream.receiveHeaders(block, end);
    else if (!isNew && block.method !== undefined) throw new ConnectionError(ErrorCode.protocol, "a stream id is old");
    else if (id > this.lastResetId) this.sendReset(id, ErrorCode.streamClosed);
  }

  onReset(id: number, code: number): void {
    const stream = this.find(id);
    if (stream === undefined) return;
    stream.interrupt(code);
    this.chargeForWaste();
  }

  onSettings(payload: Buffer): void {
    const earlier = this.peer;
    this.peer = decodeSettings(payload, earlier, (bytes) => this.encoder.limitTable(bytes));
    this.writer.frame(FrameType.settings, Flag.ack, 0, Buffer.alloc(0));
    const widening = this.peer.streamWindowBytes - earlier.streamWindowBytes;
    if (widening !== 0) {
      const streams = [...this.streams.values()];
      for (const stream of streams) stream.shiftWindow(widening);
      for (const stream of streams) stream.sendQueued();
      this.chargeForWaste();
    }
    this.owner.onSettings?.(this.peer);
  }

  onPing(payload: Buffer, isAnswer: boolean): void {
    if (!isAnswer) {
      this.writer.frame(FrameType.ping, Flag.ack, 0, payload);
      return;
    }
    if (payload.readUInt32BE(0) === WARNING_PING) {
      this.onWarningHeard?.();
      return;
    }
    const { onPingAnswer } = this;
    this.onPingAnswer = undefined;
    onPingAnswer?.();
  }

  onGoAway(lastId: number): void {
    this.owner.onGoAway();
    this.goingAway = true;
    if (this.isServer) return;
    for (const stream of this.streams.values()) if (stream.id > lastId) stream.interrupt(ErrorCode.refusedStream);
  }

  onWindowUpdate(id: number, bytes: number): void {
    if (id !== 0) {
      if (bytes === 0) this.find(id)?.refuse(ErrorCode.protocol);
      else this.find(id)?.widenWindow(bytes);
      return;
    }
    this.sendWindow += bytes;
    if (bytes === 0) throw new ConnectionError(ErrorCode.protocol, "an empty window update");
    if (this.sendWindow > MAX_31_BITS) throw new ConnectionError(ErrorCode.flowControl, "the window is too large");
    this.serveWaiting();
  }

  private read(bytes: Buffer): void {
    if (this.closed) return;
    try {
      this.reader.read(bytes);
    } catch (error) {
      this.fail(error);
    }
    if (this.reader.inHeaderBlock) this.startHeadTimer();
    if (this.isBackedUp) this.socket.pause();
  }

  /** No other frame may come until a header block is whole, so one that is late costs the connection. */
  private startHeadTimer(): void {
    const { headTimeoutMs = Infinity } = this.options;
    if (this.closed || headTimeoutMs === Infinity) return;
    this.headTimer ??= this.clock.after(headTimeoutMs, () =>
      this.fail(new ConnectionError(ErrorCode.enhanceYourCalm, "a header block takes too long")),
    );
  }

  private stopHeadTimer(): void {
    this.headTimer?.cancel();
    this.headTimer = undefined;
  }

  private onWritten(): void {
    if (this.socket.isPaused() && !this.isBackedUp) this.socket.resume();
    try {
      this.serveWaiting();
    } catch (error) {
      this.fail(error);
    }
  }

  /** A narrower window may leave a stream with none, until it is given back what it has used. */
  private announceWindow(): void {
    const { streamWindowBytes } = this.received;
    this.writer.frame(FrameType.settings, 0, 0, encodeSettings({ ...this.options, streamWindowBytes }));
    for (const stream of this.streams.values()) stream.acknowledge();
  }

  private serveWaiting(): void {
    if (this.waiting.size === 0) return;
    for (const stream of this.waiting) {
      if (this.room <= 0) return;
      this.waiting.delete(stream);
      stream.sendQueued();
    }
  }

  private accept(id: number): Stream | undefined {
    this.lastOpenedId = id;
    if (this.goingAway || this.streams.size >= this.options.maxConcurrentStreams) {
      this.sendReset(id, ErrorCode.refusedStream);
      return undefined;
    }
    this.lastAcceptedId = id;
    this.floodGuard.noteWork();
    const stream = new Stream(this, id);
    this.streams.set(id, stream);
    if (this.owner.accept !== undefined) stream.listen(this.owner.accept(stream));
    return stream;
  }

  /** Nothing for a stream that has closed. */
  private find(id: number): Stream | undefined {
    if (id > this.lastOpenedId || id % 2 === 0) throw new ConnectionError(ErrorCode.protocol, "no such stream");
    return this.streams.get(id);
  }

  private fail(error: unknown): void {
    const breach = error instanceof ConnectionError ? error : undefined;
    if (breach === undefined) this.owner.onFault(error);
    this.writer.goAway(this.lastAcceptedId, breach?.code ?? ErrorCode.internal, breach?.message);
    this.goingAway = true;
    this.end();
    this.close(breach);
  }

  private close(error: ConnectionError | undefined): void {
    if (this.closed) return;
    this.closed = true;
    this.stopHeadTimer();
    this.goingAway = true;
    this.contain(() => this.owner.onClosed(error));
    for (const stream of this.streams.values()) this.contain(() => stream.interrupt("disconnected"));
  }

  /** One listener that throws must not keep the news from the others. */
  private contain(tell: () => void): void {
    try {
      tell();
    } catch (error) {
      this.owner.onFault(error);
    }
  }
}
