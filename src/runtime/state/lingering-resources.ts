import type { ConfigSource } from "../../xds/config-source.ts";
import type { Resource } from "../../xds/resource.ts";
import { kindOf } from "../../xds/resource-parser.ts";
import type { ResourceSource, Watch } from "../../xds/watch.ts";

export interface Lingering {
  readonly source: ConfigSource;
  readonly typeName: string;
  readonly resource: Resource<unknown>;
}

/** Remembers clusters that have left the cache and still serve, and the resources that they use. */
export class LingeringResources {
  /** Each removed cluster, with what it was watching. */
  private readonly removedClusters = new Map<string, Lingering[]>();
  /** Present during the removal of a cluster, which is when its watches end. */
  private removal: Lingering[] | undefined;

  constructor(private readonly clusterNamed: (name: string) => Resource<unknown> | undefined) {}

  *all(): Iterable<Lingering> {
    for (const resources of this.removedClusters.values()) yield* resources;
  }

  /** Forgets the removed clusters that no route uses any more. */
  sweep(): void {
    for (const name of this.removedClusters.keys()) if (!this.clusterNamed(name)) this.removedClusters.delete(name);
  }

  observe(inner: ResourceSource): ResourceSource {
    return {
      watch: (type, name, source, watcher): Watch => {
        let last: Lingering | undefined;
        const watch = inner.watch(type, name, source, {
          admit: watcher.admit?.bind(watcher),
          onResource(resource): void {
            last = { source, typeName: type.typeName, resource };
            watcher.onResource(resource);
          },
          onAbsent: (reason): void => {
            last = undefined;
            watcher.onAbsent(reason);
          },
        });
        return {
          cancel: (): void => {
            if (last !== undefined) this.removal?.push(last);
            watch.cancel();
          },
        };
      },
      watchAll: (type, source, watcher): Watch => {
        if (kindOf(type.typeName) !== "Cluster") return inner.watchAll(type, source, watcher);
        return inner.watchAll(type, source, {
          ...watcher,
          onResource: (resource): void => {
            this.removedClusters.delete(resource.name);
            watcher.onResource(resource);
          },
          onRemoved: (name): void => {
            const watched: Lingering[] = [];
            this.removal = watched;
            try {
              watcher.onRemoved(name);
            } finally {
              this.removal = undefined;
            }
            const resource = this.clusterNamed(name);
            if (resource) this.removedClusters.set(name, [{ source, typeName: type.typeName, resource }, ...watched]);
          },
        });
      },
    };
  }
}
