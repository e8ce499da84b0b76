import type { Any } from "../schema/message.ts";

/** News of one type, in no protocol's terms. */
export interface Update {
  readonly version: string;
  /** Each is a resource, or a discovery `Resource` that wraps one. They may be decoded as they are reached. */
  readonly resources: Iterable<Any>;
  readonly removed: readonly string[];
  /** Every resource of the type is here, so one that is left out is deleted. */
  readonly complete: boolean;
  /** What is held stays, even if this update deletes it. */
  readonly ignoresDeletion?: boolean;
  /** The names that a complete update answers for: one that it leaves out does not exist. */
  readonly asked?: readonly string[];
  /** Marks resources restored from saved state, which never replace live ones. Milliseconds since the epoch. */
  readonly savedAt?: number;
  /** Words an error in the resource at an index, for a source that knows where it was written. */
  explain?(error: unknown, index: number): string;
}

/** What a transport sees of the cache of one type. */
export interface Subscription {
  readonly typeName: string;
  readonly listedInFull: boolean;
  readonly wildcard: boolean;
  /** Of the last live update that was accepted whole. */
  readonly version: string | undefined;
  /** An update is being applied. The transport gets `resubscribe` once the last is done, if that one was restored. */
  readonly busy: boolean;
  /** Something is watched that no server has sent, or said to be missing. */
  readonly awaitsAnswer: boolean;
  names(): string[];
  hasName(name: string): boolean;
  /** What the cache holds, with the version that the server gave each. Empty where it must be sent again. */
  resourceVersions(): Map<string, string>;
  /**
   * Forgets what nobody watches. Only the transport knows when that is safe: if the server is not told, it will not
   * send the resource to the next watcher. Returns the names that came or went since the last call.
   */
  prune(): Iterable<string>;
  /** Resolves to the reasons for rejection, if any, even when the update cannot be read. Calls take turns. */
  apply(update: Update): Promise<readonly string[]>;
  /** A full response has had its chance to hold these names, so those never received do not exist. */
  leftOut(names: Iterable<string>): void;
  /** The source has nothing usable, so whoever still waits for it can stop. */
  fail(reason: string): void;
}

export interface Transport {
  /** The watches of a subscription have changed. The transport acts on a later turn of the event loop. */
  resubscribe(subscription: Subscription): void;
  /** Keeps changes of subscription back until the returned function is called. */
  hold(): () => void;
  close(): void;
}
