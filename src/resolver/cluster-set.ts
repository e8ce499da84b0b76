import type { ClusterConfig } from "../resources/cluster.ts";
import { assignmentType } from "../resources/endpoints.ts";
import { ConfigError } from "../schema/config-error.ts";
import type { ConfigSource } from "../xds/config-source.ts";
import type { Resource, ResourceType } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import { ClusterWaits } from "./cluster-waits.ts";
import { type ClusterOwner, LiveCluster } from "./live-cluster.ts";
import { checkStaticSecrets } from "./live-secret-credentials.ts";
import { NamedClusters } from "./named-clusters.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** Keeps clusters alive after CDS has removed them. Requests share their route table's lease. */
export class ClusterLease {
  private holders = 1;

  constructor(private readonly onEnd: () => void) {}

  share(): void {
    this.holders++;
  }

  release(): void {
    if (--this.holders === 0) this.onEnd();
  }
}

/** How far a cluster has to have come: received, warmed, or warmed and with the endpoints that EDS owes it. */
export type ClusterStage = "known" | "warm" | "populated";

/** Every cluster, from the bootstrap and from CDS. */
export class ClusterSet {
  private readonly clusters = new Map<string, LiveCluster>();
  private readonly fromBootstrap = new Set<string>();
  private readonly warming = new Set<string>();
  private readonly removed = new Set<string>();
  private readonly leases = new Set<Readonly<{ names: ReadonlySet<string>; ofAggregate: boolean }>>();
  /** Removed, or added again and still warming, so that nothing keeps their endpoints up to date. */
  private readonly frozen = new Set<string>();
  private readonly waits: ClusterWaits;
  private readonly reachWaits = new Set<Readonly<{ name: string; callback: () => void }>>();
  private readonly owner: ClusterOwner;
  private cds: Watch | undefined = undefined;
  private cdsSettled = true;
  private named: NamedClusters | undefined = undefined;
  /** With subscriptions by name, the waits of those that have nothing to serve meanwhile. */
  private firstWaits: ClusterWaits | undefined = undefined;

  constructor(
    private readonly context: ResolverContext,
    private readonly waitLimitMs: number,
    private readonly onProgress: () => void,
  ) {
    this.waits = new ClusterWaits(waitLimitMs, context.services.clock, context.waits);
    this.owner = {
      checksHealth: context.checksHealth,
      onActive: (cluster) => this.onActive(cluster),
      onChecked: (name): void => {
        const cluster = this.clusters.get(name);
        if (cluster !== undefined && !this.removed.has(name)) this.onActive(cluster);
      },
      upstreamOf: (name) => this.clusters.get(name)?.upstream,
      leaseMembers: (names) => this.lease(new Set(names), true),
      // Until CDS has first answered nothing is being served, so nothing is gained by waiting on an empty assignment.
      whenMembersReady: (names, owner, done) =>
        this.whenAt(this.cdsSettled && !this.byName ? "populated" : "warm", names, owner, done),
    };
  }

  /** CDS has answered and no cluster is warming. */
  get settled(): boolean {
    return this.cdsSettled && this.warming.size === 0;
  }

  get byName(): boolean {
    return this.named !== undefined;
  }

  get(name: string): LiveCluster | undefined {
    return this.clusters.get(name);
  }

  all(): Iterable<LiveCluster> {
    return this.clusters.values();
  }

  addStatic(resource: Resource<ClusterConfig>): void {
    this.admit(resource);
    this.fromBootstrap.add(resource.name);
    this.update(resource);
  }

  watch(type: ResourceType<ClusterConfig>, source: ConfigSource, onSettled: () => void): void {
    this.cdsSettled = false;
    this.waits.suspendLimits();
    this.cds = this.context.xdsFor("Server").watchAll(type, source, {
      admit: (resource) => this.admit(resource),
      onResource: (resource) => this.update(resource),
      onRemoved: (name) => this.remove(name),
      onSettled: (): void => {
        this.cdsSettled = true;
        this.waits.startLimits();
        onSettled();
      },
    });
  }

  /** In place of `watch`: a cluster is subscribed to while it is leased, unless it is one of `fixed`. */
  watchByName(type: ResourceType<ClusterConfig>, source: ConfigSource, fixed: readonly string[]): void {
    const { services, waits } = this.context;
    // A cluster and then its endpoints may each take the whole fetch timeout.
    this.firstWaits = new ClusterWaits(2 * source.initialFetchTimeoutMs + this.waitLimitMs, services.clock, waits);
    this.named = new NamedClusters(
      {
        subscribe: (name, onAnswer): Watch | undefined => {
          if (fixed.includes(name)) return undefined;
          if (name === "" || name === "*") return void onAnswer("removed");
          return this.context.xds.watch(type, name, source, {
            admit: (resource) => this.admit(resource),
            onResource: (resource): void => {
              onAnswer(undefined);
              this.update(resource);
            },
            onAbsent: (reason): void => {
              onAnswer(reason);
              this.remove(name);
              this.review(name);
            },
          });
        },
        onDropped: (name) => this.remove(name),
      },
      services.clock,
    );
  }

  /** Subscribes to a cluster that no route names. Gives undefined, and never calls back, if there is nothing to wait for. */
  summon(name: string, done: () => void): Watch | undefined {
    if (this.named === undefined) return undefined;
    this.named.summon(name);
    return this.isAt("warm", name) ? undefined : this.whenAt("warm", [name], "A request", done);
  }

  /** Names the resource for lack of which a cluster has no hosts. */
  whyUnusable(name: string): string | undefined {
    const { whyMissing } = this.context;
    if (whyMissing === undefined) return undefined;
    const cluster = this.clusters.get(name);
    const discovery = (cluster?.activeResource ?? cluster?.warmingResource)?.value.discovery;
    if (discovery === undefined) return whyMissing("envoy.config.cluster.v3.Cluster", name);
    return discovery.kind === "eds" ? whyMissing(assignmentType.typeName, discovery.serviceName) : undefined;
  }

  lease(names: ReadonlySet<string>, ofAggregate = false): ClusterLease {
    const lease = { names, ofAggregate };
    const { named } = this;
    this.leases.add(lease);
    if (named !== undefined) for (const name of names) named.hold(name);
    return new ClusterLease(() => {
      this.leases.delete(lease);
      if (named !== undefined) for (const name of names) named.release(name);
      for (const name of this.removed.size < names.size ? this.removed : names) {
        if (names.has(name)) this.dropIfUnused(name);
      }
    });
  }

  /** Calls `done`, perhaps at once, when each cluster is at the stage or out of time, with those that are not there. */
  whenAt(stage: ClusterStage, names: readonly string[], owner: string, done: (late: readonly string[]) => void): Watch {
    // Without CDS, a cluster that is unknown now will stay so.
    const neverComes = (name: string): boolean => this.cds === undefined && !this.byName && !this.clusters.has(name);
    return ((stage === "warm" && this.firstWaits) || this.waits).wait(
      owner,
      names.filter((name) => !neverComes(name)),
      (name) => this.isAt(stage, name),
      (late) => done([...names.filter(neverComes), ...late]),
    );
  }

  /** Calls back when the cluster next changes and has hosts. */
  whenReachable(name: string, callback: () => void): Watch {
    const wait = { name, callback };
    this.reachWaits.add(wait);
    return { cancel: () => void this.reachWaits.delete(wait) };
  }

  close(): void {
    this.cds?.cancel();
    this.named?.close();
    this.waits.close();
    this.firstWaits?.close();
    for (const cluster of this.clusters.values()) {
      cluster.freeze();
      cluster.upstream?.close();
    }
  }

  private admit({ name, value }: Resource<ClusterConfig>): void {
    for (const tls of value.tls?.contexts ?? [])
      checkStaticSecrets(tls, { kind: "Cluster", name }, this.context.secrets);
    if (!this.fromBootstrap.has(name)) return;
    throw new ConfigError({ kind: "Cluster", name }, ["name"], "the bootstrap already has a cluster of this name");
  }

  private update(resource: Resource<ClusterConfig>): void {
    const { name } = resource;
    const isNew = !this.clusters.has(name) || this.removed.has(name);
    this.context.services.stats.clusterChanges[isNew ? "cluster_added" : "cluster_modified"]++;
    const cluster = this.clusters.get(name) ?? new LiveCluster(name, this.context, this.owner);
    this.clusters.set(name, cluster);
    this.removed.delete(name);
    this.warming.add(name);
    cluster.update(resource);
    this.review(name);
  }

  private review(name: string): void {
    this.waits.review(name);
    this.firstWaits?.review(name);
  }

  private isAt(stage: ClusterStage, name: string): boolean {
    if (stage === "warm" && this.named?.isAbsent(name)) return true;
    const cluster = this.clusters.get(name);
    if (stage === "known") return cluster !== undefined;
    const upstream = cluster?.upstream;
    if (upstream?.checked !== true || this.frozen.has(name)) return false;
    return stage === "warm" || !upstream.isEmpty || upstream.config.discovery.kind !== "eds";
  }

  private onActive({ name, warmingResource, upstream }: LiveCluster): void {
    if (warmingResource === undefined) {
      if (upstream?.checked) this.warming.delete(name);
      this.frozen.delete(name);
    }
    this.review(name);
    for (const wait of this.reachWaits) {
      if (wait.name === name && upstream?.isEmpty === false && this.reachWaits.delete(wait)) wait.callback();
    }
    this.onProgress();
  }

  private remove(name: string): void {
    if (this.clusters.has(name) && !this.removed.has(name))
      this.context.services.stats.clusterChanges.cluster_removed++;
    this.clusters.get(name)?.freeze();
    this.warming.delete(name);
    this.removed.add(name);
    this.frozen.add(name);
    this.dropIfUnused(name);
    this.onProgress();
  }

  /** An aggregate has no use for another, and two that name each other must not keep each other alive. */
  private isLeased(name: string, isAggregate: boolean): boolean {
    for (const { names, ofAggregate } of this.leases) if (names.has(name) && !(isAggregate && ofAggregate)) return true;
    return false;
  }

  private dropIfUnused(name: string): void {
    if (!this.removed.has(name)) return;
    const cluster = this.clusters.get(name);
    const upstream = cluster?.upstream;
    if (upstream !== undefined && this.isLeased(name, upstream.config.discovery.kind === "aggregate")) return;
    upstream?.drain();
    this.removed.delete(name);
    this.frozen.delete(name);
    this.clusters.delete(name);
    cluster?.release();
  }
}
