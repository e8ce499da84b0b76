import type { Socket } from "node:net";

const HTTP2_PREFACE = Buffer.from("PRI * HTTP/2.0\r\n", "latin1");

/**
 * Reads until the first bytes show the protocol, then puts them back and leaves the socket paused.
 * Never calls back for a connection that closes sooner.
 */
export function sniffProtocol(socket: Socket, decided: (protocol: "http1" | "http2") => void): void {
  let seen = Buffer.alloc(0);
  const onData = (chunk: Buffer): void => {
    seen = Buffer.concat([seen, chunk]);
    const length = Math.min(seen.length, HTTP2_PREFACE.length);
    const isPreface = seen.compare(HTTP2_PREFACE, 0, length, 0, length) === 0;
    if (isPreface && length < HTTP2_PREFACE.length) return;
    socket.off("data", onData).pause().unshift(seen);
    decided(isPreface ? "http2" : "http1");
  };
  socket.on("data", onData);
}
