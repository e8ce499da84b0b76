import type { Timer } from "../http/clock.ts";
import type { Resource } from "./resource.ts";
import type { Absence, CacheEntry, Watcher } from "./watch.ts";

export interface NamedWatch<Value> {
  readonly watcher: Watcher<Value>;
  /** The watcher has been told nothing yet. */
  waiting: boolean;
  timer: Timer | undefined;
}

/** What the cache holds under one name. */
export class ResourceSlot<Value> {
  readonly watches = new Set<NamedWatch<Value>>();
  resource: Resource<Value> | undefined;
  /** Of the bytes that last carried `resource`. */
  digest: string | undefined;
  /** What the server last called it, which may be newer than `resource.version`. */
  serverVersion: string | undefined;
  staleSince: number | undefined;
  absence: Absence | undefined;
  rejection: CacheEntry["rejection"];
  /** How often a source has sent it. */
  accepted = 0;
  rejected = 0;

  constructor(readonly name: string) {}

  get status(): CacheEntry["status"] {
    if (this.rejection !== undefined) return "NACKED";
    if (this.resource !== undefined) return "ACKED";
    return this.absence === undefined ? "REQUESTED" : "DOES_NOT_EXIST";
  }
}

/** A server has sent it, accepted or not. */
export function isKnown<Value>(slot: ResourceSlot<Value>): boolean {
  return slot.resource !== undefined || slot.rejection !== undefined;
}

export function stopWaiting(watch: { waiting: boolean; timer: Timer | undefined }): void {
  watch.waiting = false;
  watch.timer?.cancel();
  watch.timer = undefined;
}
