import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import { LOCAL_RESET, type Reset } from "../http/exchange.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { CONNECTION_TERMINATION, type ConnectionOwner, type UpstreamConnection, type Waiter } from "./codec.ts";
import type { ConnectionPool } from "./connection-pool.ts";
import { dial } from "./dial.ts";
import type { PendingConnection } from "./host.ts";

const CONNECTION_TIMEOUT: Reset = Object.freeze({ cause: "connection timeout" });

/** Well short of the point where HTTP/2 runs out of stream ids. */
const MOST_REQUESTS = 2 ** 29;

/** The life of one pooled connection, from dialling to closing. */
export class PoolMember<Connection extends UpstreamConnection> implements ConnectionOwner<Connection> {
  /** Whether the pool has it among the available connections. */
  listed = false;
  private state: "connecting" | "ready" | "retired" | "closed" = "connecting";
  readonly socket: Socket;
  private connection: Connection | undefined = undefined;
  private streamLimit = 0;
  private active = 0;
  private served = 0;
  private idleSince = 0;
  private readonly dialledAt: number;
  /** The connect timeout, and later the idle timeout. */
  private timer: Timer | undefined;
  private ageTimer: Timer | undefined = undefined;

  constructor(private readonly pool: ConnectionPool<Connection>) {
    this.dialledAt = this.services.clock.monotonic();
    this.timer = pool.context.services.clock.after(this.config.connectTimeoutMs, () => this.close(CONNECTION_TIMEOUT));
    this.socket = dial(
      {
        address: pool.address,
        source: this.config.source,
        tls: pool.currentTls(),
        protocol: pool.protocol,
        preamble: pool.preamble,
      },
      (socket) => this.attach(socket),
      (reason) => this.close(reason),
    );
    if (pool.context.services.keepAlive !== undefined) this.socket.unref();
    const keepaliveMs = this.config.protection?.keepaliveMs;
    if (keepaliveMs !== undefined) this.socket.setKeepAlive(true, keepaliveMs);
  }

  get config(): ClusterConfig {
    return this.pool.context.config;
  }

  get services(): Services {
    return this.pool.context.services;
  }

  get hasRoom(): boolean {
    return this.state === "ready" && this.active < this.streamLimit && !this.spent;
  }

  take(): Connection {
    this.active++;
    this.pool.countRequests(1);
    this.served++;
    return this.connection as Connection;
  }

  review(): void {
    if (this.state === "connecting" || this.state === "closed") return;
    this.stopTimer();
    if (this.spent) this.onRetired();
    else this.closeIfIdle();
  }

  close(reason: Reset = LOCAL_RESET): void {
    if (this.state === "closed") return;
    this.onClosed(reason);
    if (this.connection) this.connection.close();
    else this.socket.destroy();
  }

  onStreamLimit(limit: number): void {
    // A peer that allows no streams would otherwise have us dial it without end.
    this.streamLimit = Math.max(1, Math.min(limit, this.pool.codec.streamLimit(this.config)));
    if (this.state !== "connecting") {
      this.pool.onRoomChanged(this);
      return;
    }
    this.state = "ready";
    this.pool.context.stats?.connectTime.record(this.ageMs);
    this.stopTimer();
    const { maxConnectionDurationMs } = this.config.protocol;
    if (maxConnectionDurationMs < Infinity) {
      this.ageTimer = this.pool.context.services.clock.after(maxConnectionDurationMs, () => this.onRetired());
    }
    this.pool.onReady(this, this.streamLimit);
    this.noteActivity();
  }

  onExchangeDone(): void {
    this.active--;
    if (this.state !== "closed") this.pool.countRequests(-1);
    this.pool.onRoomChanged(this);
    this.noteActivity();
  }

  onRetired(): void {
    if (this.state !== "ready") return;
    this.state = "retired";
    this.pool.onRoomChanged(this);
    this.closeIfIdle();
  }

  onClosed(reason: Reset): void {
    if (this.state === "closed") return;
    this.state = "closed";
    this.pool.context.stats?.connectionLength.record(this.ageMs);
    this.pool.countRequests(-this.active);
    this.stopTimer();
    this.ageTimer?.cancel();
    this.pool.onClosed(this, reason);
  }

  acquire(waiter: Waiter<Connection>): PendingConnection | undefined {
    if (!this.pool.codec.mixed) return this.pool.acquire(waiter);
    waiter.onFailure(CONNECTION_TERMINATION);
    return undefined;
  }

  private get ageMs(): number {
    return Math.floor(this.services.clock.monotonic() - this.dialledAt);
  }

  private get spent(): boolean {
    return this.served >= Math.min(this.config.protocol.maxRequestsPerConnection, MOST_REQUESTS);
  }

  private attach(socket: Socket): void {
    if (this.state === "closed") return;
    try {
      this.connection = this.pool.codec.attach(socket, this);
    } catch (error) {
      this.close({ cause: "local connection failure", detail: messageOf(error) });
    }
  }

  private noteActivity(): void {
    this.idleSince = this.pool.context.services.clock.monotonic();
    this.closeIfIdle();
  }

  /** The timer is left to run while the connection is busy, which saves setting one for each request. */
  private closeIfIdle(): void {
    if (this.active > 0 || this.state === "closed") return;
    if (!this.hasRoom || !this.pool.keepsIdleConnections) {
      this.close();
      return;
    }
    if (this.timer) return;
    const { clock } = this.pool.context.services;
    const remaining = this.idleSince + this.config.protocol.idleTimeoutMs - clock.monotonic();
    if (remaining <= 0) this.close();
    else if (remaining < Infinity) {
      this.timer = clock.after(remaining, () => {
        this.timer = undefined;
        this.closeIfIdle();
      });
    }
  }

  private stopTimer(): void {
    this.timer?.cancel();
    this.timer = undefined;
  }
}
