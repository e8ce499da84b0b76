import type { Placement } from "../registry/filter.ts";
import type { FilterConfig } from "../registry/filter-registry.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import type { RouteTable } from "../resources/route-table.ts";
import type { RouterConfig } from "../resources/router-config.ts";
import type { Resource } from "../xds/resource.ts";
import type { ChainLayout } from "./chain-layout.ts";
import type { ClusterLease, ClusterSet } from "./cluster-set.ts";
import { LiveChain } from "./live-chain.ts";
import { LiveRoutes } from "./live-routes.ts";
import { overrideWarnings } from "./override-warnings.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** Everything that a request needs from its listener. A request keeps the one it started with. */
export interface Snapshot {
  readonly listener: ListenerConfig;
  readonly routes: RouteTable | undefined;
  readonly lease: ClusterLease;
  readonly requestChain: ChainLayout;
  /** Absent when the chain does not end in the router. */
  readonly router: RouterConfig | undefined;
  readonly attemptChain: ChainLayout | undefined;
}

/** Turns one version of a listener into snapshots: the first when it has warmed, then one for each update. */
export class ListenerResolver {
  snapshot: Snapshot | undefined = undefined;
  private readonly owner: string;
  private readonly routes: LiveRoutes;
  private readonly requestChain: LiveChain;
  private attemptChain: LiveChain | undefined = undefined;
  private warnings: ReadonlySet<string> = new Set();
  private onSnapshot: ((snapshot: Snapshot) => void) | undefined = undefined;

  constructor(
    readonly resource: Resource<ListenerConfig>,
    replaces: Snapshot | undefined,
    private readonly clusters: ClusterSet,
    private readonly context: ResolverContext,
  ) {
    const { name, http } = resource.value;
    this.owner = `Listener "${name}"`;
    this.routes = new LiveRoutes(http.routes, replaces?.routes, clusters, context, this.publish);
    this.requestChain = new LiveChain(http.filters, this.owner, context, this.publish);
  }

  start(onSnapshot: (snapshot: Snapshot) => void): void {
    this.onSnapshot = onSnapshot;
    this.publish();
  }

  discoveredFilters(placement: Placement): Iterable<Resource<FilterConfig>> {
    return (placement === "request" ? this.requestChain : this.attemptChain)?.discovered.values() ?? [];
  }

  cancel(): void {
    this.routes.cancel();
    this.requestChain.cancel();
    this.attemptChain?.cancel();
    this.routes.current?.lease.release();
    this.snapshot?.lease.release();
  }

  private readonly publish = (): void => {
    const requestChain = this.requestChain.layout;
    if (requestChain === undefined) return;
    const router = requestChain.terminal?.config as RouterConfig | undefined;
    this.followAttemptFilters(router);
    const routes = this.routes.current;
    if (routes === undefined || (this.attemptChain !== undefined && this.attemptChain.layout === undefined)) return;
    const replaced = this.snapshot;
    routes.lease.share();
    this.snapshot = Object.freeze({
      listener: this.resource.value,
      routes: routes.table,
      lease: routes.lease,
      requestChain,
      router,
      attemptChain: this.attemptChain?.layout,
    });
    this.warnOfOverrides(this.snapshot);
    this.onSnapshot?.(this.snapshot);
    replaced?.lease.release();
  };

  /** The router may itself come from ECDS, and bring another list of attempt filters with it. */
  private followAttemptFilters(router: RouterConfig | undefined): void {
    const list = router?.attemptFilters;
    const previous = this.attemptChain;
    if (list === previous?.list) return;
    this.attemptChain = list && new LiveChain(list, this.owner, this.context, this.publish);
    previous?.cancel();
  }

  private warnOfOverrides({ routes, requestChain, attemptChain }: Snapshot): void {
    if (routes === undefined) return;
    const ownChains = attemptChain === undefined ? [requestChain] : [requestChain, attemptChain];
    const clusterChains = (): ChainLayout[] =>
      [...routes.clusters].flatMap((name) => this.clusters.get(name)?.attemptChain ?? []);
    const warnings = new Set(overrideWarnings(routes, ownChains, clusterChains));
    for (const warning of warnings)
      if (!this.warnings.has(warning)) this.context.services.log.warn(`${this.owner}: ${warning}`);
    this.warnings = warnings;
  }
}
