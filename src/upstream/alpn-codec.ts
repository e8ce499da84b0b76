import type { TLSSocket } from "node:tls";
import type { Codec, UpstreamConnection } from "./codec.ts";
import { http1Codec } from "./http1-codec.ts";
import { http2Codec } from "./http2-connection.ts";

export const BOTH_PROTOCOLS = "h2,http/1.1";

/** HTTP/2 if the handshake agreed on it, and otherwise HTTP/1.1. */
export const alpnCodec: Codec<UpstreamConnection> = {
  mixed: true,
  streamLimit: http2Codec.streamLimit,
  attach(socket, owner): UpstreamConnection {
    const codec: Codec<UpstreamConnection> = (socket as TLSSocket).alpnProtocol === "h2" ? http2Codec : http1Codec;
    return codec.attach(socket, owner);
  },
};
