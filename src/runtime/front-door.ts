import type { Requester, Responder } from "../http/exchange.ts";
import type { RequestHead } from "../http/head.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { ConnectionInfo, Protocol } from "../http/stream-info.ts";
import type { FilterChainConfig } from "../resources/filter-chain.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import type { ClusterLookup } from "../router/router-host.ts";
import type { HttpStats, ListenerStats, TcpStats } from "../telemetry/stats/downstream-stats.ts";
import type { TlsServer } from "../tls/tls-server.ts";

/** The engine, as a front door sees it. It outlives config updates, and each request gets the newest config. */
export interface HttpService {
  readonly settings: HttpSettings;
  readonly stats?: HttpStats;
  /** False while RDS has supplied no table. */
  readonly hasRoutes?: boolean;
  /** Starts one exchange. The front door then sends the request to the responder. */
  open(requester: Requester, protocol: Protocol, connection: ConnectionInfo): Responder;
  /** Answers a request that the codec will not pass on, in the form that the config gives to local replies. */
  refuse(
    requester: Requester,
    protocol: Protocol,
    connection: ConnectionInfo,
    reply: LocalReply,
    head?: RequestHead,
  ): void;
}

/** One filter chain, with what it refers to. */
export interface ChainService {
  readonly config: FilterChainConfig;
  readonly tls: TlsServer | undefined;
  /** Absent unless the chain ends in a connection manager. */
  readonly http: HttpService | undefined;
  /** Absent unless the chain ends in a TCP proxy. */
  readonly tcpStats?: TcpStats;
}

export interface ListenerService {
  /** By the key of the chain. */
  readonly chains: ReadonlyMap<string, ChainService>;
  readonly clusters: ClusterLookup;
  readonly stats: ListenerStats;
  /** The overload manager's limit on the connections of all listeners. */
  readonly globalLimit: number | undefined;
}

/** The sockets behind listeners. */
export interface ListenerHost {
  readonly shuttingDown?: boolean;
  /** Announces the listeners of one update, so that they can trade addresses. The result is called at its end. */
  expect?(configs: readonly ListenerConfig[]): () => void;
  /** Rejects, with the reason, if the listener could not be served: its port is taken, say. */
  admit(config: ListenerConfig): Promise<void>;
  /**
   * Starts serving a warmed listener, or replaces the one of the same name. Resolves once it accepts connections.
   * Unless it rejects, `onUnused` is called when no further request can reach the service.
   */
  serve(config: ListenerConfig, service: ListenerService, onUnused?: () => void): Promise<void>;
  /** A listener has a new snapshot, or a subscription to it by name has been answered. */
  onChange?(name: string): void;
  /** Stops accepting for the listener, and drains it. */
  remove(name: string): void;
}
