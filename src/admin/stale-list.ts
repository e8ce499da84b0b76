import type { ConfigView } from "../runtime/config-view.ts";

interface StaleResource {
  readonly type: string;
  readonly name: string;
  readonly version_info: string | undefined;
  readonly saved_at: string;
  readonly age_seconds: number;
}

/** The resources that were restored from saved state, and that no control plane has confirmed since. */
export function listStale(view: ConfigView): StaleResource[] {
  const now = view.now();
  return [...view.cacheEntries()].flatMap(({ typeName, name, resource, staleSince }) =>
    staleSince === undefined
      ? []
      : {
          type: typeName,
          name,
          version_info: resource?.version,
          saved_at: new Date(staleSince).toISOString(),
          age_seconds: Math.max(0, Math.floor((now - staleSince) / 1000)),
        },
  );
}
