import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import type { Reset } from "../http/exchange.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { AttemptRecord } from "../http/stream-record.ts";
import { localAddressOf } from "../http1/socket-reader.ts";
import type { TcpDestination, TcpProxyConfig } from "../resources/tcp-proxy.ts";
import type { ClusterLookup } from "../router/router-host.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import type { TcpStats } from "../telemetry/stats/downstream-stats.ts";
import type { Host, PendingConnection } from "../upstream/host.ts";
import type { PickContext } from "../upstream/load-balancer.ts";
import type { ConnectionLog } from "./connection-log.ts";
import type { DownstreamConnection } from "./downstream-codec.ts";
import { TcpRelay } from "./tcp-relay.ts";

export interface TcpContext {
  readonly clusters: ClusterLookup;
  readonly services: Services;
  readonly stats: TcpStats;
  readonly log?: ConnectionLog | undefined;
}

export function proxyTcp(
  socket: Socket,
  info: ConnectionInfo,
  config: TcpProxyConfig,
  context: TcpContext,
): DownstreamConnection {
  return new TcpSession(socket, info, config, context);
}

function drawDestination({ destinations, totalWeight }: TcpProxyConfig, services: Services): TcpDestination {
  let left = destinations.length > 1 ? Math.floor(services.random() * totalWeight) : 0;
  return destinations.find(({ weight }) => {
    left -= weight;
    return left < 0;
  }) as TcpDestination;
}

/** As in Envoy, a TCP client does not queue for a connection. */
function isAtConnectionLimit(host: Host): boolean {
  const { connections, limits } = host.breaker("DEFAULT");
  return connections >= limits.connections;
}

/** One client's connection: finds it an upstream, and limits its life. */
class TcpSession implements DownstreamConnection {
  private readonly destination: TcpDestination;
  private attempts = 0;
  private pending: PendingConnection | undefined = undefined;
  private attempt: AttemptRecord | undefined = undefined;
  private relay: TcpRelay | undefined = undefined;
  private lastActive = 0;
  private idleTimer: Timer | undefined = undefined;
  private ageTimer: Timer | undefined = undefined;
  private retryTimer: Timer | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    private readonly info: ConnectionInfo,
    private readonly config: TcpProxyConfig,
    private readonly context: TcpContext,
  ) {
    const { services } = context;
    this.destination = drawDestination(config, services);
    context.stats.counts.downstream_cx_total++;
    socket.allowHalfOpen = true;
    socket.pause().on("error", () => {});
    socket.once("close", () => this.relay ?? this.onClosed());
    if (config.maxDurationMs < Infinity)
      this.ageTimer = services.clock.after(config.maxDurationMs, () => this.expire());
    this.onActivity();
    this.watchIdleness();
    this.connect();
  }

  /** Raw bytes have no point at which it is safe to stop, so the connection stays until its listener cuts it. */
  drain(): void {}

  onActivity(): void {
    this.lastActive = this.context.services.clock.monotonic();
  }

  onRelayed(fromClient: boolean, length: number): void {
    const { counts } = this.context.stats;
    if (fromClient) counts.downstream_cx_rx_bytes_total += length;
    else counts.downstream_cx_tx_bytes_total += length;
  }

  onClosed(): void {
    this.pending?.cancel();
    this.idleTimer?.cancel();
    this.ageTimer?.cancel();
    this.retryTimer?.cancel();
  }

  private connect(): void {
    this.attempts++;
    try {
      const { log, clusters } = this.context;
      const { cluster } = this.destination;
      const upstream = clusters.get(cluster)?.upstream;
      if (log !== undefined && upstream !== undefined) log.cluster = cluster;
      const host = upstream?.pickHost(this.pickContext());
      if (host === undefined || isAtConnectionLimit(host)) {
        if (upstream === undefined) this.context.stats.counts.downstream_cx_no_route++;
        else upstream.stats.counts[host === undefined ? "upstream_cx_none_healthy" : "upstream_cx_overflow"]++;
        log?.flags.push(upstream === undefined ? "NC" : host === undefined ? "UH" : "UO");
        this.close();
      } else {
        this.attempt = log?.startAttempt(cluster, host);
        this.pending = host.openSocket(this.info, {
          onSocket: (socket) => this.onConnected(host, socket),
          onFailure: (reason) => this.onFailure(host, reason),
        });
      }
    } catch (error) {
      this.context.services.log.error(`a TCP connection failed: ${messageOf(error)}`);
      this.close();
    }
  }

  private pickContext(): PickContext {
    return {
      connection: this.info,
      metadataMatch: this.destination.metadataMatch,
      hash: () => this.config.hash?.(this.info),
      avoidedPriorities: [],
      repicks: 0,
      rejects: () => false,
      onPrioritiesExhausted: (): void => {},
    };
  }

  private onConnected(host: Host, upstream: Socket): void {
    host.monitor?.onConnected(true);
    this.attempt?.noteConnected(localAddressOf(upstream));
    this.pending = undefined;
    if (this.socket.destroyed) upstream.destroy();
    else this.relay = new TcpRelay(this.socket, upstream, this.context.services, this);
    this.onActivity();
  }

  private onFailure(host: Host, { cause, detail }: Reset): void {
    this.attempt?.noteFailure(cause, detail);
    this.attempt?.end();
    this.pending = undefined;
    const hostFailed = cause !== "overflow" && cause !== "local reset";
    if (hostFailed) host.monitor?.onLocalFailure();
    this.context.log?.flags.push(cause === "overflow" ? "UO" : "UF");
    if (hostFailed && this.attempts >= this.config.maxConnectAttempts) this.context.log?.flags.push("URX");
    if (!hostFailed || this.attempts >= this.config.maxConnectAttempts) this.close();
    else this.retryTimer = this.context.services.clock.after(0, () => this.connect());
  }

  /** The timer is left to run while bytes flow, which saves setting one for each chunk. */
  private watchIdleness(): void {
    const { clock } = this.context.services;
    const remaining = this.lastActive + this.config.idleTimeoutMs - clock.monotonic();
    if (remaining <= 0) this.context.stats.counts.idle_timeout++;
    if (remaining <= 0) this.close();
    else if (remaining < Infinity) this.idleTimer = clock.after(remaining, () => this.watchIdleness());
  }

  private expire(): void {
    const { log } = this.context;
    log?.flags.push("DT");
    if (log !== undefined) log.terminationDetails = "max_duration_reached";
    this.close();
  }

  private close(): void {
    if (this.relay) this.relay.close();
    else this.socket.destroy();
  }
}
