import { connect, isIPv6, type Socket } from "node:net";
import { getSystemErrorMap } from "node:util";
import type { Address } from "../http/address.ts";
import type { Reset } from "../http/exchange.ts";
import type { Handshaker } from "../http/grpc-caller.ts";
import type { SourceAddresses } from "../resources/source-address.ts";
import { messageOf } from "../telemetry/logger.ts";

/** Where the C library, whose words Envoy prints, differs from Node in more than the first letter. */
const C_LIBRARY_WORDS: Readonly<Record<string, string>> = {
  EHOSTUNREACH: "No route to host",
  EADDRNOTAVAIL: "Cannot assign requested address",
};

interface Destination {
  readonly address: Address;
  readonly source: SourceAddresses | undefined;
  readonly tls: Handshaker | undefined;
  /** The ALPN name of what will be spoken. */
  readonly protocol: string | undefined;
  /** A PROXY header, which goes before the handshake. */
  readonly preamble?: Buffer | undefined;
}

/**
 * Calls back once, and never synchronously. Destroying the returned socket ends the attempt. A socket's errors are
 * handled for as long as it lives.
 */
export function dial(
  { address, source, tls, protocol, preamble }: Destination,
  onReady: (socket: Socket) => void,
  onFailure: (reason: Reset) => void,
): Socket {
  const socket = connect(
    address.kind === "pipe"
      ? { path: address.path }
      : {
          host: address.host,
          port: address.port,
          localAddress: source?.[isIPv6(address.host) ? "v6" : "v4"],
          noDelay: true,
        },
  );
  let connected = false;
  const begin = (): void => {
    connected = true;
    if (tls === undefined) onReady(socket);
    else tls.handshake(socket, protocol).then(onReady, (error: unknown) => onFailure(handshakeFailure(error)));
  };
  // The header must have left before TLS or a codec takes the socket's handle.
  socket.once("connect", preamble ? (): void => void socket.write(preamble, (error) => error ?? begin()) : begin);
  socket.on("error", (error) => {
    if (!connected) onFailure(connectFailure(address, error));
  });
  return socket;
}

function handshakeFailure(error: unknown): Reset {
  return { cause: "remote connection failure", detail: messageOf(error) };
}

function connectFailure(address: Address, error: NodeJS.ErrnoException): Reset {
  const text = C_LIBRARY_WORDS[error.code ?? ""] ?? getSystemErrorMap().get(error.errno ?? 0)?.[1] ?? error.message;
  const reason = text.charAt(0).toUpperCase() + text.slice(1);
  // Only a TCP handshake can fail after the connect call has returned.
  const when = address.kind === "pipe" ? "immediate" : "delayed";
  return { cause: "remote connection failure", detail: `${when} connect error: ${reason}` };
}
