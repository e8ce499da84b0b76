import type { RouteSource } from "../resources/http-connection-manager.ts";
import type { RouteTable } from "../resources/route-table.ts";
import { ConfigError } from "../schema/config-error.ts";
import type { Resource } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import type { ClusterLease, ClusterSet } from "./cluster-set.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** A route table whose clusters stay alive for as long as the lease is held. */
export interface LeasedRoutes {
  /** Absent when RDS has supplied none, and then no request has a route. */
  readonly table: RouteTable | undefined;
  /** Present if the table came from RDS. */
  readonly resource: Resource<RouteTable> | undefined;
  readonly lease: ClusterLease;
}

interface PendingRoutes {
  readonly routes: LeasedRoutes;
  wait: Watch | undefined;
}

const NO_CLUSTERS: ReadonlySet<string> = new Set();

/** Enforces `validate_clusters`, once the clusters have had the usual time to arrive. */
export async function requireClusters(
  table: RouteTable,
  owner: string,
  clusters: ClusterSet,
  error: (problem: string) => Error,
): Promise<void> {
  // A cluster that is subscribed to by name cannot be known before the table that names it is accepted.
  if (clusters.byName) return;
  const [unknown] = await new Promise<readonly string[]>((done) =>
    clusters.whenAt("known", [...table.clusters], owner, done),
  );
  if (unknown !== undefined) throw error(`a route names the unknown cluster "${unknown}", and validate_clusters is on`);
}

/** Follows one connection manager's route table, holding each version back until its new clusters have endpoints. */
export class LiveRoutes {
  /** Absent while the first version is warming. */
  current: LeasedRoutes | undefined = undefined;
  private pending: PendingRoutes | undefined = undefined;
  private readonly rds: Watch | undefined;
  private onChange: (() => void) | undefined = undefined;

  /** `served` is the table that this one replaces. `onChange` is not called before the constructor returns. */
  constructor(
    source: RouteSource,
    private readonly owner: string,
    private served: RouteTable | undefined,
    private readonly clusters: ClusterSet,
    private readonly context: ResolverContext,
    onChange: () => void,
  ) {
    if (source.kind === "inline") this.offer(source.table);
    else {
      const resource = { kind: "RouteConfiguration", name: source.name };
      this.rds = context.xdsFor(owner).watch(context.routeTableType, source.name, source.source, {
        admit: ({ value }) =>
          value.validateClusters
            ? requireClusters(
                value,
                owner,
                clusters,
                (problem) => new ConfigError(resource, ["virtual_hosts"], problem),
              )
            : undefined,
        onResource: (resource) => this.offer(resource.value, resource),
        // Envoy keeps serving a removed table too.
        onAbsent: (): void => {
          if (this.current === undefined && this.pending === undefined) this.offer(undefined);
        },
      });
    }
    this.onChange = onChange;
  }

  /** Stops following updates. The current table, and its lease, are the caller's to give up. */
  cancel(): void {
    this.rds?.cancel();
    drop(this.pending);
    this.pending = undefined;
  }

  private offer(table: RouteTable | undefined, resource?: Resource<RouteTable>): void {
    const names = table?.clusters ?? NO_CLUSTERS;
    const routes: LeasedRoutes = { table, resource, lease: this.clusters.lease(names) };
    const overtaken = this.pending;
    const pending: PendingRoutes = { routes, wait: undefined };
    this.pending = pending;
    // A cluster that the served table already misses must not delay every later update.
    const added = [...names].filter((name) => !this.served?.clusters.has(name));
    // With no table to serve meanwhile, nothing is gained by waiting on an empty assignment.
    const stage = this.served === undefined ? "warm" : "populated";
    pending.wait = this.clusters.whenAt(stage, added, this.owner, (missing) => {
      if (missing.length > 0) {
        const list = missing.slice(0, 10).map((name) => `"${name}"`);
        this.context.services.log.warn(
          `RouteConfiguration "${table?.name}" is in use without ${missing.length} of its clusters: ${list.join(", ")}`,
        );
      }
      const replaced = this.current;
      this.pending = undefined;
      this.current = routes;
      this.served = table;
      this.onChange?.();
      replaced?.lease.release();
    });
    // Last, so that a wait which both versions have runs on without a break.
    drop(overtaken);
  }
}

function drop(pending: PendingRoutes | undefined): void {
  pending?.wait?.cancel();
  pending?.routes.lease.release();
}
