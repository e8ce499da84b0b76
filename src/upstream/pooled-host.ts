import { isDeepStrictEqual } from "node:util";
import type { Address } from "../http/address.ts";
import type { RequestHead } from "../http/head.ts";
import type { Protocol } from "../http/stream-info.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { EndpointConfig } from "../resources/endpoints.ts";
import type { Codec, UpstreamConnection } from "./codec.ts";
import { ConnectionPool, type PoolContext } from "./connection-pool.ts";
import type { Host, PendingConnection, UpstreamRequester } from "./host.ts";
import { http1Codec } from "./http1-codec.ts";
import type { Http1Connection } from "./http1-connection.ts";
import { type Http2Connection, http2Codec } from "./http2-connection.ts";
import { type TcpConnection, tcpCodec } from "./tcp-connection.ts";

/** A host makes a pool on first use, because most hosts of a large cluster may never get a request. */
export class PooledHost implements Host {
  private http1: ConnectionPool<Http1Connection> | undefined = undefined;
  private http2: ConnectionPool<Http2Connection> | undefined = undefined;
  private tunnels: ConnectionPool<TcpConnection> | undefined = undefined;
  private removed = false;

  constructor(
    public endpoint: EndpointConfig,
    private readonly context: PoolContext,
  ) {}

  get address(): Address {
    return this.endpoint.address;
  }

  open(_head: RequestHead, downstream: Protocol, requester: UpstreamRequester): PendingConnection | undefined {
    const { version } = this.context.config.protocol;
    if ((version === "downstream" ? downstream : version) === "HTTP/2") {
      this.http2 ??= this.createPool(http2Codec, "h2");
      return this.http2.open(requester);
    }
    this.http1 ??= this.createPool(http1Codec, "http/1.1");
    return this.http1.open(requester);
  }

  openTunnel(requester: UpstreamRequester): PendingConnection | undefined {
    this.tunnels ??= this.createPool(tcpCodec);
    return this.tunnels.open(requester);
  }

  /** Keeps the connections that the cluster's new config could have made, and drains the others. */
  adapt({ protocol: previous, tls }: ClusterConfig): void {
    if (tls?.fingerprint !== this.context.config.tls?.fingerprint) {
      this.drainPools();
      this.http1 = this.http2 = this.tunnels = undefined;
    }
    const { version, http2, maxHttp1HeaderBytes } = this.context.config.protocol;
    if (this.http1 && (version === "HTTP/2" || maxHttp1HeaderBytes !== previous.maxHttp1HeaderBytes)) {
      this.http1.drain();
      this.http1 = undefined;
    }
    if (this.http2 && (version === "HTTP/1.1" || !isDeepStrictEqual(http2, previous.http2))) {
      this.http2.drain();
      this.http2 = undefined;
    }
    this.http1?.review();
    this.http2?.review();
  }

  drain(): void {
    this.removed = true;
    this.drainPools();
  }

  private drainPools(): void {
    this.http1?.drain();
    this.http2?.drain();
    this.tunnels?.drain();
  }

  private createPool<Connection extends UpstreamConnection>(
    codec: Codec<Connection>,
    protocol?: string,
  ): ConnectionPool<Connection> {
    const pool = new ConnectionPool(this.address, codec, this.context, protocol);
    if (this.removed) pool.drain();
    return pool;
  }
}
