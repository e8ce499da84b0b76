import type { Socket } from "node:net";
import type { Requester, Reset, Responder } from "../http/exchange.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { Services } from "../telemetry/services.ts";
import type { PendingConnection } from "./host.ts";

/** One version of HTTP, spoken over sockets that a pool has dialled. */
export interface Codec<Connection extends UpstreamConnection> {
  /** Its connections differ in version, so an exchange cannot move from one to another. */
  readonly mixed?: boolean;
  /** How many exchanges a connection may carry at once, unless its peer allows fewer. */
  streamLimit(config: ClusterConfig): number;
  /** Its exchanges are not HTTP requests, so no limit on requests applies. */
  readonly raw?: true;
  attach(socket: Socket, owner: ConnectionOwner<Connection>): Connection;
}

export interface UpstreamConnection {
  /** Each exchange leads to one `onExchangeDone`, unless the connection closes first. */
  start(requester: Requester): Responder;
  /** Resets any exchange in flight. */
  close(): void;
}

/** The pool, as one connection sees it. No method may be called before `attach` has returned. */
export interface ConnectionOwner<Connection> {
  readonly config: ClusterConfig;
  readonly services: Services;
  /** The connection can carry this many exchanges at once. The first call says that it is ready. */
  onStreamLimit(limit: number): void;
  onExchangeDone(): void;
  /** The connection can finish its exchanges but start no more. */
  onRetired(): void;
  /** The reason goes to waiting requests if the connection never became ready. */
  onClosed(reason: Reset): void;
  /** Finds another connection for a request that this one never wrote. */
  acquire(waiter: Waiter<Connection>): PendingConnection | undefined;
}

export interface Waiter<Connection> {
  /** The waiter has the use of one exchange on the connection. */
  onConnection(connection: Connection, socket?: Socket): void;
  onFailure(reason: Reset): void;
}

export const CONNECTION_TERMINATION: Reset = Object.freeze({ cause: "connection termination" });
export const PROTOCOL_ERROR: Reset = Object.freeze({ cause: "protocol error" });
