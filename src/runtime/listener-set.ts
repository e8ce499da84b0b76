import { formatAddress } from "../http/address.ts";
import type { ClusterSet } from "../resolver/cluster-set.ts";
import { ListenerResolver } from "../resolver/listener-resolver.ts";
import { requireClusters } from "../resolver/live-routes.ts";
import { checkStaticSecrets } from "../resolver/live-secret-credentials.ts";
import type { ResolverContext } from "../resolver/resolver-context.ts";
import type { FilterChainConfig } from "../resources/filter-chain.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import { ConfigError } from "../schema/config-error.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { ConfigSource } from "../xds/config-source.ts";
import type { Resource, ResourceType } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import type { ListenerHost, ListenerService } from "./front-door.ts";
import { serviceOf } from "./listener-service.ts";
import type { StreamContext } from "./stream-context.ts";

export interface LiveListener {
  readonly name: string;
  active: ListenerResolver | undefined;
  warming: ListenerResolver | undefined;
  /** Present while the warming version has all but its address. */
  bindRetry: Watch | undefined;
}

const BIND_RETRY_MS = 1_000;

/** Every listener, from the bootstrap and from LDS. A new version warms while the active one serves. */
export class ListenerSet {
  private readonly listeners = new Map<string, LiveListener>();
  private readonly fromBootstrap = new Set<string>();
  /** The versions that requests can reach: the active ones, and those that are opening or draining. */
  private readonly hosted = new Set<ListenerResolver>();
  private lds: Watch | undefined = undefined;
  private ldsSettled = true;
  private opening = 0;

  constructor(
    private readonly host: ListenerHost,
    private readonly clusters: ClusterSet,
    private readonly context: ResolverContext,
    private readonly streams: StreamContext,
    private readonly globalLimit: number | undefined,
    private readonly onProgress: () => void,
  ) {}

  /** LDS has answered, and every listener accepts connections. */
  get settled(): boolean {
    return this.ldsSettled && this.opening === 0 && [...this.listeners.values()].every(({ active }) => active);
  }

  all(): Iterable<Readonly<LiveListener>> {
    return this.listeners.values();
  }

  /** Replaced and removed versions that still have connections, the oldest first. */
  draining(): Resource<ListenerConfig>[] {
    return [...this.hosted].flatMap((resolver) => {
      const listener = this.listeners.get(resolver.resource.value.name);
      return resolver === listener?.active || resolver === listener?.warming ? [] : [resolver.resource];
    });
  }

  /** Throws a ConfigError if the listener cannot be served. */
  async admit({ value }: Resource<ListenerConfig>): Promise<void> {
    const id = { kind: "Listener", name: value.name };
    if (this.fromBootstrap.has(value.name)) {
      throw new ConfigError(id, ["name"], "the bootstrap already has a listener of this name");
    }
    for (const { tls } of value.chains) if (tls !== undefined) checkStaticSecrets(tls, id, this.context.secrets);
    await Promise.all(value.chains.map((chain) => this.checkClusters(chain, `Listener "${value.name}"`)));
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
    this.lds = this.context.xdsFor("Server").watchAll(type, source, {
      onUpdate: (resources) => this.host.expect?.(resources.map(({ value }) => value)),
      admit: (resource) => this.admit(resource),
      onResource: (resource) => this.update(resource),
      onRemoved: (name) => this.remove(name),
      onSettled: (): void => {
        this.ldsSettled = true;
        this.onProgress();
      },
    });
  }

  isStatic(name: string): boolean {
    return this.fromBootstrap.has(name);
  }

  /** Follows one listener, until the result is cancelled. */
  watchNamed(type: ResourceType<ListenerConfig>, name: string, source: ConfigSource): Watch {
    const watch = this.context.xdsFor("Client").watch(type, name, source, {
      admit: (resource) => this.admit(resource),
      onResource: (resource): void => {
        this.update(resource);
        this.host.onChange?.(name);
      },
      onAbsent: (): void => {
        this.remove(name);
        this.host.onChange?.(name);
      },
    });
    return {
      cancel: (): void => {
        watch.cancel();
        this.remove(name);
      },
    };
  }

  update(resource: Resource<ListenerConfig>): void {
    const { name } = resource.value;
    const listener = this.listeners.get(name) ?? { name, active: undefined, warming: undefined, bindRetry: undefined };
    // The new watches start before the old ones end, so that shared resources stay cached.
    const resolver = new ListenerResolver(resource, listener.active, this.clusters, this.context);
    this.retire(listener);
    listener.warming = resolver;
    this.context.services.stats.listenerChanges[this.listeners.has(name) ? "listener_modified" : "listener_added"]++;
    this.listeners.set(name, listener);
    resolver.whenWarm(() => {
      const service = serviceOf(resolver, this.streams, this.globalLimit, () => this.host.onChange?.(name));
      void this.serve(listener, resolver, service);
    });
  }

  close(): void {
    this.lds?.cancel();
    for (const listener of this.listeners.values()) this.retire(listener);
    this.listeners.clear();
    for (const resolver of this.hosted) resolver.cancel();
    this.hosted.clear();
  }

  private async checkClusters({ terminal }: FilterChainConfig, owner: string): Promise<void> {
    const routes = terminal?.kind === "http" ? terminal.config.routes : undefined;
    if (routes?.kind !== "inline" || routes.table.validateClusters === false) return;
    await requireClusters(routes.table, owner, this.clusters, (problem) => routes.at.error(problem));
  }

  private async serve(listener: LiveListener, resolver: ListenerResolver, service: ListenerService): Promise<void> {
    this.hosted.add(resolver);
    this.opening++;
    try {
      await this.host.serve(resolver.resource.value, service, () => {
        if (this.hosted.delete(resolver)) resolver.cancel();
        if (listener.active === resolver) listener.active = undefined;
      });
      if (this.hosted.has(resolver)) listener.active = resolver;
      if (listener.warming !== resolver) return;
      listener.warming = undefined;
      listener.bindRetry?.cancel();
      listener.bindRetry = undefined;
    } catch (error) {
      if (!this.hosted.delete(resolver)) return;
      if (listener.warming !== resolver) resolver.cancel();
      else listener.bindRetry ??= this.retryBind(listener, resolver, service, error);
    } finally {
      this.opening--;
      this.onProgress();
    }
  }

  /** The address was free when the listener was accepted, and it is too late for a NACK. */
  private retryBind(
    listener: LiveListener,
    resolver: ListenerResolver,
    service: ListenerService,
    error: unknown,
  ): Watch {
    const { services, waits } = this.context;
    const owner = `Listener "${listener.name}"`;
    services.log.error(`${owner}: ${messageOf(error)}; trying again every second`);
    const listed = waits.add(owner, () => [`address ${formatAddress(resolver.resource.value.address)}`]);
    const retry = (): void => {
      timer = services.clock.after(BIND_RETRY_MS, retry);
      if (!this.hosted.has(resolver)) void this.serve(listener, resolver, service);
    };
    let timer = services.clock.after(BIND_RETRY_MS, retry);
    return {
      cancel(): void {
        timer.cancel();
        listed.cancel();
      },
    };
  }

  private remove(name: string): void {
    const listener = this.listeners.get(name);
    if (listener === undefined) return;
    this.listeners.delete(name);
    this.context.services.stats.listenerChanges.listener_removed++;
    this.retire(listener);
    this.host.remove(name);
    this.onProgress();
  }

  /** A version that requests can reach keeps its watches and clusters until the host is done with it. */
  private retire(listener: LiveListener): void {
    const { active, warming } = listener;
    active?.retire();
    if (warming !== undefined && this.hosted.has(warming)) warming.retire();
    else warming?.cancel();
    listener.bindRetry?.cancel();
    listener.bindRetry = undefined;
    listener.warming = undefined;
  }
}
