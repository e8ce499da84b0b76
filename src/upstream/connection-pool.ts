import type { Socket } from "node:net";
import type { Address } from "../http/address.ts";
import { LOCAL_RESET, type Reset } from "../http/exchange.ts";
import type { Handshaker } from "../http/grpc-caller.ts";
import type { RoutePriority } from "../resources/circuit-breakers.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { Services } from "../telemetry/services.ts";
import type { ClusterStats } from "../telemetry/stats/cluster-stats.ts";
import { type CircuitBreaker, OVERFLOW, POOL_OVERFLOW } from "./circuit-breaker.ts";
import { statsOf } from "./cluster-readings.ts";
import type { ClusterTlsClients } from "./cluster-tls-clients.ts";
import type { Codec, UpstreamConnection, Waiter } from "./codec.ts";
import type { PendingConnection, UpstreamRequester } from "./host.ts";
import type { HostCounts } from "./host-counts.ts";
import { PoolMember } from "./pool-member.ts";

/** What the pools of one cluster share. */
export interface PoolContext {
  config: ClusterConfig;
  tls: ClusterTlsClients | undefined;
  state: "serving" | "draining" | "closed";
  readonly services: Services;
  /** The pools that have a connection, whether or not their host is still in the cluster. */
  readonly openPools: Set<{ review(): void; close(): void }>;
  /** Absent until the cluster has had traffic. */
  breakers?: Partial<Record<RoutePriority, CircuitBreaker>>;
  /** Absent until there is something to count. */
  stats?: ClusterStats;
}

/** Where a pool counts what it has in use. */
interface Accounts {
  readonly host: { activeRequests: number; connections: number };
  readonly counts: HostCounts;
  readonly breaker: CircuitBreaker;
}

/** The connections to one host in one protocol, and the requests that wait for them. */
export class ConnectionPool<Connection extends UpstreamConnection> {
  private readonly members = new Set<PoolMember<Connection>>();
  private readonly connecting = new Set<PoolMember<Connection>>();
  /** The last to be freed is the first to be used, so that spare connections go idle and close. */
  private readonly available: PoolMember<Connection>[] = [];
  private readonly waiters = new Set<Waiter<Connection>>();
  private readonly counts: ClusterStats["counts"];
  private lastStreamLimit = Infinity;
  private drained = false;
  /** The member that waiters are being given. One that ends at once makes room again, which must not recurse. */
  private serving: PoolMember<Connection> | undefined = undefined;

  constructor(
    public address: Address,
    readonly codec: Codec<Connection>,
    readonly context: PoolContext,
    private readonly accounts: Accounts,
    /** The ALPN name of what the codec speaks. */
    readonly protocol: string | undefined,
    /** Asked for each new connection. */
    readonly currentTls: () => Handshaker | undefined,
    /** The PROXY header that each connection begins with. */
    readonly preamble?: Buffer,
  ) {
    this.counts = statsOf(context).counts;
  }

  get keepsIdleConnections(): boolean {
    return !this.drained && this.context.state === "serving";
  }

  open(requester: UpstreamRequester): PendingConnection | undefined {
    return this.acquire(new RequestWaiter(requester));
  }

  acquire(waiter: Waiter<Connection>): PendingConnection | undefined {
    if (this.context.state === "closed") {
      waiter.onFailure(LOCAL_RESET);
      return undefined;
    }
    const member = this.available.at(-1);
    if (member) {
      this.lend(member, waiter);
      return undefined;
    }
    const { breaker } = this.accounts;
    const lacksPool = this.members.size === 0 && breaker.pools >= breaker.limits.pools;
    if (lacksPool || breaker.pendingRequests >= breaker.limits.pendingRequests) {
      this.counts[lacksPool ? "upstream_cx_pool_overflow" : "upstream_rq_pending_overflow"]++;
      waiter.onFailure(lacksPool ? POOL_OVERFLOW : OVERFLOW);
      return undefined;
    }
    breaker.pendingRequests++;
    this.counts.upstream_rq_pending_total++;
    this.counts.upstream_rq_pending_active++;
    this.accounts.counts.rq_pending_active++;
    this.waiters.add(waiter);
    this.dialForWaiters();
    return { cancel: (): void => void this.dequeue(waiter) };
  }

  drain(): void {
    this.drained = true;
    this.review();
  }

  /** Applies a change in the cluster's limits or state to the connections that exist. */
  review(): void {
    for (const member of this.members) member.review();
  }

  retire(): void {
    for (const member of [...this.members]) member.onRetired();
  }

  close(): void {
    this.failWaiters(LOCAL_RESET);
    for (const member of [...this.members]) member.close();
  }

  onReady(member: PoolMember<Connection>, streamLimit: number): void {
    this.connecting.delete(member);
    this.lastStreamLimit = streamLimit;
    this.onRoomChanged(member);
    this.dialForWaiters();
  }

  onRoomChanged(member: PoolMember<Connection>): void {
    this.updateAvailability(member);
    const { serving } = this;
    if (this.waiters.size === 0 || serving === member) return;
    this.serving = member;
    try {
      for (const waiter of this.waiters) {
        if (!member.hasRoom) break;
        this.dequeue(waiter);
        this.lend(member, waiter);
      }
    } finally {
      this.serving = serving;
    }
  }

  countRequests(change: number): void {
    this.accounts.host.activeRequests += change;
    this.counts.upstream_rq_active += change;
    if (!this.codec.raw) this.accounts.breaker.requests += change;
  }

  onClosed(member: PoolMember<Connection>, reason: Reset): void {
    this.members.delete(member);
    this.countConnections(-1);
    this.updateAvailability(member);
    if (this.members.size === 0) this.context.openPools.delete(this);
    // As in Envoy, one failed connection fails all who wait: the host is probably down, and a retry can go elsewhere.
    if (this.connecting.delete(member)) {
      this.counts.upstream_cx_connect_fail++;
      this.accounts.counts.cx_connect_fail++;
      if (reason.cause === "connection timeout") this.counts.upstream_cx_connect_timeout++;
      this.counts.upstream_rq_pending_failure_eject += this.waiters.size;
      this.failWaiters(reason);
    } else if (this.waiters.size > 0) this.dialForWaiters();
  }

  private lend(member: PoolMember<Connection>, waiter: Waiter<Connection>): void {
    const { breaker } = this.accounts;
    if (breaker.requests >= breaker.limits.requests && !this.codec.raw) {
      this.counts.upstream_rq_active_overflow++;
      waiter.onFailure(OVERFLOW);
      return;
    }
    this.accounts.counts.rq_total++;
    const connection = member.take();
    this.counts.upstream_rq_total++;
    this.updateAvailability(member);
    waiter.onConnection(connection, member.socket);
  }

  private updateAvailability(member: PoolMember<Connection>): void {
    const { hasRoom } = member;
    if (hasRoom === member.listed) return;
    member.listed = hasRoom;
    if (hasRoom) this.available.push(member);
    else if (this.available.at(-1) === member) this.available.pop();
    else this.available.splice(this.available.indexOf(member), 1);
  }

  private dialForWaiters(): void {
    const { config, openPools } = this.context;
    const expected = Math.min(
      this.codec.streamLimit(config),
      this.lastStreamLimit,
      config.protocol.maxRequestsPerConnection,
    );
    while (this.connecting.size * expected < this.waiters.size) {
      if (!this.mayDial) {
        this.counts.upstream_cx_overflow++;
        return;
      }
      const member = new PoolMember(this);
      this.members.add(member);
      this.accounts.counts.cx_total++;
      this.countConnections(1);
      this.connecting.add(member);
      openPools.add(this);
    }
  }

  /** As in Envoy, a pool may always have one connection, or its requests would wait on other hosts' traffic. */
  private get mayDial(): boolean {
    const { host, breaker } = this.accounts;
    const { connections, connectionsPerHost } = breaker.limits;
    return this.members.size === 0 || (breaker.connections < connections && host.connections < connectionsPerHost);
  }

  /** Follows a change in the members. A pool counts while it has any. */
  private countConnections(change: 1 | -1): void {
    const { host, breaker } = this.accounts;
    host.connections += change;
    breaker.connections += change;
    this.counts.upstream_cx_active += change;
    this.counts[change > 0 ? "upstream_cx_total" : "upstream_cx_destroy"]++;
    if (change > 0 && this.protocol === "h2") this.counts.upstream_cx_http2_total++;
    if (change > 0 && this.protocol === "http/1.1") this.counts.upstream_cx_http1_total++;
    if (this.members.size === Math.max(0, change)) breaker.pools += change;
  }

  private dequeue(waiter: Waiter<Connection>): boolean {
    const waited = this.waiters.delete(waiter);
    if (!waited) return false;
    this.accounts.breaker.pendingRequests--;
    this.counts.upstream_rq_pending_active--;
    this.accounts.counts.rq_pending_active--;
    return true;
  }

  private failWaiters(reason: Reset): void {
    // A failure may start a retry, which must wait for a connection of its own.
    for (const waiter of [...this.waiters]) if (this.dequeue(waiter)) waiter.onFailure(reason);
  }
}

class RequestWaiter implements Waiter<UpstreamConnection> {
  constructor(private readonly requester: UpstreamRequester) {}

  onConnection(connection: UpstreamConnection, socket?: Socket): void {
    this.requester.onConnected(connection.start(this.requester), socket);
  }

  onFailure(reason: Reset): void {
    this.requester.reset(reason);
  }
}
