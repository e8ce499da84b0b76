import type { Address } from "../http/address.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { Services } from "../telemetry/services.ts";
import { AdsTransport } from "./ads-transport.ts";
import { CacheSubscription } from "./cache-subscription.ts";
import type { ConfigSource } from "./config-source.ts";
import type { ManagementServer } from "./management-server.ts";
import type { ResourceType } from "./resource.ts";
import { kindOf, type ResourceParser } from "./resource-parser.ts";
import type { Transport } from "./transport.ts";
import type { TypeCache } from "./type-cache.ts";
import type { CacheEntry, ResourceSource, Watch, Watcher, WildcardWatcher } from "./watch.ts";

export interface XdsClientOptions {
  readonly parser: ResourceParser;
  readonly schema: Schema;
  readonly services: Services;
  readonly node: Message<"envoy.config.core.v3.Node"> | undefined;
  readonly ads: ManagementServer | undefined;
  /** Asked at each connection attempt to an `envoy_grpc` target. */
  addressesOf(clusterName: string): readonly Address[];
}

const NO_ADS = "needs ADS, but the bootstrap has no dynamic_resources.ads_config";
const ENDED_WATCH: Watch = Object.freeze({ cancel: (): void => {} });

/** Fetches and caches resources of any type. It connects at the first watch. */
export class XdsClient implements ResourceSource {
  private readonly ads: Transport | undefined;
  private readonly subscriptions = new Map<string, CacheSubscription<unknown>>();
  private closed = false;

  constructor(private readonly options: XdsClientOptions) {
    const node = { ...options.node, user_agent_name: "nuncio" };
    this.ads = options.ads && new AdsTransport({ ...options, server: options.ads, node });
  }

  /** Throws a ConfigError if `watch` would refuse this source. */
  checkSource(source: ConfigSource, at: FieldPath): void {
    if (this.transportFor(source) === undefined) throw at.error(NO_ADS);
  }

  watch<Value>(type: ResourceType<Value>, name: string, source: ConfigSource, watcher: Watcher<Value>): Watch {
    return this.closed ? ENDED_WATCH : this.cacheOf(type, name, source).watch(name, source, watcher);
  }

  watchAll<Value>(type: ResourceType<Value>, source: ConfigSource, watcher: WildcardWatcher<Value>): Watch {
    return this.closed ? ENDED_WATCH : this.cacheOf(type, "*", source).watchAll(source, watcher);
  }

  *entries(typeName?: string): Iterable<CacheEntry> {
    for (const subscription of this.subscriptions.values()) {
      if (typeName === undefined || typeName === subscription.typeName) yield* subscription.cache.entries();
    }
  }

  versionOf(typeName: string): string | undefined {
    return this.subscriptions.get(typeName)?.version;
  }

  close(): void {
    this.closed = true;
    this.ads?.close();
    for (const subscription of this.subscriptions.values()) subscription.close();
    this.options.parser.close();
  }

  private transportFor(source: ConfigSource): Transport | undefined {
    return source.kind === "ads" ? this.ads : undefined;
  }

  private cacheOf<Value>(type: ResourceType<Value>, name: string, source: ConfigSource): TypeCache<Value> {
    const transport = this.transportFor(source);
    if (transport === undefined) throw new Error(`${kindOf(type.typeName)} ${JSON.stringify(name)} ${NO_ADS}`);
    const subscription =
      this.subscriptions.get(type.typeName) ?? new CacheSubscription<unknown>(type, transport, this.options);
    // Watchers share parsed values, so they must agree on the parser. That also makes the cast sound.
    if (subscription.cache.type !== type) throw new Error(`${type.typeName} is watched with another ResourceType`);
    this.subscriptions.set(type.typeName, subscription);
    return subscription.cache as TypeCache<Value>;
  }
}
