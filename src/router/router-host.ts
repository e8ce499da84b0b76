import type { Timer } from "../http/clock.ts";
import type { MessageSink } from "../http/exchange.ts";
import type { ResponseHead } from "../http/head.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { Valve } from "../http/valve.ts";
import type { ClusterRequest, PendingCall } from "../registry/cluster-call.ts";
import type { FilterPlan } from "../registry/filter-chain.ts";
import type { Overrides } from "../resources/overrides.ts";
import type { Destination, Route } from "../resources/route.ts";
import type { RouterConfig } from "../resources/router-config.ts";
import type { Services } from "../telemetry/services.ts";
import type { HttpStats } from "../telemetry/stats/downstream-stats.ts";
import type { Cluster } from "../upstream/cluster.ts";

export interface AttemptChain {
  planFor(overrides: Overrides): FilterPlan;
}

export interface RoutableCluster {
  /** Absent until the cluster has warmed. */
  readonly upstream: Cluster | undefined;
  /** The cluster's own attempt filters, which replace the router's. */
  readonly attemptChain: AttemptChain | undefined;
}

export interface ClusterLookup {
  get(name: string): RoutableCluster | undefined;
  /** Clusters are subscribed to one by one, so an unknown one may yet be had. */
  readonly byName?: boolean;
  /** Subscribes to a cluster that no route names. Gives undefined, and never calls back, if there is no wait. */
  summon?(name: string, done: () => void): Timer | undefined;
  /** Names the resource for lack of which a cluster has no hosts. */
  whyUnusable?(name: string): string | undefined;
}

/** The request that a router forwards. */
export interface RouterHost {
  readonly stats: HttpStats;
  readonly stream: StreamInfo;
  readonly services: Services;
  readonly clusters: ClusterLookup;
  readonly selection: Readonly<{ route: Route; destination: Destination | undefined }> | undefined;
  /** Absent when the request chain does not end in the router. */
  readonly routerConfig: RouterConfig | undefined;
  readonly attemptChain: AttemptChain | undefined;
  readonly bufferLimit: number;
  readonly requestValve: Valve;
  readonly responseValve: Valve;
  /** Counts a chunk of a body. False if memory is too short to go on. */
  hasRoomFor(chunk: Buffer, end: boolean): boolean;
  startCall(request: ClusterRequest): PendingCall;
  inform(head: ResponseHead): void;
  /** Commits to an upstream's response, and gives the place to send it. */
  beginResponse(head: ResponseHead): MessageSink<ResponseHead>;
  /** Cuts the response short instead, if its head has gone to the client. */
  reply(reply: LocalReply): void;
  /** Ends this request alone after an unexpected throw. */
  fail(error: unknown): void;
}
