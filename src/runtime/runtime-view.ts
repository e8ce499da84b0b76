import type { DumpPredicate } from "../registry/dump-predicate.ts";
import type { Placement } from "../registry/filter.ts";
import type { ListenerResolver } from "../resolver/listener-resolver.ts";
import type { LiveCluster } from "../resolver/live-cluster.ts";
import type { Wait } from "../resolver/wait-list.ts";
import { BOOTSTRAP, type BootstrapProto } from "../resources/bootstrap.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import { SECRET, type Secret } from "../resources/secret.ts";
import type { SecretReference } from "../resources/tls-context.ts";
import type { Schema } from "../schema/schema.ts";
import type { Reading } from "../telemetry/stats/scope.ts";
import { FINDINGS, findingsKey, findingsOf, type HostHealth, healthGiven } from "../upstream/health/findings.ts";
import type { Host, HostState } from "../upstream/host.ts";
import { type HostUsage, usageOf } from "../upstream/host-counts.ts";
import type { Resource } from "../xds/resource.ts";
import type { UpdateHistory } from "../xds/update-history.ts";
import type { CacheEntry } from "../xds/watch.ts";
import type { ClusterView, ConfigView, ListenerView, WorkersView } from "./config-view.ts";
import { type RoutingView, routingViewOf } from "./routing-view.ts";
import type { Runtime } from "./runtime.ts";
import { runtimeReadings } from "./runtime-stats.ts";

class LiveClusterView implements ClusterView {
  readonly name: string;
  readonly active: ClusterView["active"];
  readonly warming: ClusterView["warming"];
  readonly upstream: LiveCluster["upstream"];

  constructor(cluster: LiveCluster) {
    this.name = cluster.name;
    this.active = cluster.activeResource;
    this.warming = cluster.warmingResource;
    this.upstream = cluster.upstream;
  }

  get hosts(): readonly Host[] {
    return this.upstream?.hosts ?? [];
  }

  snapshotHosts(): () => readonly HostState[] {
    return this.upstream?.snapshotHosts() ?? (() => []);
  }
}

export class RuntimeView implements ConfigView {
  constructor(
    private readonly runtime: Runtime,
    readonly workers?: WorkersView,
  ) {}

  get schema(): Schema {
    return this.runtime.options.reader.schema;
  }

  get bootstrap(): Resource<BootstrapProto> {
    const { resource } = this.runtime.options.bootstrap;
    const { schema } = this;
    return {
      ...resource,
      get value(): BootstrapProto {
        return schema.decode(BOOTSTRAP, resource.bytes);
      },
    };
  }

  get dumpPredicates(): ReadonlyMap<string, DumpPredicate> {
    return this.runtime.options.reader.dumpPredicates;
  }

  get ready(): boolean {
    return this.runtime.ready && (this.workers?.ready ?? true);
  }

  get shuttingDown(): boolean {
    return this.runtime.options.host.shuttingDown ?? false;
  }

  get history(): UpdateHistory {
    return this.runtime.xds.history;
  }

  get routing(): RoutingView {
    return routingViewOf(this.runtime, (cluster, host) => this.healthOf(cluster, host).health);
  }

  now(): number {
    return this.runtime.options.services.clock.now();
  }

  waits(): readonly Wait[] {
    return this.runtime.waits.list();
  }

  drainingListeners(): Iterable<Resource<ListenerConfig>> {
    return this.runtime.listeners.draining();
  }

  *listeners(): Iterable<ListenerView> {
    for (const { name, active, warming } of this.runtime.listeners.all()) {
      yield { name, active: active?.resource, warming: warming?.resource };
    }
  }

  *clusters(name?: string): Iterable<ClusterView> {
    const { clusters } = this.runtime;
    for (const cluster of name === undefined ? clusters.all() : [clusters.get(name)]) {
      if (cluster !== undefined) yield new LiveClusterView(cluster);
    }
  }

  async refreshHealth(): Promise<void> {
    await this.workers?.findings.refresh();
  }

  healthOf(cluster: string, host: Host): HostHealth {
    const reported = this.workers?.findings.of(findingsKey(cluster, host)).flat();
    const findings = reported ? FINDINGS.filter((finding) => reported.includes(finding)) : findingsOf(host);
    return { health: healthGiven(host.endpoint.health, findings), findings };
  }

  usageOf(cluster: string, host: Host): readonly HostUsage[] {
    return this.workers?.usage.of(findingsKey(cluster, host)) ?? [usageOf(host)];
  }

  secretOf({ name, source, isProvider }: SecretReference): Secret | undefined {
    const { secrets } = this.runtime;
    if (isProvider) return secrets.getProvider(name)?.current;
    if (source === undefined) return secrets.getStatic(name);
    for (const entry of this.cacheEntries(SECRET)) {
      if (entry.name === name && entry.resource) return secrets.contentOf(entry.resource as Resource<Secret>);
    }
    return undefined;
  }

  get showsStat(): ConfigView["showsStat"] {
    return this.runtime.options.bootstrap.resource.value.showsStat;
  }

  async readStats(): Promise<Iterable<Reading>[]> {
    const ofWorkers = (await this.workers?.stats.read()) ?? [];
    return [runtimeReadings(this.runtime, this), ...ofWorkers];
  }

  staticSecrets(): Iterable<Resource<unknown>> {
    return this.runtime.secrets.allStatic();
  }

  *inlineRoutes(): Iterable<Resource<unknown>> {
    for (const { resource } of this.resolvers()) {
      for (const { terminal } of resource.value.chains) {
        if (terminal?.kind !== "http" || terminal.config.routes.kind !== "inline") continue;
        const { table, bytes } = terminal.config.routes;
        yield { name: table.name, value: table, bytes, version: undefined, updatedAt: resource.updatedAt, notes: [] };
      }
    }
  }

  discoveredFilters(placement: Placement): Iterable<Resource<unknown>> {
    const found = new Set(this.resolvers().flatMap((resolver) => [...resolver.discoveredFilters(placement)]));
    if (placement !== "attempt") return found;
    for (const cluster of this.runtime.clusters.all())
      for (const filter of cluster.discoveredFilters) found.add(filter);
    return found;
  }

  cacheEntries(typeName?: string): Iterable<CacheEntry> {
    return this.runtime.xds.entries(typeName);
  }

  versionOf(typeName: string): string | undefined {
    return this.runtime.xds.versionOf(typeName);
  }

  private resolvers(): ListenerResolver[] {
    return [...this.runtime.listeners.all()].flatMap(({ active, warming }) => [active ?? [], warming ?? []].flat());
  }
}
