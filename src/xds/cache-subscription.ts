import { ConfigError } from "../schema/config-error.ts";
import type { Schema } from "../schema/schema.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { BoundedWaits } from "./bounded-waits.ts";
import { outlivesRemoval } from "./discovery-services.ts";
import type { Replicas } from "./replicas.ts";
import type { Resource, ResourceType } from "./resource.ts";
import { kindOf, type ResourceParser } from "./resource-parser.ts";
import { isKnown } from "./resource-slot.ts";
import { TimeSlice } from "./time-slice.ts";
import type { Subscription, Transport, Update } from "./transport.ts";
import { TypeCache } from "./type-cache.ts";
import type { UpdateHistory } from "./update-history.ts";
import { type Candidate, type Reading, UpdateReader } from "./update-reader.ts";
import { UpdateRecord } from "./update-record.ts";

interface Dependencies {
  readonly parser: ResourceParser;
  readonly schema: Schema;
  readonly services: Services;
  readonly sourceKey: string;
  readonly history: UpdateHistory;
  readonly replicas: Replicas | undefined;
  /** Throws if the resource refers to a source that cannot work. */
  checkNeeds(resource: Resource<unknown>): void;
  onChange(): void;
  readonly onAnswer: (() => void) | undefined;
  /** The last watch has been pruned. */
  onUnwatched(): void;
}

/** Joins the cache of one type to a transport: watches go one way, and updates the other. */
export class CacheSubscription<Value> implements Subscription {
  readonly cache: TypeCache<Value>;
  private readonly reader: UpdateReader<Value>;
  private readonly waits: BoundedWaits;
  /** Those whose deletion has been ignored, and logged. */
  private readonly spared = new Set<string>();
  private release: (() => void) | undefined;
  private lastTurn: Promise<unknown> = Promise.resolve();
  private updates = 0;
  private announcedRevision = 0;
  private heardLive = false;

  constructor(
    type: ResourceType<Value>,
    private readonly transport: Transport,
    private readonly dependencies: Dependencies,
  ) {
    const { parser, schema, services, sourceKey } = dependencies;
    this.cache = new TypeCache(type, sourceKey, services, {
      onWatchesChanged: () => transport.resubscribe(this),
      onExpiry: (name) => void this.inTurn(() => this.expire(name)),
    });
    this.reader = new UpdateReader(this.cache, schema, parser);
    this.waits = new BoundedWaits(services.clock);
  }

  get typeName(): string {
    return this.cache.type.typeName;
  }

  get listedInFull(): boolean {
    return this.cache.type.listedInFull;
  }

  get wildcard(): boolean {
    return this.cache.wildcard;
  }

  get version(): string | undefined {
    return this.cache.version;
  }

  get busy(): boolean {
    return this.updates > 0;
  }

  get awaitsAnswer(): boolean {
    return (this.wildcard && !this.heardLive) || this.cache.awaitsAnswer;
  }

  names(): string[] {
    return [...this.cache.names];
  }

  hasName(name: string): boolean {
    return this.cache.names.has(name);
  }

  resourceVersions(): Map<string, string> {
    return this.cache.resourceVersions();
  }

  prune(): Iterable<string> {
    const changed = this.cache.prune();
    this.announceChanges();
    if (!this.wildcard && this.cache.names.size === 0) {
      this.heardLive = false;
      this.dependencies.onUnwatched();
    }
    return changed;
  }

  async apply(update: Update): Promise<readonly string[]> {
    this.updates++;
    try {
      return await this.inTurn(async () => {
        const errors = await this.applyNow(update);
        await this.dependencies.replicas?.follow(this.typeName, this.dependencies.sourceKey, this.version);
        return errors;
      });
    } catch (error) {
      return [messageOf(error)];
    } finally {
      this.updates--;
      this.dependencies.onAnswer?.();
      this.announceChanges();
      if (update.savedAt !== undefined) this.transport.resubscribe(this);
    }
  }

  leftOut(names: Iterable<string>): void {
    void this.inTurn(() => {
      for (const name of names) {
        const slot = this.cache.slotNamed(name);
        if (slot !== undefined && !isKnown(slot)) this.cache.remove(name);
      }
      this.dependencies.onAnswer?.();
    });
  }

  fail(reason: string): void {
    for (const name of this.names()) {
      if (this.cache.resourceNamed(name) === undefined) this.cache.reject(name, "", reason);
    }
    this.cache.settle();
  }

  close(): void {
    this.cache.close();
    this.waits.abandonAll();
  }

  private inTurn<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    const turn = this.lastTurn.then(work);
    this.lastTurn = turn.catch(() => {});
    return turn;
  }

  private announceChanges(): void {
    if (this.announcedRevision === this.cache.revision) return;
    this.announcedRevision = this.cache.revision;
    this.dependencies.onChange();
  }

  private expire(name: string): void {
    // An update that was ahead in the queue may have renewed it.
    if (!this.cache.expiries.isDue(name)) return;
    this.dependencies.services.log.warn(`${this.label(name)} is removed, as its TTL has run out`);
    const record = this.newRecord("", "expiry");
    this.remove(name, record);
    this.dependencies.history.add(record);
    this.cache.version = undefined;
    this.announceChanges();
  }

  private async applyNow(update: Update): Promise<readonly string[]> {
    const { cache } = this;
    const live = update.savedAt === undefined;
    // What the server has left out since is gone, and must not come back.
    if (!live && this.heardLive && cache.wildcard) return [];
    const slice = new TimeSlice(this.dependencies.services.clock);
    const reading = await slice.run(this.reader.read(update));
    try {
      return await this.applyReading(update, reading, slice);
    } finally {
      reading.release();
    }
  }

  private async applyReading(update: Update, reading: Reading<Value>, slice: TimeSlice): Promise<readonly string[]> {
    const { cache } = this;
    const live = update.savedAt === undefined;
    const valid: Resource<Value>[] = [];
    for (const candidate of reading.candidates.values()) {
      const outcome = candidate.outcome instanceof Promise ? await candidate.outcome : candidate.outcome;
      if (outcome !== undefined && "resource" in outcome) valid.push(outcome.resource);
    }
    this.heardLive ||= live;
    const { replicas, sourceKey } = this.dependencies;
    const isChanged = (resource: Resource<Value>): boolean => resource !== cache.resourceNamed(resource.name);
    const refusals = await replicas?.review(this.typeName, sourceKey, valid.filter(isChanged));

    const errors = [...reading.unreadable];
    const record = this.newRecord(update.version, live ? "push" : "restore");
    const endUpdate = cache.beginUpdate(refusals ? valid.filter(({ name }) => !refusals.has(name)) : valid);
    // Watchers react by watching other types. One request should carry all those changes.
    this.release = this.transport.hold();
    try {
      // Removals go first, so that a new listener can take the port of one that it replaces.
      for (const name of this.removedBy(update, reading)) {
        if (slice.spent) await slice.next();
        if (live || !cache.hasAnswerFor(name)) this.remove(name, record);
      }
      for (const [name, candidate] of reading.candidates) {
        if (slice.spent) await slice.next();
        if (!live && cache.hasAnswerFor(name)) continue;
        try {
          if (refusals?.has(name)) throw new Error(refusals.get(name));
          await this.offer(name, candidate, update.savedAt, record);
        } catch (error) {
          const named = error instanceof ConfigError ? error : new Error(`${this.label(name)}: ${messageOf(error)}`);
          const reason = update.explain?.(named, candidate.index) ?? named.message;
          errors.push(reason);
          record.rejected(name, reason, cache.resourceNamed(name)?.bytes, await bytesOf(candidate));
          cache.reject(name, candidate.version ?? update.version, reason);
        }
      }
      record.conclude(errors);
      if (!reading.onlyHeartbeats || record.changes.length > 0) this.dependencies.history.add(record);
      // Heartbeats cannot fill a cache, so they give no version to one that has none.
      if (reading.onlyHeartbeats && cache.version === undefined) return errors;
      if (live && errors.length === 0) cache.version = update.version;
      if (live) cache[errors.length === 0 ? "accepted" : "rejected"]++;
      cache.settle();
    } finally {
      endUpdate();
      this.release();
    }
    return errors;
  }

  private newRecord(version: string, cause: UpdateRecord["origin"]["cause"]): UpdateRecord {
    return new UpdateRecord({ typeName: this.typeName, sourceKey: this.dependencies.sourceKey, version, cause });
  }

  private remove(name: string, record: UpdateRecord): void {
    if (this.cache.resourceNamed(name) !== undefined) record.removed(name);
    this.cache.remove(name);
  }

  private removedBy(update: Update, { listed, unreadable, onlyHeartbeats }: Reading<Value>): string[] {
    // A resource that cannot be named might be any of those that seem to be missing.
    const complete = update.complete && unreadable.length === 0 && !onlyHeartbeats;
    const expected = complete ? this.cache.knownNames().concat(update.asked ?? []) : [];
    const gone = update.removed.concat(expected).filter((name) => !listed.has(name));
    if (update.ignoresDeletion) return this.spareHeld(gone, listed);
    return outlivesRemoval(this.typeName) ? gone.filter((name) => this.cache.resourceNamed(name) === undefined) : gone;
  }

  /** Gives the names that are not held. */
  private spareHeld(gone: readonly string[], listed: Reading<Value>["listed"]): string[] {
    const isHeld = (name: string): boolean => this.cache.resourceNamed(name) !== undefined;
    for (const name of this.spared) if (listed.has(name) || !isHeld(name)) this.spared.delete(name);
    for (const name of gone) {
      if (!isHeld(name) || this.spared.has(name)) continue;
      this.spared.add(name);
      this.dependencies.services.log.warn(`${this.label(name)} is deleted, but ignore_resource_deletion keeps it`);
    }
    return gone.filter((name) => !isHeld(name));
  }

  /** Delivers a resource, or rejects with the reason why it cannot be used. */
  private async offer(
    name: string,
    candidate: Candidate<Value>,
    savedAt: number | undefined,
    record: UpdateRecord,
  ): Promise<void> {
    const { cache } = this;
    const outcome = await candidate.outcome;
    if (outcome !== undefined) {
      if ("error" in outcome) throw outcome.error;
      const { resource, digest } = outcome;
      const held = cache.resourceNamed(name);
      if (resource !== held) {
        await this.admit(resource);
        if (cache.wants(name)) record.accepted(name, held?.bytes, resource.bytes);
      }
      cache.accept(resource, { digest, version: candidate.version, savedAt });
    }
    cache.setTtl(name, candidate.ttlMs);
  }

  private async admit(resource: Resource<Value>): Promise<void> {
    this.dependencies.checkNeeds(resource);
    for (const watcher of this.cache.watchersOf(resource.name)) {
      const verdict = watcher.admit?.(resource);
      if (verdict !== undefined) await this.waitWithoutHolding(verdict);
    }
  }

  private async waitWithoutHolding(verdict: Promise<void>): Promise<void> {
    this.release?.();
    try {
      await this.waits.for(verdict);
    } finally {
      this.release = this.transport.hold();
    }
  }

  private label(name: string): string {
    return `${kindOf(this.typeName)} ${JSON.stringify(name)}`;
  }
}

async function bytesOf(candidate: Candidate<unknown>): Promise<Uint8Array | undefined> {
  const outcome = await candidate.outcome;
  return outcome !== undefined && "resource" in outcome ? outcome.resource.bytes : outcome?.bytes;
}
