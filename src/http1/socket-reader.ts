import { Socket, type SocketConstructorOpts } from "node:net";
import type { Address } from "../http/address.ts";
import type { ChunkPool } from "../http/chunk-pool.ts";

export interface ByteConsumer {
  /** The first `length` bytes are input. They last only for this call, unless they are kept. */
  onBytes(bytes: Buffer, length: number): void;
}

type HandleOwner = Socket & {
  _handle?: { readonly useUserBuffer?: unknown } | null;
  readonly encrypted?: boolean;
  successor?: Socket;
};

/** The socket that has the connection's addresses and byte counts, which a `SocketReader` may have moved. */
export function currentSocket(socket: HandleOwner): Socket {
  return socket.successor ?? socket;
}

/** Our end of a connected TCP socket. */
export function localAddressOf(socket: Socket): Address | undefined {
  const { localAddress: host, localPort: port } = currentSocket(socket);
  return host === undefined || port === undefined ? undefined : { kind: "ip", host, port };
}

/** Reads a socket into a buffer that all sockets share, which saves an allocation and a stream for each read. */
export class SocketReader {
  /** Takes the place of the socket that was given. Each closes when the other does. */
  readonly socket: Socket;
  private handedOver = false;

  constructor(
    private readonly original: HandleOwner,
    private readonly shared: Buffer,
    private readonly chunks: ChunkPool,
    private readonly consumer: ByteConsumer,
  ) {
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
    return bytes === this.shared ? this.chunks.copyOf(bytes, from, to) : bytes.subarray(from, to);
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
      onread: { buffer: this.shared, callback: (length: number): boolean => this.onRead(length) },
    } as SocketConstructorOpts);
    original._handle = null;
    original.successor = socket;
    const closed = new Promise((resolve) => socket.once("close", resolve));
    const destroyOriginal = original._destroy.bind(original);
    // Whoever holds the original must not hear that it has closed before the connection has.
    original._destroy = (error, callback): void => {
      socket.destroy();
      void closed.then(() => destroyOriginal(error, callback));
    };
    return socket.once("close", () => original.destroy());
  }

  private onRead(length: number): boolean {
    if (this.handedOver) this.socket.emit("data", this.keep(this.shared, 0, length));
    else this.consumer.onBytes(this.shared, length);
    return true;
  }

  private readonly onChunk = (chunk: Buffer): void => this.consumer.onBytes(chunk, chunk.length);
}
