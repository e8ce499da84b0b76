import { isDeepStrictEqual } from "node:util";
import type { Address } from "../http/address.ts";
import type { CallerTls, Handshaker } from "../http/grpc-caller.ts";
import type { RequestHead } from "../http/head.ts";
import type { ConnectionInfo, Protocol } from "../http/stream-info.ts";
import type { RoutePriority } from "../resources/circuit-breakers.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import { proxyProtocolOfEndpoint, tlsOfEndpoint } from "../resources/cluster-tls.ts";
import type { EndpointConfig, Health } from "../resources/endpoints.ts";
import type { PeerNames } from "../tls/tls-client.ts";
import { alpnCodec, BOTH_PROTOCOLS } from "./alpn-codec.ts";
import { HostLoad } from "./balancing/host-load.ts";
import { CallerPools } from "./caller-pools.ts";
import { breakerOf, type CircuitBreaker } from "./circuit-breaker.ts";
import type { Codec, UpstreamConnection } from "./codec.ts";
import { ConnectionPool, type PoolContext } from "./connection-pool.ts";
import type { HostMonitor } from "./health/host-monitor.ts";
import type { Host, PendingConnection, SocketWaiter, UpstreamRequester } from "./host.ts";
import { HostCounts } from "./host-counts.ts";
import { http1Codec } from "./http1-codec.ts";
import type { Http1Connection } from "./http1-connection.ts";
import { type Http2Connection, http2Codec } from "./http2-connection.ts";
import { preambleFor } from "./proxy-preamble.ts";
import { type TcpConnection, tcpCodec } from "./tcp-connection.ts";
import { VaryingPools } from "./varying-pools.ts";

/** A host makes a pool on first use, because most hosts of a large cluster may never get a request. */
export class PooledHost implements Host {
  activeRequests = 0;
  connections = 0;
  counts: HostCounts | undefined = undefined;
  healthySince: number;
  monitor: HostMonitor | undefined = undefined;
  /** Holds the pools of routes with high priority. */
  private high: PooledHost | undefined = undefined;
  private http1: ConnectionPool<Http1Connection> | undefined = undefined;
  private http2: ConnectionPool<Http2Connection> | undefined = undefined;
  private tunnels: ConnectionPool<TcpConnection> | undefined = undefined;
  /** In place of the three above, if the handshake depends on the endpoint or the request. */
  private varying: VaryingPools | undefined = undefined;
  private callers: CallerPools | undefined = undefined;
  private reported: HostLoad | undefined = undefined;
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

  get load(): HostLoad | undefined {
    const { policy } = this.context.config.balancing;
    if (policy.kind !== "reported_weights") return undefined;
    this.reported ??= new HostLoad(policy, this.context.services.clock);
    this.reported.policy = policy;
    return this.reported;
  }

  get usesTls(): boolean {
    const { tls } = this.context.config;
    return tls !== undefined && tlsOfEndpoint(tls, this.endpoint) !== undefined;
  }

  get maxStreamMs(): number {
    return this.context.config.protocol.maxStreamMs;
  }

  get address(): Address {
    return this.endpoint.address;
  }

  breaker(priority: RoutePriority): CircuitBreaker {
    return breakerOf(this.context, priority);
  }

  open(head: RequestHead, downstream: Protocol, requester: UpstreamRequester): PendingConnection | undefined {
    const { fakeUpstream } = this.context.services;
    if (fakeUpstream !== undefined)
      return void requester.onConnected(fakeUpstream(this.context.config.name, requester));
    if (requester.priority === "HIGH" && !this.main) return this.highPriority().open(head, downstream, requester);
    const { protocol, tls } = this.context.config;
    const caller = requester.client?.grpcCaller;
    if (caller?.tls && !(caller.tls.isFallback && tls && tlsOfEndpoint(tls, (this.main ?? this).endpoint))) {
      this.callers ??= new CallerPools((own) => this.createCallerPool(own));
      return this.callers.poolFor(caller.tls).open(requester);
    }
    const configured = protocol.version === "downstream" ? downstream : protocol.version;
    const version = caller === undefined ? configured : "HTTP/2";
    const override = tls?.allowsAlpnOverride ? requester.alpnOverride : undefined;
    const alpn = version === "HTTP/2" || version === "auto" ? override?.http2 : override?.http1;
    if (tls?.varies || alpn !== undefined) {
      const { client } = requester;
      if (version === "auto") return this.varyingPool(alpnCodec, BOTH_PROTOCOLS, head, client, alpn).open(requester);
      if (version === "HTTP/2") return this.varyingPool(http2Codec, "h2", head, client, alpn).open(requester);
      return this.varyingPool(http1Codec, "http/1.1", head, client, alpn).open(requester);
    }
    if (version === "HTTP/2") {
      this.http2 ??= this.createPool(http2Codec, "h2");
      return this.http2.open(requester);
    }
    this.http1 ??= this.createPool(http1Codec, "http/1.1");
    return this.http1.open(requester);
  }

  openTunnel(requester: UpstreamRequester): PendingConnection | undefined {
    if (requester.priority === "HIGH" && !this.main) return this.highPriority().openTunnel(requester);
    return this.tunnelPool(requester.client).open(requester);
  }

  openSocket(client: ConnectionInfo, waiter: SocketWaiter): PendingConnection | undefined {
    return this.tunnelPool(client).acquire({
      onConnection: (connection) => waiter.onSocket(connection.handOver()),
      onFailure: (reason) => waiter.onFailure(reason),
    });
  }

  /** Keeps the connections that the cluster's new config could have made, and drains the others. */
  adapt(before: ClusterConfig): void {
    const { protocol: previous, tls } = before;
    this.high?.adapt(before);
    if (tls?.fingerprint !== this.context.config.tls?.fingerprint) {
      this.drainPools();
      this.http1 = this.http2 = this.tunnels = this.varying = undefined;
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
    if (this.varying && !isDeepStrictEqual(this.context.config.protocol, previous)) this.varying.drain();
    if (!isDeepStrictEqual(this.context.config.protocol, previous)) this.callers?.drain();
    this.varying?.review();
    this.http1?.review();
    this.http2?.review();
  }

  /** New connections go to the endpoint's address, and open ones stay in use. */
  moveTo(endpoint: EndpointConfig): void {
    this.endpoint = endpoint;
    for (const pool of this.pools()) pool.address = endpoint.address;
    this.high?.moveTo(endpoint);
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

  private pools(): Pick<ConnectionPool<UpstreamConnection>, "address" | "drain" | "retire" | "close">[] {
    const keyed = [...(this.varying?.all() ?? []), ...(this.callers?.all() ?? [])];
    return [this.http1, this.http2, this.tunnels, ...keyed].filter((pool) => pool !== undefined);
  }

  private drainPools(): void {
    this.callers?.drain();
    for (const pool of this.pools()) pool.drain();
  }

  private tunnelPool(client: ConnectionInfo | undefined): ConnectionPool<TcpConnection> {
    if (this.context.config.tls?.varies) {
      return this.varyingPool(tcpCodec, undefined, undefined, client) as ConnectionPool<TcpConnection>;
    }
    this.tunnels ??= this.createPool(tcpCodec);
    return this.tunnels;
  }

  private varyingPool(
    codec: Codec<UpstreamConnection>,
    protocol?: string,
    head?: RequestHead,
    client?: ConnectionInfo,
    alpn?: string,
  ): ConnectionPool<UpstreamConnection> {
    const { endpoint } = this.main ?? this;
    this.varying ??= new VaryingPools(endpoint, this.context, this.createPool.bind(this));
    return this.varying.poolFor(endpoint, codec, protocol, head, client, alpn);
  }

  private createCallerPool(own: CallerTls): ConnectionPool<Http2Connection> {
    const { tls } = this.context.config;
    const proxyProtocol = tls && proxyProtocolOfEndpoint(tls, (this.main ?? this).endpoint);
    return this.createPool(http2Codec, "h2", undefined, proxyProtocol && preambleFor(proxyProtocol), own);
  }

  private createPool<Connection extends UpstreamConnection>(
    codec: Codec<Connection>,
    protocol?: string,
    names?: PeerNames,
    preamble?: Buffer,
    own?: CallerTls,
  ): ConnectionPool<Connection> {
    const host = this.main ?? this;
    host.counts ??= new HostCounts();
    const accounts = { host, counts: host.counts, breaker: this.breaker(this.main ? "HIGH" : "DEFAULT") };
    const tls = (): Handshaker | undefined => own ?? this.context.tls?.clientFor((this.main ?? this).endpoint, names);
    const pool = new ConnectionPool(this.address, codec, this.context, accounts, protocol, tls, preamble);
    if (this.removed) pool.drain();
    return pool;
  }
}
