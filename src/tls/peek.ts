import type { Socket } from "node:net";

/**
 * Shows `examine` all that has arrived, each time more does, until it gives a finding. The socket is then paused with
 * those bytes put back, as it is by the function that this returns.
 */
export function peek<Finding>(
  socket: Socket,
  examine: (seen: Buffer) => Finding | "incomplete",
  done: (finding: Finding) => void,
): () => void {
  let store: Buffer = Buffer.alloc(0);
  let length = 0;
  const close = (): void => void socket.destroy();
  const stop = (): void => {
    socket.off("data", onData).off("end", close).pause();
    if (length > 0) socket.unshift(store.subarray(0, length));
  };
  const onData = (chunk: Buffer): void => {
    if (length === 0) store = chunk;
    else {
      // Doubling keeps the cost linear for a client that sends one byte at a time.
      if (length + chunk.length > store.length) store = Buffer.concat([store], 2 * (length + chunk.length));
      chunk.copy(store, length);
    }
    length += chunk.length;
    const finding = examine(store.subarray(0, length));
    if (finding === "incomplete") return;
    stop();
    done(finding);
  };
  socket.on("data", onData).on("end", close).resume();
  return stop;
}
