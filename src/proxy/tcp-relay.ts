import type { Socket } from "node:net";
import type { ChunkPool } from "../http/chunk-pool.ts";
import { type ByteConsumer, SocketReader } from "../http1/socket-reader.ts";
import type { Services } from "../telemetry/services.ts";

const EMPTY = Buffer.alloc(0);

type Internals = Socket & { _parent?: Socket | null; _handle?: { getpeername?(into: object): number } | null };

/** The TCP or Unix socket that a TLS socket runs on, or else the socket itself. */
function transportOf(socket: Internals): Internals {
  return socket._parent ?? socket;
}

interface RelayObserver {
  onActivity(): void;
  onRelayed(fromClient: boolean, length: number): void;
  /** Both sockets have closed. */
  onClosed(): void;
}

/** Carries bytes, ends and resets both ways between two sockets. */
export class TcpRelay {
  private readonly sides: readonly Side[];

  constructor(downstream: Socket, upstream: Socket, services: Services, observer: RelayObserver) {
    const client = new Side(downstream, services, observer, true);
    const server = new Side(upstream, services, observer, false);
    client.peer = server;
    server.peer = client;
    this.sides = [client, server];
    client.start();
    server.start();
  }

  /** A side sees a clean end only if it has been given all that was read for it. */
  close(): void {
    for (const side of this.sides) side.close();
  }
}

/** One socket, and the passing of its input to the other. */
class Side implements ByteConsumer {
  peer: Side = this;
  private readonly reader: SocketReader;
  private readonly socket: Socket;
  private readonly chunks: ChunkPool;
  private ended = false;
  private closed = false;

  constructor(
    private readonly original: Socket,
    { readBuffer, chunkPool }: Services,
    private readonly observer: RelayObserver,
    private readonly isClient: boolean,
  ) {
    original.allowHalfOpen = true;
    this.chunks = chunkPool;
    this.reader = new SocketReader(original, readBuffer, chunkPool, this);
    this.socket = this.reader.socket;
  }

  start(): void {
    const { socket, original } = this;
    socket.on("error", () => {});
    socket.on("drain", () => this.peer.socket.resume());
    socket.once("end", () => this.onEnd());
    socket.once("finish", () => this.closeIfDone());
    socket.once("close", () => this.onClose());
    // The input may have ended while the other side was being connected.
    if (original.readableEnded) this.onEnd();
    else if (original !== socket) original.once("end", () => this.onEnd());
    this.reader.start();
  }

  onBytes(bytes: Buffer, length: number): void {
    const { socket: sink } = this.peer;
    if (!sink.writable) return;
    this.observer.onRelayed(this.isClient, length);
    const chunk = this.reader.keep(bytes, 0, length);
    sink.write(chunk, (error) => {
      if (error) return;
      this.chunks.recycle(chunk);
      this.observer.onActivity();
    });
    if (sink.writableLength >= sink.writableHighWaterMark) this.socket.pause();
  }

  close(): void {
    if (this.socket.writableLength > 0) this.reset();
    else this.socket.destroy();
  }

  /** Whether the input came to an end with no reset before it. EPIPE is a reset that followed the end. */
  private get endedCleanly(): boolean {
    const error: NodeJS.ErrnoException | null = this.socket.errored;
    return this.ended && (error === null || error.code === "EPIPE");
  }

  private onEnd(): void {
    if (this.ended) return;
    this.ended = true;
    this.uncoverReset();
    setImmediate(() => {
      if (!this.endedCleanly) return;
      this.peer.socket.end();
      this.closeIfDone();
    });
  }

  /** Node reports a reset that arrives together with data as an end. */
  private uncoverReset(): void {
    const { socket } = this;
    if (!socket.writable) return;
    const transport = transportOf(socket);
    // A write brings the error out, but TLS drops the error of an empty one.
    if (transport === socket) socket.write(EMPTY);
    else if (transport._handle?.getpeername?.({})) socket.destroy(new Error("connection reset"));
  }

  private closeIfDone(): void {
    if (this.ended && this.socket.writableFinished) this.socket.destroy();
  }

  private onClose(): void {
    this.closed = true;
    if (this.peer.closed) this.observer.onClosed();
    else if (this.endedCleanly) this.peer.socket.destroySoon();
    else this.peer.reset();
  }

  private reset(): void {
    const { socket } = this;
    if (socket.destroyed) return;
    const transport = transportOf(socket);
    // A Unix socket has no reset, and Node leaks a socket that is reset in the middle of its shutdown.
    const shuttingDown = socket.writableEnded && socket.writableLength === 0 && !socket.writableFinished;
    if (shuttingDown || transport.localPort === undefined) socket.destroy();
    else transport.resetAndDestroy();
  }
}
