import type { Json, JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const BALANCER_METADATA = "envoy.lb";

export const metadataMatchSupport: SupportTable = {
  "envoy.config.route.v3.RouteAction": { implemented: ["metadata_match"] },
  "envoy.config.route.v3.WeightedCluster.ClusterWeight": { implemented: ["metadata_match"] },
};

/** The `envoy.lb` labels that a request asks of its host. */
export function parseMetadataMatch(
  proto: Message<"envoy.config.core.v3.Metadata"> | undefined,
  inherited?: JsonObject,
): JsonObject | undefined {
  return mergeMatch(inherited, proto?.filter_metadata?.get(BALANCER_METADATA));
}

export function mergeMatch(base: JsonObject | undefined, over: JsonObject | undefined): JsonObject | undefined {
  return over === undefined ? base : { ...base, ...over };
}

export function idOfKeys(keys: readonly string[]): string {
  return JSON.stringify(keys.toSorted());
}

export function isJsonList(value: Json | undefined): value is readonly Json[] {
  return Array.isArray(value);
}

/** The same text whatever the order of an object's keys. */
export function canonicalJson(value: Json): string {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (isJsonList(value)) return `[${value.map(canonicalJson).join()}]`;
  const members = Object.entries(value).map(([key, member]) => `${JSON.stringify(key)}:${canonicalJson(member)}`);
  return `{${members.sort().join()}}`;
}
