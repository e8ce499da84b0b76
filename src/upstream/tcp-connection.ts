import type { Socket } from "node:net";
import type { Requester, Responder } from "../http/exchange.ts";
import { CONNECTION_TERMINATION, type Codec, type ConnectionOwner, type UpstreamConnection } from "./codec.ts";
import { Tunnel } from "./tunnel.ts";

export const tcpCodec: Codec<TcpConnection> = {
  raw: true,
  streamLimit: (): number => 1,
  attach: (socket, owner): TcpConnection => new TcpConnection(socket, owner),
};

/** The far end of a TCP proxy, or of a CONNECT request that the proxy terminates. It is used once. */
export class TcpConnection implements UpstreamConnection {
  private started = false;

  constructor(
    private readonly socket: Socket,
    private readonly owner: ConnectionOwner<TcpConnection>,
  ) {
    socket.once("close", () => owner.onClosed(CONNECTION_TERMINATION));
    queueMicrotask(() => {
      owner.onStreamLimit(1);
      // Its request has gone, and a server that speaks first must not greet a later one with stale bytes.
      if (!this.started) owner.onRetired();
    });
  }

  start(requester: Requester): Responder {
    this.started = true;
    return new Tunnel(this.socket, requester, () => {
      this.owner.onRetired();
      this.owner.onExchangeDone();
    });
  }

  handOver(): Socket {
    this.started = true;
    return this.socket;
  }

  close(): void {
    this.socket.destroy();
  }
}
