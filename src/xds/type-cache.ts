import type { Timer } from "../http/clock.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import type { ConfigSource } from "./config-source.ts";
import { Expiries } from "./expiries.ts";
import { FetchTimers } from "./fetch-timers.ts";
import type { Resource, ResourceType } from "./resource.ts";
import { kindOf } from "./resource-parser.ts";
import { isKnown, type NamedWatch, ResourceSlot, stopWaiting } from "./resource-slot.ts";
import type { Absence, CacheEntry, Watch, Watcher, WildcardWatcher } from "./watch.ts";

interface WildcardWatch<Value> {
  readonly watcher: WildcardWatcher<Value>;
  waiting: boolean;
  timer: Timer | undefined;
}

interface CacheListener {
  onWatchesChanged(): void;
  onExpiry(name: string): void;
}

/** How a resource arrived. */
type Delivery = Readonly<{ digest: string; version: string | undefined; savedAt: number | undefined }>;

/** The resources of one type from one source, and their watchers. It knows nothing of streams. */
export class TypeCache<Value> {
  /** Of the last update that was accepted whole. */
  version: string | undefined;
  /** What is subscribed to. These follow a new watch at once, and a cancelled one at `prune`. */
  wildcard = false;
  readonly names = new Set<string>();
  /** Counts changes to what is held. */
  revision = 0;
  readonly expiries: Expiries;
  /** The updates from the source that were accepted whole, and the others. */
  accepted = 0;
  rejected = 0;

  private readonly fetchTimers: FetchTimers;
  private changedNames = new Set<string>();
  private readonly slots = new Map<string, ResourceSlot<Value>>();
  private readonly byDigest = new Map<string, Resource<Value>>();
  private readonly wildcardWatches = new Set<WildcardWatch<Value>>();
  private readonly abandoned = new Set<ResourceSlot<Value>>();
  private wildcardSettled = false;

  constructor(
    readonly type: ResourceType<Value>,
    private readonly sourceKey: string,
    private readonly services: Services,
    private readonly listener: CacheListener,
  ) {
    this.expiries = new Expiries(services.clock, listener.onExpiry);
    this.fetchTimers = new FetchTimers(kindOf(type.typeName), sourceKey, services);
  }

  watch(name: string, source: ConfigSource, watcher: Watcher<Value>): Watch {
    const slot = this.slotOf(name);
    const { resource, absence } = slot;
    const watch: NamedWatch<Value> = { watcher, waiting: false, timer: undefined };
    slot.watches.add(watch);
    this.abandoned.delete(slot);
    if (!this.names.has(name)) {
      this.names.add(name);
      this.changedNames.add(name);
      this.listener.onWatchesChanged();
    }

    if (resource !== undefined) this.guard(name, () => watcher.onResource(resource));
    else if (absence !== undefined) this.guard(name, () => watcher.onAbsent(absence));
    else {
      watch.waiting = true;
      watch.timer = this.fetchTimers.start(name, source, () => {
        slot.absence = "timeout";
        this.tellAbsent(slot, watch, "timeout");
      });
    }
    return {
      cancel: (): void => {
        stopWaiting(watch);
        if (!slot.watches.delete(watch) || slot.watches.size > 0) return;
        this.abandoned.add(slot);
        this.listener.onWatchesChanged();
      },
    };
  }

  watchAll(source: ConfigSource, watcher: WildcardWatcher<Value>): Watch {
    const watch: WildcardWatch<Value> = { watcher, waiting: true, timer: undefined };
    this.wildcardWatches.add(watch);
    this.wildcard = true;
    this.listener.onWatchesChanged();

    for (const { name, resource } of this.slots.values()) {
      if (resource !== undefined) this.guard(name, () => watcher.onResource(resource));
    }
    if (this.wildcardSettled) this.tellSettled(watch);
    else watch.timer = this.fetchTimers.start(undefined, source, () => this.tellSettled(watch));
    return {
      cancel: (): void => {
        stopWaiting(watch);
        if (this.wildcardWatches.delete(watch)) this.listener.onWatchesChanged();
      },
    };
  }

  /** Forgets what nobody watches. Returns the names that came or went since the last call. */
  prune(): ReadonlySet<string> {
    const changed = this.changedNames;
    this.changedNames = new Set();
    for (const slot of this.abandoned) {
      this.names.delete(slot.name);
      changed.add(slot.name);
      if (!this.wildcard || !isKnown(slot)) this.forget(slot);
    }
    this.abandoned.clear();
    if (this.wildcard && this.wildcardWatches.size === 0) {
      this.wildcard = false;
      this.wildcardSettled = false;
      for (const slot of this.slots.values()) if (!this.names.has(slot.name)) this.forget(slot);
    }
    // A version describes the cache, and would tell a server that there is no need to fill it again.
    if (!this.wildcard && this.names.size === 0) this.version = undefined;
    return changed;
  }

  wants(name: string): boolean {
    return this.wildcard || this.names.has(name);
  }

  /** The names that a server has sent, accepted or not. */
  knownNames(): string[] {
    return [...this.slots.values()].filter(isKnown).map((slot) => slot.name);
  }

  /** A restored or rejected resource has an empty version, so that the server sends it again or removes it. */
  resourceVersions(): Map<string, string> {
    const versions = new Map<string, string>();
    for (const slot of this.slots.values()) {
      if (isKnown(slot)) versions.set(slot.name, slot.rejection === undefined ? (slot.serverVersion ?? "") : "");
    }
    return versions;
  }

  /** It is held, or its source has said that it does not exist. */
  hasAnswerFor(name: string): boolean {
    const slot = this.slots.get(name);
    return slot?.resource !== undefined || slot?.absence === "removed";
  }

  /** A name is watched that its source has neither sent nor removed. */
  get awaitsAnswer(): boolean {
    for (const slot of this.slots.values()) {
      if (slot.watches.size > 0 && !isKnown(slot) && slot.absence !== "removed") return true;
    }
    return false;
  }

  resourceNamed(name: string): Resource<Value> | undefined {
    return this.slots.get(name)?.resource;
  }

  slotNamed(name: string): Readonly<ResourceSlot<Value>> | undefined {
    return this.slots.get(name);
  }

  resourceWithDigest(digest: string): Resource<Value> | undefined {
    return this.byDigest.get(digest);
  }

  /** The result tells the same watchers that the update has ended. */
  beginUpdate(resources: readonly Resource<Value>[]): () => void {
    const ends = Array.from(this.wildcardWatches, ({ watcher }) => watcher.onUpdate?.(resources));
    return (): void => {
      for (const end of ends) end?.();
    };
  }

  /** Includes those that start to watch during the iteration. */
  *watchersOf(name: string): Iterable<Pick<Watcher<Value>, "admit">> {
    for (const { watcher } of this.wildcardWatches) yield watcher;
    for (const { watcher } of this.slots.get(name)?.watches ?? []) yield watcher;
  }

  /** Tells the watchers, unless they have this very resource already. */
  accept(resource: Resource<Value>, { digest, version, savedAt }: Delivery): void {
    const { name } = resource;
    if (!this.wants(name)) return;
    const slot = this.slotOf(name);
    const replaced = slot.resource;
    const changed = replaced !== resource;
    if (changed || slot.staleSince !== savedAt) this.revision++;
    // A server that believes us up to date would never confirm it.
    if (savedAt !== undefined) this.version = undefined;
    slot.staleSince = savedAt;
    if (savedAt === undefined) slot.accepted++;
    slot.serverVersion = savedAt === undefined ? version : undefined;
    if (slot.digest !== undefined) this.byDigest.delete(slot.digest);
    this.byDigest.set(digest, resource);
    slot.digest = digest;
    slot.resource = resource;
    slot.absence = undefined;
    slot.rejection = undefined;
    resource.lifetime?.share();
    if (changed) this.tellAll(slot, resource);
    replaced?.lifetime?.release();
  }

  setTtl(name: string, ttlMs: number | undefined): void {
    if (!this.wants(name) || this.resourceNamed(name) === undefined) return;
    if ((ttlMs === undefined) !== (this.expiries.timeOf(name) === undefined)) this.revision++;
    this.expiries.set(name, ttlMs);
  }

  reject(name: string, version: string, reason: string): void {
    if (!this.wants(name)) return;
    const slot = this.slotOf(name);
    slot.rejected++;
    slot.rejection = { version, reason, at: this.services.clock.now() };
    if (slot.resource !== undefined) return;
    slot.absence = "rejected";
    for (const watch of stillIn(slot.watches)) if (watch.waiting) this.tellAbsent(slot, watch, "rejected");
  }

  remove(name: string): void {
    const slot = this.slots.get(name);
    if (slot === undefined) return;
    const wasDelivered = slot.resource !== undefined;
    this.release(slot);
    if (!this.names.has(name)) this.slots.delete(name);
    slot.digest = undefined;
    slot.resource = undefined;
    slot.staleSince = undefined;
    slot.rejection = undefined;
    slot.absence = "removed";
    if (wasDelivered) this.tellAll(slot, undefined);
    else for (const watch of stillIn(slot.watches)) if (watch.waiting) this.tellAbsent(slot, watch, "removed");
  }

  /** An update has been applied or rejected. */
  settle(): void {
    this.wildcardSettled = this.wildcard;
    for (const watch of stillIn(this.wildcardWatches)) if (watch.waiting) this.tellSettled(watch);
  }

  *entries(): Iterable<CacheEntry> {
    const { sourceKey } = this;
    for (const { name, status, resource, rejection, staleSince } of this.slots.values()) {
      const expiresAt = this.expiries.timeOf(name);
      yield { typeName: this.type.typeName, name, sourceKey, status, resource, rejection, staleSince, expiresAt };
    }
  }

  /** Ends every watch without a word to its watcher. */
  close(): void {
    for (const watches of [this.wildcardWatches, ...[...this.slots.values()].map((slot) => slot.watches)]) {
      for (const watch of watches) stopWaiting(watch);
      watches.clear();
    }
    this.wildcard = false;
    this.names.clear();
    this.expiries.clear();
  }

  private slotOf(name: string): ResourceSlot<Value> {
    const slot = this.slots.get(name) ?? new ResourceSlot<Value>(name);
    this.slots.set(name, slot);
    return slot;
  }

  private forget(slot: ResourceSlot<Value>): void {
    this.slots.delete(slot.name);
    this.release(slot);
  }

  private release(slot: ResourceSlot<Value>): void {
    if (slot.digest === undefined) return;
    slot.resource?.lifetime?.release();
    this.byDigest.delete(slot.digest);
    this.expiries.set(slot.name, undefined);
    this.revision++;
  }

  private tellAll(slot: ResourceSlot<Value>, resource: Resource<Value> | undefined): void {
    const { name } = slot;
    const named = stillIn(slot.watches);
    for (const { watcher } of stillIn(this.wildcardWatches)) {
      this.guard(name, () => (resource === undefined ? watcher.onRemoved(name) : watcher.onResource(resource)));
    }
    for (const watch of named) {
      stopWaiting(watch);
      const { watcher } = watch;
      this.guard(name, () => (resource === undefined ? watcher.onAbsent("removed") : watcher.onResource(resource)));
    }
  }

  private tellAbsent(slot: ResourceSlot<Value>, watch: NamedWatch<Value>, reason: Absence): void {
    stopWaiting(watch);
    this.guard(slot.name, () => watch.watcher.onAbsent(reason));
  }

  private tellSettled(watch: WildcardWatch<Value>): void {
    stopWaiting(watch);
    this.guard("*", () => watch.watcher.onSettled());
  }

  private guard(name: string, call: () => void): void {
    try {
      call();
    } catch (error) {
      const resource = `${kindOf(this.type.typeName)} ${JSON.stringify(name)}`;
      this.services.log.error(`a watcher of ${resource} failed: ${messageOf(error)}`);
    }
  }
}

/** The present members of a set, less those that leave before their turn. A callback may start and cancel watches. */
function stillIn<Member>(set: ReadonlySet<Member>): Iterable<Member> {
  return filterLazily([...set], set);
}

function* filterLazily<Member>(members: readonly Member[], set: ReadonlySet<Member>): Iterable<Member> {
  for (const member of members) if (set.has(member)) yield member;
}
