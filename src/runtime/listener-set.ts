import type { ClusterSet } from "../resolver/cluster-set.ts";
import { ListenerResolver, type Snapshot } from "../resolver/listener-resolver.ts";
import { requireClusters } from "../resolver/live-routes.ts";
import type { ResolverContext } from "../resolver/resolver-context.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import { ConfigError } from "../schema/config-error.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { ConfigSource } from "../xds/config-source.ts";
import type { Resource, ResourceType } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import type { ListenerHost } from "./front-door.ts";
import { SnapshotService } from "./snapshot-service.ts";
import type { StreamContext } from "./stream-context.ts";

export interface LiveListener {
  readonly name: string;
  active: ListenerResolver | undefined;
  warming: ListenerResolver | undefined;
  service: SnapshotService | undefined;
}

/** Every listener, from the bootstrap and from LDS. A new version warms while the active one serves. */
export class ListenerSet {
  private readonly listeners = new Map<string, LiveListener>();
  private readonly fromBootstrap = new Set<string>();
  private lds: Watch | undefined = undefined;
  private ldsSettled = true;
  private opening = 0;

  constructor(
    private readonly host: ListenerHost,
    private readonly clusters: ClusterSet,
    private readonly context: ResolverContext,
    private readonly streams: StreamContext,
    private readonly onProgress: () => void,
  ) {}

  /** LDS has answered, and every listener accepts connections. */
  get settled(): boolean {
    return this.ldsSettled && this.opening === 0 && [...this.listeners.values()].every(({ active }) => active);
  }

  all(): Iterable<Readonly<LiveListener>> {
    return this.listeners.values();
  }

  /** Throws a ConfigError if the listener cannot be served. */
  async admit({ value }: Resource<ListenerConfig>): Promise<void> {
    const id = { kind: "Listener", name: value.name };
    if (this.fromBootstrap.has(value.name)) {
      throw new ConfigError(id, ["name"], "the bootstrap already has a listener of this name");
    }
    const { routes } = value.http;
    if (routes.kind === "inline" && routes.table.validateClusters !== false) {
      await requireClusters(routes.table, this.clusters, (problem) => routes.at.error(problem));
    }
    try {
      await this.host.admit(value);
    } catch (error) {
      throw error instanceof ConfigError ? error : new ConfigError(id, ["address"], messageOf(error));
    }
  }

  /** Admits a listener of the bootstrap, which `update` then starts. */
  async admitStatic(resource: Resource<ListenerConfig>): Promise<void> {
    await this.admit(resource);
    this.fromBootstrap.add(resource.value.name);
  }

  watch(type: ResourceType<ListenerConfig>, source: ConfigSource): void {
    this.ldsSettled = false;
    this.lds = this.context.xds.watchAll(type, source, {
      admit: (resource) => this.admit(resource),
      onResource: (resource) => this.update(resource),
      onRemoved: (name) => this.remove(name),
      onSettled: (): void => {
        this.ldsSettled = true;
        this.onProgress();
      },
    });
  }

  update(resource: Resource<ListenerConfig>): void {
    const { name } = resource.value;
    const listener = this.listeners.get(name) ?? { name, active: undefined, warming: undefined, service: undefined };
    // The new watches start before the old ones end, so that shared resources stay cached.
    const resolver = new ListenerResolver(resource, listener.active?.snapshot, this.clusters, this.context);
    listener.warming?.cancel();
    listener.warming = resolver;
    this.listeners.set(name, listener);
    resolver.start((snapshot) => this.publish(listener, resolver, snapshot));
  }

  close(): void {
    this.lds?.cancel();
    for (const listener of this.listeners.values()) this.cancel(listener);
    this.listeners.clear();
  }

  private publish(listener: LiveListener, resolver: ListenerResolver, snapshot: Snapshot): void {
    listener.service ??= new SnapshotService(snapshot, this.streams);
    listener.service.snapshot = snapshot;
    if (resolver === listener.active) return;
    listener.active?.cancel();
    listener.active = resolver;
    listener.warming = undefined;
    this.opening++;
    this.host
      .serve(snapshot.listener, listener.service)
      .catch((error: unknown) => this.context.services.log.error(`Listener "${listener.name}": ${messageOf(error)}`))
      .finally(() => {
        this.opening--;
        this.onProgress();
      });
  }

  private remove(name: string): void {
    const listener = this.listeners.get(name);
    if (listener === undefined) return;
    this.listeners.delete(name);
    this.host.remove(name);
    this.cancel(listener);
    this.onProgress();
  }

  private cancel({ active, warming }: LiveListener): void {
    active?.cancel();
    warming?.cancel();
  }
}
