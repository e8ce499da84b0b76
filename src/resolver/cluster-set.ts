import type { Timer } from "../http/clock.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import { ConfigError } from "../schema/config-error.ts";
import type { ConfigSource } from "../xds/config-source.ts";
import type { Resource, ResourceType } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import { LiveCluster } from "./live-cluster.ts";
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

interface Waiter {
  readonly missing: Set<string>;
  readonly done: (missing: readonly string[]) => void;
  timer: Timer | undefined;
}

/** Every cluster, from the bootstrap and from CDS. */
export class ClusterSet {
  private readonly clusters = new Map<string, LiveCluster>();
  private readonly fromBootstrap = new Set<string>();
  private readonly warming = new Set<string>();
  private readonly removed = new Set<string>();
  private readonly leases = new Map<string, number>();
  private readonly waiters = new Set<Waiter>();
  private cds: Watch | undefined = undefined;
  private cdsSettled = true;

  constructor(
    private readonly context: ResolverContext,
    private readonly waitLimitMs: number,
    private readonly onProgress: () => void,
  ) {}

  /** CDS has answered and no cluster is warming. */
  get settled(): boolean {
    return this.cdsSettled && this.warming.size === 0;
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
    this.cds = this.context.xds.watchAll(type, source, {
      admit: (resource) => this.admit(resource),
      onResource: (resource) => this.update(resource),
      onRemoved: (name) => this.remove(name),
      onSettled: (): void => {
        this.cdsSettled = true;
        for (const waiter of this.waiters) this.startLimit(waiter);
        onSettled();
      },
    });
  }

  lease(names: ReadonlySet<string>): ClusterLease {
    for (const name of names) this.leases.set(name, (this.leases.get(name) ?? 0) + 1);
    return new ClusterLease(() => {
      for (const name of names) {
        const remaining = (this.leases.get(name) ?? 0) - 1;
        if (remaining > 0) this.leases.set(name, remaining);
        else this.leases.delete(name);
        this.dropIfUnused(name);
      }
    });
  }

  /** Calls `done`, perhaps at once, when the clusters have warmed or the wait limit has passed, with those missing. */
  whenWarm(names: Iterable<string>, done: (missing: readonly string[]) => void): Watch {
    const missing = new Set<string>();
    for (const name of names) if (this.clusters.get(name)?.upstream === undefined) missing.add(name);
    const waiter: Waiter = { missing, done, timer: undefined };
    this.waiters.add(waiter);
    // Without CDS, a cluster that is unknown now will stay so.
    const mayCome = this.cds === undefined ? [...missing].some((name) => this.warming.has(name)) : missing.size > 0;
    if (!mayCome) this.finish(waiter);
    else if (this.cdsSettled) this.startLimit(waiter);
    return { cancel: (): void => this.forget(waiter) };
  }

  close(): void {
    this.cds?.cancel();
    for (const waiter of this.waiters) this.forget(waiter);
    for (const cluster of this.clusters.values()) {
      cluster.freeze();
      cluster.upstream?.close();
    }
  }

  private admit({ name }: Resource<ClusterConfig>): void {
    if (!this.fromBootstrap.has(name)) return;
    throw new ConfigError({ kind: "Cluster", name }, ["name"], "the bootstrap already has a cluster of this name");
  }

  private update(resource: Resource<ClusterConfig>): void {
    const { name } = resource;
    const cluster = this.clusters.get(name) ?? new LiveCluster(name, this.context, this.onActive);
    this.clusters.set(name, cluster);
    this.removed.delete(name);
    this.warming.add(name);
    cluster.update(resource);
  }

  private readonly onActive = ({ name }: LiveCluster): void => {
    this.warming.delete(name);
    for (const waiter of this.waiters)
      if (waiter.missing.delete(name) && waiter.missing.size === 0) this.finish(waiter);
    this.onProgress();
  };

  private remove(name: string): void {
    this.clusters.get(name)?.freeze();
    this.warming.delete(name);
    this.removed.add(name);
    this.dropIfUnused(name);
    this.onProgress();
  }

  private dropIfUnused(name: string): void {
    if (!this.removed.has(name)) return;
    const upstream = this.clusters.get(name)?.upstream;
    if (upstream !== undefined && this.leases.has(name)) return;
    upstream?.drain();
    this.removed.delete(name);
    this.clusters.delete(name);
  }

  private startLimit(waiter: Waiter): void {
    waiter.timer ??= this.context.services.clock.after(this.waitLimitMs, () => this.finish(waiter));
  }

  private finish(waiter: Waiter): void {
    this.forget(waiter);
    waiter.done([...waiter.missing]);
  }

  private forget(waiter: Waiter): void {
    waiter.timer?.cancel();
    this.waiters.delete(waiter);
  }
}
