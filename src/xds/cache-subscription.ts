import { ConfigError } from "../schema/config-error.ts";
import type { Schema } from "../schema/schema.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { BoundedWaits } from "./bounded-waits.ts";
import type { Resource, ResourceType } from "./resource.ts";
import { kindOf, type ResourceParser } from "./resource-parser.ts";
import { TimeSlice } from "./time-slice.ts";
import type { Subscription, Transport, Update } from "./transport.ts";
import { TypeCache } from "./type-cache.ts";
import { type Candidate, UpdateReader } from "./update-reader.ts";

interface Dependencies {
  readonly parser: ResourceParser;
  readonly schema: Schema;
  readonly services: Services;
}

/** Joins the cache of one type to a transport: watches go one way, and updates the other. */
export class CacheSubscription<Value> implements Subscription {
  readonly cache: TypeCache<Value>;
  private readonly reader: UpdateReader<Value>;
  private readonly waits: BoundedWaits;
  private readonly services: Services;
  private release: (() => void) | undefined;

  constructor(
    type: ResourceType<Value>,
    private readonly transport: Transport,
    { parser, schema, services }: Dependencies,
  ) {
    this.cache = new TypeCache(type, services, () => transport.resubscribe(this));
    this.reader = new UpdateReader(this.cache, schema, parser);
    this.waits = new BoundedWaits(services.clock);
    this.services = services;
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

  names(): string[] {
    return [...this.cache.names];
  }

  prune(): void {
    this.cache.prune();
  }

  async apply(update: Update): Promise<readonly string[]> {
    const { cache } = this;
    const slice = new TimeSlice(this.services.clock);
    const { candidates, listed, unreadable } = await this.reader.read(update, slice);
    const parsed = new Map<string, Candidate<Value>>();
    for (const [name, candidate] of candidates) parsed.set(name, await candidate);

    // A resource that cannot be named might be any of those that seem to be missing.
    const missing = update.complete && unreadable.length === 0 ? cache.knownNames().filter((n) => !listed.has(n)) : [];
    const errors = [...unreadable];
    // Watchers react by watching other types. One request should carry all those changes.
    this.release = this.transport.hold();
    try {
      // Removals go first, so that a new listener can take the port of one that it replaces.
      for (const name of [...update.removed, ...missing]) {
        if (slice.spent) await slice.next();
        cache.remove(name);
      }
      for (const [name, candidate] of parsed) {
        if (slice.spent) await slice.next();
        const reason = "reason" in candidate ? candidate.reason : await this.offer(candidate);
        if (reason === undefined) continue;
        errors.push(reason);
        cache.reject(name, update.version, reason);
      }
      if (errors.length === 0) cache.version = update.version;
      cache.settle();
    } finally {
      this.release();
    }
    return errors;
  }

  close(): void {
    this.cache.close();
    this.waits.abandonAll();
  }

  /** Delivers a resource, or resolves to the reason why a watcher would not have it. */
  private async offer({
    resource,
    digest,
  }: {
    resource: Resource<Value>;
    digest: string;
  }): Promise<string | undefined> {
    const { name } = resource;
    try {
      const watchers = resource === this.cache.resourceNamed(name) ? [] : this.cache.watchersOf(name);
      for (const watcher of watchers) {
        const verdict = watcher.admit?.(resource);
        if (verdict !== undefined) await this.waitWithoutHolding(verdict);
      }
    } catch (error) {
      if (error instanceof ConfigError) return error.message;
      return `${kindOf(this.typeName)} ${JSON.stringify(name)}: ${messageOf(error)}`;
    }
    this.cache.accept(resource, digest);
    return undefined;
  }

  private async waitWithoutHolding(verdict: Promise<void>): Promise<void> {
    this.release?.();
    try {
      await this.waits.for(verdict);
    } finally {
      this.release = this.transport.hold();
    }
  }
}
