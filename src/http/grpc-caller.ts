import type { Socket } from "node:net";

export interface Handshaker {
  /** `protocol` is the ALPN name of what will be spoken. */
  handshake(socket: Socket, protocol: string | undefined): Promise<Socket>;
}

/** TLS that a channel's own credentials set up. Its connections serve no other channel. */
export interface CallerTls extends Handshaker {
  /** Whether it is only for the hosts to which their cluster gives no TLS. */
  readonly isFallback: boolean;
  /** The pools made with it, which the channel drains when it closes. Absent from then on. */
  readonly pools: Set<{ drain(): void }> | undefined;
}

/** A gRPC channel in this process. Its calls go upstream in HTTP/2, and have gRPC's timeouts and retries. */
export interface GrpcCaller {
  readonly tls: CallerTls | undefined;
}
