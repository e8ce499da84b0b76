import type { Socket } from "node:net";
import { Duplex } from "node:stream";

/**
 * A Node session reads nothing while its own write is blocked, so two of them that both have much to send wait for
 * each other for ever. Reading up to a whole flow-control window ahead of the session lets the peer's write finish.
 */
export function readAhead(socket: Socket, windowBytes: number): Duplex {
  const transport = new Duplex({
    allowHalfOpen: false,
    // Frame headers and control frames come on top of the window.
    readableHighWaterMark: windowBytes + 1024 * 1024,
    read: (): void => void socket.resume(),
    writev(chunks, done): void {
      socket.cork();
      for (const [at, { chunk }] of chunks.entries()) socket.write(chunk, at === chunks.length - 1 ? done : undefined);
      socket.uncork();
    },
    final: (done): void => void socket.end(done),
    destroy(error, done): void {
      socket.destroy();
      done(error);
    },
  });
  socket.on("data", (chunk: Buffer) => {
    if (!transport.push(chunk)) socket.pause();
  });
  socket.on("error", () => transport.destroy());
  socket.on("close", () => {
    if (transport.readableLength === 0) transport.destroy();
    else transport.once("end", () => transport.destroy()).push(null);
  });
  return transport;
}
