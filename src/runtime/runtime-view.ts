import type { Placement } from "../registry/filter.ts";
import type { ListenerResolver } from "../resolver/listener-resolver.ts";
import type { Wait } from "../resolver/wait-list.ts";
import { BOOTSTRAP, type BootstrapProto } from "../resources/bootstrap.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import { SECRET, type Secret } from "../resources/secret.ts";
import type { SecretReference } from "../resources/tls-context.ts";
import type { Schema } from "../schema/schema.ts";
import { findingsKey, findingsOf, type HostHealth, healthGiven } from "../upstream/health/findings.ts";
import type { Host } from "../upstream/host.ts";
import type { Resource } from "../xds/resource.ts";
import type { UpdateHistory } from "../xds/update-history.ts";
import type { CacheEntry } from "../xds/watch.ts";
import type { ClusterView, ConfigView, ListenerView, WorkersView } from "./config-view.ts";
import type { Runtime } from "./runtime.ts";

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
    return { ...resource, value: this.schema.decode(BOOTSTRAP, resource.bytes) };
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

  *clusters(): Iterable<ClusterView> {
    for (const { name, activeResource, warmingResource, upstream } of this.runtime.clusters.all()) {
      yield {
        name,
        active: activeResource,
        warming: warmingResource,
        endpoints: upstream?.rules.endpoints ?? [],
        get hosts(): readonly Host[] {
          return upstream?.hosts ?? [];
        },
      };
    }
  }

  async refreshHealth(): Promise<void> {
    await this.workers?.findings.refresh();
  }

  healthOf(cluster: string, host: Host): HostHealth {
    const findings = this.workers?.findings.of(findingsKey(cluster, host)) ?? findingsOf(host);
    return { health: healthGiven(host.endpoint.health, findings), findings };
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
    const ofListeners = this.resolvers().flatMap((resolver) => [...resolver.discoveredFilters(placement)]);
    const clusters = placement === "attempt" ? [...this.runtime.clusters.all()] : [];
    return new Set([...ofListeners, ...clusters.flatMap(({ discoveredFilters }) => discoveredFilters)]);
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
