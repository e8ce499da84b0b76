import type { Socket } from "node:net";
import type { Address } from "../http/address.ts";
import type { Requester, Reset, Responder } from "../http/exchange.ts";
import type { RequestHead } from "../http/head.ts";
import type { AlpnOverride, ConnectionInfo, Protocol } from "../http/stream-info.ts";
import type { RoutePriority } from "../resources/circuit-breakers.ts";
import type { EndpointConfig, Health } from "../resources/endpoints.ts";
import type { HostLoad } from "./balancing/host-load.ts";
import type { CircuitBreaker } from "./circuit-breaker.ts";
import type { HostMonitor } from "./health/host-monitor.ts";
import type { HostCounts } from "./host-counts.ts";

export interface UpstreamRequester extends Requester {
  /** Each priority has connections and circuit breakers of its own. */
  readonly priority?: RoutePriority;
  /** Whom a PROXY header names. */
  readonly client?: ConnectionInfo;
  readonly alpnOverride?: AlpnOverride;
  /** A connection is ready, perhaps before `open` has returned. The request's head is sent before this returns. */
  onConnected(responder: Responder, socket?: Socket): void;
}

export interface SocketWaiter {
  /** The socket counts as in use until it closes. */
  onSocket(socket: Socket): void;
  onFailure(reason: Reset): void;
}

export interface PendingConnection {
  cancel(): void;
}

/** One upstream server of one cluster, with its connections. */
export interface Host {
  readonly address: Address;
  readonly endpoint: EndpointConfig;
  readonly usesTls: boolean;
  /** The endpoint's health, lowered by health checks and outlier detection. */
  readonly health: Health;
  /** On the monotonic clock: when the host was made, or last went from failing its health checks to passing. */
  readonly healthySince: number;
  /** The exchanges and tunnels that have a connection. */
  readonly activeRequests: number;
  readonly connections: number;
  /** Absent until the host is first used. */
  readonly counts: HostCounts | undefined;
  /** How long an exchange may last once it has a connection. 0 for no limit. */
  readonly maxStreamMs: number;
  /** Present when the cluster balances by the load that hosts report. */
  readonly load: HostLoad | undefined;
  /** Present when the cluster has health checks or outlier detection. */
  readonly monitor: HostMonitor | undefined;
  /** The cluster's, which all of its hosts share. */
  breaker(priority: RoutePriority): CircuitBreaker;
  /** Leads to `onConnected` or to `reset`. Returns a handle only while the requester has to wait. */
  open(head: RequestHead, downstream: Protocol, requester: UpstreamRequester): PendingConnection | undefined;
  /** As `open`, but the responder is a TCP connection: it answers 200 itself, then carries raw bytes both ways. */
  openTunnel(requester: UpstreamRequester): PendingConnection | undefined;
  /** A new connection, for the waiter alone. */
  openSocket(client: ConnectionInfo, waiter: SocketWaiter): PendingConnection | undefined;
}

/** A host as it was at one moment. */
export type HostState = Pick<Host, "endpoint" | "health">;
