import type { ConfigSource } from "./config-source.ts";
import type { Resource, ResourceType } from "./resource.ts";

/** Why a watcher should stop waiting. Only "removed" follows a delivered resource. */
export type Absence = "removed" | "rejected" | "timeout";

export interface Watcher<Value> {
  /** Asked of every watcher before any gets the update. Throwing rejects it for all of them. */
  admit?(resource: Resource<Value>): void | Promise<void>;
  onResource(resource: Resource<Value>): void;
  onAbsent(reason: Absence): void;
}

export interface WildcardWatcher<Value> {
  /** Shows the valid resources of an update before any of it is applied. The result is called at its end. */
  onUpdate?(resources: readonly Resource<Value>[]): (() => void) | undefined;
  admit?(resource: Resource<Value>): void | Promise<void>;
  onResource(resource: Resource<Value>): void;
  onRemoved(name: string): void;
  /** Called once: the first response has been applied or rejected, or the fetch timeout has passed. */
  onSettled(): void;
}

export interface Watch {
  cancel(): void;
}

/**
 * Where dynamic resources come from. Watchers of one name share a subscription and a parsed value. A new watcher is
 * told of a cached resource, or of a known absence, before `watch` returns, and without `admit`.
 */
export interface ResourceSource {
  watch<Value>(type: ResourceType<Value>, name: string, source: ConfigSource, watcher: Watcher<Value>): Watch;
  watchAll<Value>(type: ResourceType<Value>, source: ConfigSource, watcher: WildcardWatcher<Value>): Watch;
}

/** One resource as the client has it, in the terms of CSDS. */
export interface CacheEntry {
  readonly typeName: string;
  readonly name: string;
  /** The same name from two sources is two resources. Absent for what the bootstrap holds. */
  readonly sourceKey?: string;
  readonly status: "REQUESTED" | "DOES_NOT_EXIST" | "ACKED" | "NACKED";
  /** The last good version, which a rejection leaves in place. */
  readonly resource: Resource<unknown> | undefined;
  readonly rejection: Readonly<{ version: string; reason: string; at: number }> | undefined;
  /** When a restored resource was saved, until live config delivers or confirms it. */
  readonly staleSince?: number;
  /** When its TTL runs out, if it has one. */
  readonly expiresAt?: number;
}
