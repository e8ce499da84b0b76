import type { Duration, Message } from "../schema/message.ts";
import type { Resource } from "../xds/resource.ts";
import type { CacheEntry } from "../xds/watch.ts";

export function timestampOf(epochMs: number): Duration {
  const ms = Math.floor(epochMs);
  return { seconds: Math.floor(ms / 1000), nanos: (ms % 1000) * 1_000_000 };
}

/** The two fields that say which version of a resource an entry holds. A static resource has only the time. */
export function provenanceOf(resource: Resource<unknown>): Readonly<{ version_info?: string; last_updated: Duration }> {
  return {
    ...(resource.version ? { version_info: resource.version } : {}),
    last_updated: timestampOf(resource.updatedAt),
  };
}

/** The rejected content is left out: it did not pass the checks that redaction relies on. */
export function errorStateOf(
  rejection: CacheEntry["rejection"],
): Message<"envoy.admin.v3.UpdateFailureState"> | undefined {
  if (rejection === undefined) return undefined;
  return {
    last_update_attempt: timestampOf(rejection.at),
    details: rejection.reason,
    version_info: rejection.version || undefined,
  };
}
