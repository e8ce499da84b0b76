import { SECRET } from "../resources/secret.ts";
import type { ConfigView } from "../runtime/config-view.ts";
import type { CacheEntry } from "../xds/watch.ts";
import { CLUSTER, LISTENER } from "./sections.ts";

/** The bootstrap's clusters, listeners and secrets, in the cache's terms, and then all that the cache has. */
export function* heldResources(view: ConfigView): Generator<CacheEntry> {
  for (const [typeName, slots] of [
    [CLUSTER, view.clusters()],
    [LISTENER, view.listeners()],
  ] as const) {
    for (const { name, active, warming } of slots) {
      const resource = active ?? warming;
      if (resource === undefined || resource.version !== undefined) continue;
      yield { typeName, name, status: "ACKED", resource, rejection: undefined };
    }
  }
  for (const resource of view.staticSecrets()) {
    yield { typeName: SECRET, name: resource.name, status: "ACKED", resource, rejection: undefined };
  }
  yield* view.cacheEntries();
}
