import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

/** Where a resource is fetched from. */
export interface ConfigSource {
  readonly kind: "ads";
  /** How long a watcher waits for the first version. Zero is forever. */
  readonly initialFetchTimeoutMs: number;
}

const DEFAULT_FETCH_TIMEOUT_MS = 15_000;

export const configSourceSupport: SupportTable = {
  "envoy.config.core.v3.ConfigSource": {
    implemented: ["ads", "self", "initial_fetch_timeout", "resource_api_version"],
  },
  "envoy.config.core.v3.AggregatedConfigSource": { implemented: [] },
  "envoy.config.core.v3.SelfConfigSource": { implemented: ["transport_api_version"] },
};

export function parseConfigSource(
  proto: Message<"envoy.config.core.v3.ConfigSource"> | undefined,
  at: FieldPath,
): ConfigSource {
  if (proto?.ads === undefined && proto?.self === undefined) throw at.error("must set ads or self");
  checkApiVersion(proto.resource_api_version, at.field("resource_api_version"));
  checkApiVersion(proto.self?.transport_api_version, at.field("self").field("transport_api_version"));
  const initialFetchTimeoutMs = toMs(proto.initial_fetch_timeout) ?? DEFAULT_FETCH_TIMEOUT_MS;
  if (initialFetchTimeoutMs < 0) throw at.field("initial_fetch_timeout").error("must not be negative");
  // ADS is the only server, so it is also the one that `self` means.
  return Object.freeze({ kind: "ads", initialFetchTimeoutMs });
}

export function checkApiVersion(version: string | undefined, at: FieldPath): void {
  if (version === "V2") throw at.unsupported("the v2 xDS API");
}
