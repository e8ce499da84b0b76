import { type ConfigSource, sourceKeyOf } from "../../xds/config-source.ts";
import type { Resource } from "../../xds/resource.ts";
import type { Absence, ResourceSource, Watch } from "../../xds/watch.ts";
import { type FeedChange, feedKey, type ResourceState } from "./calls.ts";

interface Feed {
  readonly key: string;
  readonly held: Map<string, Resource<unknown> | Absence>;
  readonly watchCounts: Map<string, number>;
  wildcard: boolean;
  settled: boolean;
}

/** Records what the primary's watchers are told, whatever the cause: an update, saved state, a TTL or a timeout. */
export class ConfigJournal {
  private readonly feeds = new Map<string, Feed>();
  private changed = new Map<Feed, Set<string>>();

  constructor(private readonly onChange: () => void) {}

  /** What has changed since the last call. */
  takeChanges(): Map<string, FeedChange> {
    const { changed } = this;
    this.changed = new Map();
    return new Map(Array.from(changed, ([feed, names]) => [feed.key, changeOf(feed, names)]));
  }

  everything(): Map<string, FeedChange> {
    return new Map(Array.from(this.feeds, ([key, feed]) => [key, changeOf(feed, feed.held.keys())]));
  }

  /** Makes the next changes say what is held under a name, or that nothing is. */
  repeat(typeName: string, source: ConfigSource, name: string): void {
    this.changesIn(this.feedOf(typeName, source)).add(name);
  }

  observe(inner: ResourceSource): ResourceSource {
    return {
      watch: (type, name, source, watcher): Watch => {
        const feed = this.feedOf(type.typeName, source);
        this.count(feed, name, 1);
        const watch = inner.watch(type, name, source, {
          admit: watcher.admit?.bind(watcher),
          onResource: (resource): void => {
            this.record(feed, name, resource);
            watcher.onResource(resource);
          },
          onAbsent: (reason): void => {
            this.record(feed, name, reason);
            watcher.onAbsent(reason);
          },
        });
        let cancelled = false;
        return {
          cancel: (): void => {
            if (!cancelled) this.count(feed, name, -1);
            cancelled = true;
            watch.cancel();
          },
        };
      },
      watchAll: (type, source, watcher): Watch => {
        const feed = this.feedOf(type.typeName, source);
        feed.wildcard = true;
        return inner.watchAll(type, source, {
          ...watcher,
          onResource: (resource): void => {
            this.record(feed, resource.name, resource);
            watcher.onResource(resource);
          },
          onRemoved: (name): void => {
            this.record(feed, name, undefined);
            watcher.onRemoved(name);
          },
          onSettled: (): void => {
            feed.settled = true;
            this.changesIn(feed);
            watcher.onSettled();
          },
        });
      },
    };
  }

  private feedOf(typeName: string, source: ConfigSource): Feed {
    const key = feedKey(typeName, sourceKeyOf(source));
    const feed = this.feeds.get(key) ?? {
      key,
      held: new Map(),
      watchCounts: new Map(),
      wildcard: false,
      settled: false,
    };
    this.feeds.set(key, feed);
    return feed;
  }

  private count(feed: Feed, name: string, step: number): void {
    const count = (feed.watchCounts.get(name) ?? 0) + step;
    if (count > 0) feed.watchCounts.set(name, count);
    else feed.watchCounts.delete(name);
    if (count === 0 && !feed.wildcard) this.record(feed, name, undefined);
  }

  private record(feed: Feed, name: string, state: Resource<unknown> | Absence | undefined): void {
    if (feed.held.get(name) === state) return;
    if (state === undefined) feed.held.delete(name);
    else feed.held.set(name, state);
    this.changesIn(feed).add(name);
  }

  private changesIn(feed: Feed): Set<string> {
    const names = this.changed.get(feed) ?? new Set();
    this.changed.set(feed, names);
    this.onChange();
    return names;
  }
}

function changeOf({ held, settled }: Feed, names: Iterable<string>): FeedChange {
  const states = new Map<string, ResourceState>();
  for (const name of names) {
    const state = held.get(name);
    states.set(name, typeof state === "object" ? { bytes: state.bytes, version: state.version } : state);
  }
  return { states, settled };
}
