import type { Any } from "../schema/message.ts";

/** News of one type, in no protocol's terms. */
export interface Update {
  readonly version: string;
  /** Each is a resource, or a discovery `Resource` that wraps one. */
  readonly resources: readonly Any[];
  readonly removed: readonly string[];
  /** Every resource of the type is here, so one that is left out is deleted. */
  readonly complete: boolean;
}

/** What a transport sees of the cache of one type. */
export interface Subscription {
  readonly typeName: string;
  readonly listedInFull: boolean;
  readonly wildcard: boolean;
  /** Of the last update that was accepted whole. */
  readonly version: string | undefined;
  names(): string[];
  /**
   * Forgets what nobody watches. Only the transport knows when that is safe: if the server is not told, it will not
   * send the resource to the next watcher.
   */
  prune(): void;
  /** Resolves to the reasons for rejection, if any. One call at a time. */
  apply(update: Update): Promise<readonly string[]>;
}

export interface Transport {
  /** The watches of a subscription have changed. The transport acts on a later turn of the event loop. */
  resubscribe(subscription: Subscription): void;
  /** Keeps changes of subscription back until the returned function is called. */
  hold(): () => void;
  close(): void;
}
