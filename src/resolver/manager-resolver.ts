import type { Placement } from "../registry/filter.ts";
import type { FilterConfig } from "../registry/filter-registry.ts";
import type { ConnectionManagerConfig } from "../resources/http-connection-manager.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import type { RouteTable } from "../resources/route-table.ts";
import { Lifetime } from "../schema/lifetime.ts";
import { HttpStats, type ManagerStats, ResponseClasses } from "../telemetry/stats/downstream-stats.ts";
import { httpScope, listenerScope, within } from "../telemetry/stats/scope.ts";
import type { Resource } from "../xds/resource.ts";
import type { ChainLayout } from "./chain-layout.ts";
import type { ClusterLease, ClusterSet } from "./cluster-set.ts";
import { LivePipeline, type Pipeline } from "./live-pipeline.ts";
import { LiveRoutes } from "./live-routes.ts";
import { overrideWarnings } from "./override-warnings.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** Everything that a request needs from its listener. A request keeps the one it started with. */
export interface Snapshot {
  readonly listener: ListenerConfig;
  readonly http: ConnectionManagerConfig;
  readonly routes: RouteTable | undefined;
  /** Present if the routes came from RDS. */
  readonly routeResource?: Resource<RouteTable> | undefined;
  readonly lease: ClusterLease;
  readonly stats: ManagerStats;
  /** Keeps the state of every filter in the pipelines. */
  readonly lifetime: Lifetime;
  readonly pipeline: Pipeline;
  /** For the upgrade types that have filters of their own. */
  readonly upgradePipelines: ReadonlyMap<string, Pipeline>;
}

function holdFilters(pipelines: readonly Pipeline[]): Lifetime {
  const holder = new Lifetime();
  const chains = pipelines.flatMap(({ requestChain, attemptChain }) => [requestChain, attemptChain]);
  for (const held of new Set(chains.flatMap((chain) => chain?.lifetimes ?? []))) {
    held.share();
    holder.onEnd(() => held.release());
  }
  return holder;
}

/** Turns one connection manager into snapshots: the first when it has warmed, then one for each update. */
export class ManagerResolver {
  snapshot: Snapshot | undefined = undefined;
  private readonly owner: string;
  private readonly routes: LiveRoutes;
  private readonly stats: ManagerStats;
  private readonly statsHold = new Lifetime();
  private readonly pipeline: LivePipeline;
  private readonly upgradePipelines = new Map<string, LivePipeline>();
  private warnings: ReadonlySet<string> = new Set();
  private onSnapshot: ((snapshot: Snapshot) => void) | undefined = undefined;

  constructor(
    private readonly listener: ListenerConfig,
    private readonly http: ConnectionManagerConfig,
    replaces: Snapshot | undefined,
    private readonly clusters: ClusterSet,
    private readonly context: ResolverContext,
  ) {
    this.owner = `Listener "${listener.name}"`;
    const { stats } = context.services;
    const scope = httpScope(http.statPrefix);
    const { statName } = listener;
    this.stats = {
      http: stats.hold(scope, HttpStats, this.statsHold),
      ofListener:
        statName === undefined
          ? undefined
          : stats.hold(within(listenerScope(statName), scope), ResponseClasses, this.statsHold),
    };
    this.routes = new LiveRoutes(http.routes, this.owner, replaces?.routes, clusters, context, this.publish);
    this.pipeline = new LivePipeline(http.filters, this.owner, context, this.publish);
    for (const [type, { filters }] of http.upgrades) {
      if (filters !== undefined)
        this.upgradePipelines.set(type, new LivePipeline(filters, this.owner, context, this.publish));
    }
  }

  start(onSnapshot: (snapshot: Snapshot) => void): void {
    this.onSnapshot = onSnapshot;
    this.publish();
  }

  discoveredFilters(placement: Placement): Iterable<Resource<FilterConfig>> {
    return this.pipelines.flatMap((pipeline) => pipeline.discoveredFilters(placement));
  }

  /** The listener has been replaced or removed, so the control plane no longer looks after its filters. */
  retire(): void {
    for (const pipeline of this.pipelines) pipeline.retire();
  }

  cancel(): void {
    this.routes.cancel();
    this.statsHold.release();
    for (const pipeline of this.pipelines) pipeline.cancel();
    this.routes.current?.lease.release();
    this.snapshot?.lease.release();
    this.snapshot?.lifetime.release();
  }

  private get pipelines(): LivePipeline[] {
    return [this.pipeline, ...this.upgradePipelines.values()];
  }

  private readonly publish = (): void => {
    const pipeline = this.pipeline.resolve();
    const upgradePipelines = new Map<string, Pipeline>();
    for (const [type, live] of this.upgradePipelines) {
      const resolved = live.resolve();
      if (resolved !== undefined) upgradePipelines.set(type, resolved);
    }
    const routes = this.routes.current;
    if (routes === undefined || pipeline === undefined || upgradePipelines.size < this.upgradePipelines.size) return;
    const replaced = this.snapshot;
    routes.lease.share();
    this.snapshot = Object.freeze({
      listener: this.listener,
      http: this.http,
      routes: routes.table,
      routeResource: routes.resource,
      lease: routes.lease,
      stats: this.stats,
      lifetime: holdFilters([pipeline, ...upgradePipelines.values()]),
      pipeline,
      upgradePipelines,
    });
    this.warnOfOverrides(this.snapshot);
    this.onSnapshot?.(this.snapshot);
    replaced?.lease.release();
    replaced?.lifetime.release();
  };

  private warnOfOverrides({ routes, pipeline, upgradePipelines }: Snapshot): void {
    if (routes === undefined) return;
    const ownChains = [pipeline, ...upgradePipelines.values()].flatMap(({ requestChain, attemptChain }) =>
      attemptChain === undefined ? [requestChain] : [requestChain, attemptChain],
    );
    const clusterChains = (): ChainLayout[] =>
      [...routes.clusters].flatMap((name) => this.clusters.get(name)?.attemptChain ?? []);
    const warnings = new Set(overrideWarnings(routes, ownChains, clusterChains));
    for (const warning of warnings)
      if (!this.warnings.has(warning)) this.context.services.log.warn(`${this.owner}: ${warning}`);
    this.warnings = warnings;
  }
}
