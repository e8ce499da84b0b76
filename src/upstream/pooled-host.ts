import { isDeepStrictEqual } from "node:util";
import type { Address } from "../http/address.ts";
import type { RequestHead } from "../http/head.ts";
import type { Protocol } from "../http/stream-info.ts";
import type { RoutePriority } from "../resources/circuit-breakers.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { EndpointConfig, Health } from "../resources/endpoints.ts";
import { breakerOf, type CircuitBreaker } from "./circuit-breaker.ts";
import type { Codec, UpstreamConnection } from "./codec.ts";
import { ConnectionPool, type PoolContext } from "./connection-pool.ts";
import type { HostMonitor } from "./health/host-monitor.ts";
import type { Host, PendingConnection, UpstreamRequester } from "./host.ts";
import { http1Codec } from "./http1-codec.ts";
import type { Http1Connection } from "./http1-connection.ts";
import { type Http2Connection, http2Codec } from "./http2-connection.ts";
import { type TcpConnection, tcpCodec } from "./tcp-connection.ts";

/** A host makes a pool on first use, because most hosts of a large cluster may never get a request. */
export class PooledHost implements Host {
  activeRequests = 0;
  connections = 0;
  healthySince: number;
  monitor: HostMonitor | undefined = undefined;
  /** Holds the pools of routes with high priority. */
  private high: PooledHost | undefined = undefined;
  private http1: ConnectionPool<Http1Connection> | undefined = undefined;
  private http2: ConnectionPool<Http2Connection> | undefined = undefined;
  private tunnels: ConnectionPool<TcpConnection> | undefined = undefined;
  private removed = false;

  constructor(
    public endpoint: EndpointConfig,
    private readonly context: PoolContext,
    /** The host whose `high` this is. */
    private readonly main?: PooledHost,
  ) {
    this.healthySince = context.services.clock.monotonic();
  }

  get health(): Health {
    return this.monitor === undefined ? this.endpoint.health : this.monitor.health(this.endpoint.health);
  }

  get address(): Address {
    return this.endpoint.address;
  }

  breaker(priority: RoutePriority): CircuitBreaker {
    return breakerOf(this.context, priority);
  }

  open(head: RequestHead, downstream: Protocol, requester: UpstreamRequester): PendingConnection | undefined {
    if (requester.priority === "HIGH" && !this.main) return this.highPriority().open(head, downstream, requester);
    const { version } = this.context.config.protocol;
    if ((version === "downstream" ? downstream : version) === "HTTP/2") {
      this.http2 ??= this.createPool(http2Codec, "h2");
      return this.http2.open(requester);
    }
    this.http1 ??= this.createPool(http1Codec, "http/1.1");
    return this.http1.open(requester);
  }

  openTunnel(requester: UpstreamRequester): PendingConnection | undefined {
    if (requester.priority === "HIGH" && !this.main) return this.highPriority().openTunnel(requester);
    this.tunnels ??= this.createPool(tcpCodec);
    return this.tunnels.open(requester);
  }

  /** Keeps the connections that the cluster's new config could have made, and drains the others. */
  adapt(before: ClusterConfig): void {
    const { protocol: previous, tls } = before;
    this.high?.adapt(before);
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

  /** Lets the open connections finish their exchanges, and gives them no more. */
  retireConnections(): void {
    for (const pool of this.pools()) pool.retire();
    this.high?.retireConnections();
  }

  closeConnections(): void {
    for (const pool of this.pools()) pool.close();
    this.high?.closeConnections();
  }

  drain(): void {
    this.removed = true;
    this.high?.drain();
    this.drainPools();
  }

  private highPriority(): PooledHost {
    this.high ??= new PooledHost(this.endpoint, this.context, this);
    this.high.removed = this.removed;
    return this.high;
  }

  private pools(): Pick<ConnectionPool<UpstreamConnection>, "drain" | "retire" | "close">[] {
    return [this.http1, this.http2, this.tunnels].filter((pool) => pool !== undefined);
  }

  private drainPools(): void {
    for (const pool of this.pools()) pool.drain();
  }

  private createPool<Connection extends UpstreamConnection>(
    codec: Codec<Connection>,
    protocol?: string,
  ): ConnectionPool<Connection> {
    const accounts = { host: this.main ?? this, breaker: this.breaker(this.main ? "HIGH" : "DEFAULT") };
    const pool = new ConnectionPool(this.address, codec, this.context, accounts, protocol);
    if (this.removed) pool.drain();
    return pool;
  }
}
