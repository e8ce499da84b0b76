import type { FieldPath, Need } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { TTL_FEATURES } from "./ads-method.ts";
import { CacheSubscription } from "./cache-subscription.ts";
import { type ApiSource, type ConfigSource, sourceKeyOf } from "./config-source.ts";
import { DeltaTransport } from "./delta-transport.ts";
import { AGGREGATED_SERVICE, type ServicePaths, TYPE_SERVICES } from "./discovery-services.ts";
import { type Dial, FallbackTransport } from "./fallback-transport.ts";
import { FileTransport } from "./file-transport.ts";
import type { StreamOptions } from "./reconnecting-stream.ts";
import type { Replicas } from "./replicas.ts";
import type { Resource, ResourceType } from "./resource.ts";
import { kindOf, type ResourceParser } from "./resource-parser.ts";
import { SotwTransport } from "./sotw-transport.ts";
import type { Transport } from "./transport.ts";
import type { TypeCache } from "./type-cache.ts";
import { UpdateHistory } from "./update-history.ts";
import type { Absence, CacheEntry, ResourceSource, Watch, Watcher, WildcardWatcher } from "./watch.ts";

export interface XdsClientOptions extends Omit<StreamOptions, "server"> {
  readonly parser: ResourceParser;
  readonly schema: Schema;
  readonly node: Message<"envoy.config.core.v3.Node"> | undefined;
  readonly ads: ApiSource | undefined;
  /** Stand in for `ads`, in this order, while it is unreachable. */
  readonly fallbacks?: readonly ApiSource[];
  readonly replicas?: Replicas;
  /** Whether an `envoy_grpc` target may name this cluster. Without it, any name passes. */
  isStaticCluster?(name: string): boolean;
  /** Called for ADS once, and for any other source each time a type starts to use it. */
  wrapTransport?(transport: Transport, sourceKey: string): Transport;
  /** Called after resources have been accepted, confirmed, removed or pruned. */
  onChange?(): void;
  /** The reason why a resource is missing may have changed. */
  readonly onAnswer?: (() => void) | undefined;
  /** `unreachable` has changed. */
  readonly onReachability?: (() => void) | undefined;
}

/** Why a resource is not held. */
export type Lack = Readonly<{ cause: Absence | "unreachable" | "pending"; message: string }>;

interface Feed {
  readonly subscription: CacheSubscription<unknown>;
  /** Absent for ADS, which all types share. */
  readonly ownTransport: Transport | undefined;
}

const NO_ADS = "needs ADS, but the bootstrap has no dynamic_resources.ads_config";
const ENDED_WATCH: Watch = Object.freeze({ cancel: (): void => {} });

/** Fetches and caches resources of any type, apart for each source. It connects at the first watch. */
export class XdsClient implements ResourceSource {
  readonly history: UpdateHistory;
  private ads: Transport | undefined;
  /** By type and source. */
  private readonly feeds = new Map<string, Feed>();
  /** By stream, why its last attempt to connect failed. */
  private readonly failures = new Map<object, string>();
  private closed = false;

  constructor(private readonly options: XdsClientOptions) {
    this.history = new UpdateHistory(options.services.clock);
  }

  /** Throws a ConfigError if the resource refers to a source that cannot work. */
  checkNeeds(resource: Resource<unknown>): void {
    for (const { need, at } of resource.needs ?? []) this.checkNeed(need, at);
  }

  watch<Value>(type: ResourceType<Value>, name: string, source: ConfigSource, watcher: Watcher<Value>): Watch {
    return this.closed ? ENDED_WATCH : this.cacheOf(type, name, source).watch(name, source, watcher);
  }

  watchAll<Value>(type: ResourceType<Value>, source: ConfigSource, watcher: WildcardWatcher<Value>): Watch {
    return this.closed ? ENDED_WATCH : this.cacheOf(type, "*", source).watchAll(source, watcher);
  }

  *entries(typeName?: string): Iterable<CacheEntry> {
    for (const { subscription } of this.feeds.values()) {
      if (typeName === undefined || typeName === subscription.typeName) yield* subscription.cache.entries();
    }
  }

  /** Present while a control plane, and each of its fallbacks, cannot be reached. */
  get unreachable(): string | undefined {
    if (this.failures.size <= (this.options.fallbacks?.length ?? 0)) return undefined;
    const [reason] = this.failures.values();
    return reason && `the control plane cannot be reached (${reason})`;
  }

  /** Undefined if the resource is held. */
  whyMissing(typeName: string, name: string): Lack | undefined {
    const lack = (cause: Lack["cause"], text: string): Lack => ({
      cause,
      message: `${kindOf(typeName)} ${JSON.stringify(name)} ${text}`,
    });
    for (const { subscription } of this.feeds.values()) {
      const slot = subscription.typeName === typeName ? subscription.cache.slotNamed(name) : undefined;
      if (slot === undefined) continue;
      if (slot.resource !== undefined) return undefined;
      if (slot.rejection !== undefined) return lack("rejected", `was rejected: ${slot.rejection.reason}`);
      if (slot.absence === "removed") break;
      if (this.unreachable !== undefined) return lack("unreachable", `has not arrived: ${this.unreachable}`);
      if (slot.absence === undefined) return lack("pending", "has not arrived yet");
      return lack("timeout", "does not exist, or the control plane did not send it in time");
    }
    return lack("removed", "does not exist");
  }

  /** Of one resource, or without a name of the type's whole updates. */
  updateCounts(
    typeName: string,
    sourceKey: string,
    name?: string,
  ): Readonly<{ accepted: number; rejected: number }> | undefined {
    const cache = this.feeds.get(`${typeName} ${sourceKey}`)?.subscription.cache;
    return name === undefined ? cache : cache?.slotNamed(name);
  }

  /** Of the first source that the type comes from. */
  versionOf(typeName: string): string | undefined {
    for (const { subscription } of this.feeds.values()) {
      if (subscription.typeName === typeName) return subscription.version;
    }
    return undefined;
  }

  close(): void {
    this.closed = true;
    this.ads?.close();
    for (const { subscription, ownTransport } of this.feeds.values()) {
      ownTransport?.close();
      subscription.close();
    }
    this.options.parser.close();
  }

  private readonly onConnectivity = (stream: object, failure: string | undefined): void => {
    const before = this.unreachable;
    if (failure === undefined) this.failures.delete(stream);
    else this.failures.set(stream, failure);
    if (!this.closed && this.unreachable !== before) this.options.onReachability?.();
  };

  private checkNeed(need: Need, at: FieldPath): void {
    if (need.kind === "ads" && this.options.ads === undefined) throw at.error(NO_ADS);
    if (need.kind === "cluster" && this.options.isStaticCluster?.(need.name) === false) {
      throw at.error(`${JSON.stringify(need.name)} must be a cluster in the bootstrap, and not of type EDS`);
    }
  }

  private cacheOf<Value>(type: ResourceType<Value>, name: string, source: ConfigSource): TypeCache<Value> {
    const key = `${type.typeName} ${sourceKeyOf(source)}`;
    const { cache } = (this.feeds.get(key) ?? this.openFeed(key, type, name, source)).subscription;
    // Watchers share parsed values, so they must agree on the parser. That also makes the cast sound.
    if (cache.type !== type) throw new Error(`${type.typeName} is watched with another ResourceType`);
    return cache as TypeCache<Value>;
  }

  private openFeed(key: string, type: ResourceType<unknown>, name: string, source: ConfigSource): Feed {
    const { parser, schema, services } = this.options;
    const sourceKey = sourceKeyOf(source);
    const transport = (source.kind === "ads" ? this.ads : undefined) ?? this.openTransport(type, name, source);
    if (source.kind === "ads") this.ads = transport;
    const ownTransport = source.kind === "ads" ? undefined : transport;
    const subscription: CacheSubscription<unknown> = new CacheSubscription(type, transport, {
      parser,
      schema,
      services,
      sourceKey,
      history: this.history,
      replicas: this.options.replicas,
      onAnswer: this.options.onAnswer,
      checkNeeds: (resource) => this.checkNeeds(resource),
      onChange: () => {
        if (!this.closed) this.options.onChange?.();
      },
      onUnwatched: () => {
        if (ownTransport === undefined || this.feeds.get(key) !== feed) return;
        this.feeds.delete(key);
        ownTransport.close();
        subscription.close();
      },
    });
    const feed = { subscription, ownTransport };
    this.feeds.set(key, feed);
    return feed;
  }

  private openTransport({ typeName }: ResourceType<unknown>, name: string, source: ConfigSource): Transport {
    const { ads, schema, services } = this.options;
    const subject = `${kindOf(typeName)} ${JSON.stringify(name)}`;
    let transport: Transport;
    if (source.kind === "file") transport = new FileTransport(source, schema, services);
    else if (source.kind === "ads") {
      if (ads === undefined) throw new Error(`${subject} ${NO_ADS}`);
      transport = this.streamToAds(ads);
    } else {
      const service = TYPE_SERVICES.get(typeName);
      if (service === undefined) throw new Error(`${subject} has no discovery service but ADS`);
      transport = this.streamTo(source.server, service);
    }
    return this.options.wrapTransport?.(transport, sourceKeyOf(source)) ?? transport;
  }

  private streamToAds(primary: ApiSource): Transport {
    const { fallbacks = [], services } = this.options;
    if (fallbacks.length === 0) return this.streamTo(primary, AGGREGATED_SERVICE);
    const dialOf =
      (server: ApiSource): Dial =>
      (onFailure) =>
        this.streamTo(server, AGGREGATED_SERVICE, onFailure);
    return new FallbackTransport([primary, ...fallbacks].map(dialOf), services.log);
  }

  private streamTo(server: ApiSource, service: ServicePaths, onFailure?: () => void): DeltaTransport | SotwTransport {
    const client_features = [...new Set([...(this.options.node?.client_features ?? []), ...TTL_FEATURES])];
    const node = { ...this.options.node, user_agent_name: "nuncio", client_features };
    const options = { ...this.options, onConnectivity: this.onConnectivity, server, service, node, onFailure };
    return server.delta ? new DeltaTransport(options) : new SotwTransport(options);
  }
}
