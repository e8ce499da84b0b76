import type { Lifetime } from "../../schema/lifetime.ts";
import type { Reading, Scope, Values } from "./scope.ts";

/** Number fields that their owner adds to directly. */
export interface StatBlock {
  read(): Values;
}

interface Entry {
  readonly scope: Scope;
  readonly block: StatBlock;
  holders: number;
}

/** The stats of one runtime, apart from those of clusters and xDS resources, which their owners keep. */
export class StatsStore {
  readonly clusterChanges = { cluster_added: 0, cluster_modified: 0, cluster_removed: 0 };
  readonly listenerChanges = { listener_added: 0, listener_modified: 0, listener_removed: 0 };
  /** The streams to control planes that are wanted, and those of them that are connected. */
  readonly xdsStreams = { wanted: new Set<object>(), connected: new Set<object>() };
  private readonly byKind = new Map<unknown, Map<string, Entry>>();

  /** Holders of one scope share a block, which goes with the last of them. So a new version counts on from the old. */
  hold<Block extends StatBlock>(scope: Scope, kind: new () => Block, lifetime: Lifetime): Block {
    const entries = this.byKind.get(kind) ?? new Map<string, Entry>();
    const entry = entries.get(scope.prefix) ?? { scope, block: new kind(), holders: 0 };
    this.byKind.set(kind, entries.set(scope.prefix, entry));
    entry.holders++;
    lifetime.onEnd(() => {
      if (--entry.holders === 0) entries.delete(scope.prefix);
    });
    return entry.block as Block;
  }

  *read(): Iterable<Reading> {
    for (const entries of this.byKind.values()) {
      for (const { scope, block } of entries.values()) yield { scope, values: block.read() };
    }
  }
}
