import { Socket, type SocketConstructorOpts } from "node:net";

export interface ByteConsumer {
  /** The first `length` bytes are input. They last only for this call, unless they are kept. */
  onBytes(bytes: Buffer, length: number): void;
  /** How many of the next bytes are known to be body. */
  readonly expectedBytes: number;
}

type HandleOwner = Socket & { _handle?: { readonly useUserBuffer?: unknown } | null; readonly encrypted?: boolean };

/** From this size on, a read of a body is worth a buffer of its own, which saves copying it. */
const LARGE_READ = 16 * 1024;
const LARGEST_READ = 256 * 1024;

export function createReadBuffer(): Buffer {
  return Buffer.allocUnsafeSlow(64 * 1024);
}

/** Reads a socket into a buffer that all sockets share, which saves an allocation and a stream for each read. */
export class SocketReader {
  /** Takes the place of the socket that was given. Each closes when the other does. */
  readonly socket: Socket;
  private next: Buffer;
  private handedOver = false;

  constructor(
    private readonly original: HandleOwner,
    private readonly shared: Buffer,
    private readonly consumer: ByteConsumer,
  ) {
    this.next = shared;
    this.socket = original.encrypted || !original._handle?.useUserBuffer ? original : this.rewrap();
  }

  /** Delivers what has been read already, and all that follows. */
  start(): void {
    const { original } = this;
    if (this.socket === original) original.on("data", this.onChunk).resume();
    else if (original.readableLength > 0) this.onChunk(original.read());
  }

  /** Part of the input, as a buffer that the caller owns. */
  keep(bytes: Buffer, from: number, to: number): Buffer {
    if (bytes !== this.shared) return bytes.subarray(from, to);
    const copy = Buffer.allocUnsafe(to - from);
    bytes.copy(copy, 0, from, to);
    return copy;
  }

  /** Further input comes as the socket's `data` events. */
  handOver(): void {
    this.handedOver = true;
    this.socket.off("data", this.onChunk);
  }

  /** Node takes `onread` only when a socket is made, so the connection's handle moves to a new one. */
  private rewrap(): Socket {
    const { original } = this;
    const socket = new Socket({
      handle: original._handle,
      allowHalfOpen: original.allowHalfOpen,
      onread: { buffer: (): Buffer => this.next, callback: (length: number): boolean => this.onRead(length) },
    } as SocketConstructorOpts);
    original._handle = null;
    original.once("close", () => socket.destroy());
    return socket.once("close", () => original.destroy());
  }

  private onRead(length: number): boolean {
    const bytes = this.next;
    if (this.handedOver) this.socket.emit("data", this.keep(bytes, 0, length));
    else this.consumer.onBytes(bytes, length);
    this.next = length < LARGE_READ && bytes === this.shared ? bytes : this.bufferAfter(bytes, length);
    return true;
  }

  private bufferAfter(bytes: Buffer, length: number): Buffer {
    const expected = this.consumer.expectedBytes;
    if (expected < LARGE_READ || length < LARGE_READ) return this.shared;
    if (bytes !== this.shared && bytes.length - length >= LARGE_READ) return bytes.subarray(length);
    return Buffer.allocUnsafeSlow(Math.min(expected, LARGEST_READ));
  }

  private readonly onChunk = (chunk: Buffer): void => this.consumer.onBytes(chunk, chunk.length);
}
