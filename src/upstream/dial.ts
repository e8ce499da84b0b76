import { connect, type Socket } from "node:net";
import { getSystemErrorMap } from "node:util";
import type { Address } from "../http/address.ts";
import type { Reset } from "../http/exchange.ts";

/** Where the C library, whose words Envoy prints, differs from Node in more than the first letter. */
const C_LIBRARY_WORDS: Readonly<Record<string, string>> = {
  EHOSTUNREACH: "No route to host",
  EADDRNOTAVAIL: "Cannot assign requested address",
};

/** Calls back once, and never synchronously. The socket's errors are handled for as long as it lives. */
export function dial(address: Address, done: (failure: Reset | undefined) => void): Socket {
  const socket = connect(
    address.kind === "pipe" ? { path: address.path } : { host: address.host, port: address.port, noDelay: true },
  );
  let connected = false;
  socket.once("connect", () => {
    connected = true;
    done(undefined);
  });
  socket.on("error", (error) => {
    if (!connected) done(connectFailure(address, error));
  });
  return socket;
}

function connectFailure(address: Address, error: NodeJS.ErrnoException): Reset {
  const text = C_LIBRARY_WORDS[error.code ?? ""] ?? getSystemErrorMap().get(error.errno ?? 0)?.[1] ?? error.message;
  const reason = text.charAt(0).toUpperCase() + text.slice(1);
  // Only a TCP handshake can fail after the connect call has returned.
  const when = address.kind === "pipe" ? "immediate" : "delayed";
  return { cause: "remote connection failure", detail: `${when} connect error: ${reason}` };
}
