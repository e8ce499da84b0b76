import type { ConfigReader } from "../../runtime/config-reader.ts";
import { messageOf } from "../../telemetry/logger.ts";
import type { Services } from "../../telemetry/services.ts";
import { type ConfigSource, sourceKeyOf } from "../../xds/config-source.ts";
import type { Resource, ResourceType } from "../../xds/resource.ts";
import { TimeSlice } from "../../xds/time-slice.ts";
import type { Absence, ResourceSource, Watch, Watcher, WildcardWatcher } from "../../xds/watch.ts";
import { type Commit, type Encoded, feedKey } from "./calls.ts";

type NamedWatch = { readonly watcher: Watcher<unknown>; told: Resource<unknown> | Absence | undefined };
type WildcardWatch = { readonly watcher: WildcardWatcher<unknown>; readonly told: Set<string>; settled: boolean };

class Feed {
  /** Known from the first watch. */
  type: ResourceType<unknown> | undefined;
  settled = false;
  /** A resource stays encoded until something watches it. */
  readonly held = new Map<string, Resource<unknown> | Encoded | Absence>();
  /** Parsed for the update that the primary is deciding on. */
  readonly reviewed = new Map<string, Resource<unknown>>();
  readonly named = new Map<string, Set<NamedWatch>>();
  readonly wildcards = new Set<WildcardWatch>();
  /** Names whose watchers may be behind. */
  readonly untold = new Set<string>();
}

function letGo(state: Resource<unknown> | Encoded | Absence | undefined): void {
  if (typeof state === "object" && "value" in state) state.lifetime?.release();
}

/** A worker's copy of the primary's config. The primary has admitted it, and keeps all the time limits. */
export class ConfigMirror implements ResourceSource {
  private readonly feeds = new Map<string, Feed>();
  private readonly untold = new Set<Feed>();
  private lastTurn: Promise<unknown> = Promise.resolve();

  /** `onDiverged` is called if something that the primary has accepted cannot be used here. */
  constructor(
    private readonly reader: ConfigReader,
    private readonly services: Services,
    private readonly onDiverged: (error: unknown) => never,
  ) {}

  watch<Value>(type: ResourceType<Value>, name: string, source: ConfigSource, watcher: Watcher<Value>): Watch {
    const feed = this.watchedFeed(type, source);
    const watch: NamedWatch = { watcher, told: undefined };
    const watches = feed.named.get(name) ?? new Set();
    feed.named.set(name, watches.add(watch));
    const state = feed.held.get(name);
    if (typeof state === "string" || (state !== undefined && "value" in state)) this.tell(watch, state);
    else if (state !== undefined) this.tellLater(feed, [name]);
    return {
      cancel(): void {
        if (watches.delete(watch) && watches.size === 0) feed.named.delete(name);
      },
    };
  }

  watchAll<Value>(type: ResourceType<Value>, source: ConfigSource, watcher: WildcardWatcher<Value>): Watch {
    const feed = this.watchedFeed(type, source);
    const watch: WildcardWatch = { watcher, told: new Set(), settled: false };
    feed.wildcards.add(watch);
    this.tellLater(feed, feed.held.keys());
    return { cancel: () => void feed.wildcards.delete(watch) };
  }

  review(key: string, resources: ReadonlyMap<string, Encoded>): Promise<Map<string, string>> {
    return this.inTurn(async () => {
      const { type, reviewed } = this.feedOf(key);
      const refusals = new Map<string, string>();
      if (type === undefined) return refusals;
      const slice = new TimeSlice(this.services.clock);
      for (const [name, encoded] of resources) {
        if (slice.spent) await slice.next();
        try {
          const resource = await this.parse(type, encoded);
          letGo(reviewed.get(name));
          reviewed.set(name, resource);
        } catch (error) {
          refusals.set(name, messageOf(error));
        }
      }
      return refusals;
    });
  }

  /** Resolves once the watchers, and those that they start, have been told. */
  commit({ feeds, ends }: Commit): Promise<void> {
    return this.inTurn(async () => {
      for (const [key, { states, settled }] of feeds) {
        const feed = this.feedOf(key);
        feed.settled = settled;
        this.untold.add(feed);
        for (const [name, state] of states) {
          const reviewed = feed.reviewed.get(name);
          const parsed = typeof state === "object" && reviewed && Buffer.compare(reviewed.bytes, state.bytes) === 0;
          if (parsed) reviewed.lifetime?.share();
          letGo(feed.held.get(name));
          if (state === undefined) feed.held.delete(name);
          else feed.held.set(name, parsed ? reviewed : state);
          feed.untold.add(name);
        }
      }
      const decided = ends === undefined ? undefined : this.feeds.get(ends)?.reviewed;
      decided?.forEach(letGo);
      decided?.clear();
      await this.tellAll();
    });
  }

  private inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const turn = this.lastTurn.then(work).catch(this.onDiverged);
    this.lastTurn = turn;
    return turn;
  }

  private feedOf(key: string): Feed {
    const feed = this.feeds.get(key) ?? new Feed();
    this.feeds.set(key, feed);
    return feed;
  }

  private watchedFeed(type: ResourceType<unknown>, source: ConfigSource): Feed {
    const feed = this.feedOf(feedKey(type.typeName, sourceKeyOf(source)));
    feed.type = type;
    return feed;
  }

  private async parse(type: ResourceType<unknown>, encoded: Encoded): Promise<Resource<unknown>> {
    // A view would keep the whole message in memory for as long as this one resource lives.
    const bytes = new Uint8Array(encoded.bytes);
    const { parser, schema } = this.reader;
    return parser.parse(type, schema.decode(type.typeName, bytes), { bytes, version: encoded.version });
  }

  private tellLater(feed: Feed, names: Iterable<string>): void {
    for (const name of names) feed.untold.add(name);
    if (this.untold.size === 0) void this.inTurn(() => this.tellAll());
    this.untold.add(feed);
  }

  private async tellAll(): Promise<void> {
    const slice = new TimeSlice(this.services.clock);
    for (const feed of this.untold) {
      for (const name of feed.untold) {
        if (slice.spent) await slice.next();
        feed.untold.delete(name);
        await this.tellOf(feed, name);
      }
      this.untold.delete(feed);
      for (const watch of feed.wildcards) {
        if (watch.settled || !feed.settled) continue;
        watch.settled = true;
        this.guard(() => watch.watcher.onSettled());
      }
    }
  }

  private async tellOf({ type, held, named, wildcards }: Feed, name: string): Promise<void> {
    if (type === undefined || (wildcards.size === 0 && !named.has(name))) return;
    const found = held.get(name);
    const state = typeof found !== "object" || "value" in found ? found : await this.parse(type, found);
    if (state !== undefined) held.set(name, state);
    for (const { watcher, told } of wildcards) {
      if (typeof state === "object") {
        told.add(name);
        this.guard(() => watcher.onResource(state));
      } else if (told.delete(name)) this.guard(() => watcher.onRemoved(name));
    }
    if (state !== undefined) for (const watch of named.get(name) ?? []) this.tell(watch, state);
  }

  private tell(watch: NamedWatch, state: Resource<unknown> | Absence): void {
    const { watcher, told } = watch;
    if (told === state) return;
    if (typeof state === "string" && told !== undefined && (typeof told === "string" || state !== "removed")) return;
    watch.told = state;
    this.guard(() => (typeof state === "string" ? watcher.onAbsent(state) : watcher.onResource(state)));
  }

  private guard(call: () => void): void {
    try {
      call();
    } catch (error) {
      this.services.log.error(`a watcher failed: ${messageOf(error)}`);
    }
  }
}
