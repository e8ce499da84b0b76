import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import type { Reset } from "../http/exchange.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { TcpDestination, TcpProxyConfig } from "../resources/tcp-proxy.ts";
import type { ClusterLookup } from "../router/router-host.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import type { Host, PendingConnection } from "../upstream/host.ts";
import type { PickContext } from "../upstream/load-balancer.ts";
import type { DownstreamConnection } from "./downstream-codec.ts";
import { TcpRelay } from "./tcp-relay.ts";

export interface TcpContext {
  readonly clusters: ClusterLookup;
  readonly services: Services;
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
    socket.allowHalfOpen = true;
    socket.pause().on("error", () => {});
    socket.once("close", () => this.relay ?? this.onClosed());
    if (config.maxDurationMs < Infinity) this.ageTimer = services.clock.after(config.maxDurationMs, () => this.close());
    this.onActivity();
    this.watchIdleness();
    this.connect();
  }

  /** Raw bytes have no point at which it is safe to stop, so the connection stays until its listener cuts it. */
  drain(): void {}

  onActivity(): void {
    this.lastActive = this.context.services.clock.monotonic();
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
      const host = this.context.clusters.get(this.destination.cluster)?.upstream?.pickHost(this.pickContext());
      if (host === undefined || isAtConnectionLimit(host)) this.close();
      else {
        this.pending = host.openSocket(this.info, {
          onSocket: (upstream) => this.onConnected(host, upstream),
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
    this.pending = undefined;
    if (this.socket.destroyed) upstream.destroy();
    else this.relay = new TcpRelay(this.socket, upstream, this.context.services, this);
    this.onActivity();
  }

  private onFailure(host: Host, { cause }: Reset): void {
    this.pending = undefined;
    const hostFailed = cause !== "overflow" && cause !== "local reset";
    if (hostFailed) host.monitor?.onLocalFailure();
    if (!hostFailed || this.attempts >= this.config.maxConnectAttempts) this.close();
    else this.retryTimer = this.context.services.clock.after(0, () => this.connect());
  }

  /** The timer is left to run while bytes flow, which saves setting one for each chunk. */
  private watchIdleness(): void {
    const { clock } = this.context.services;
    const remaining = this.lastActive + this.config.idleTimeoutMs - clock.monotonic();
    if (remaining <= 0) this.close();
    else if (remaining < Infinity) this.idleTimer = clock.after(remaining, () => this.watchIdleness());
  }

  private close(): void {
    if (this.relay) this.relay.close();
    else this.socket.destroy();
  }
}
