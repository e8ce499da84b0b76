import type { Json, JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const BALANCER_METADATA = "envoy.lb";

/** The `envoy.lb` labels that a request asks of its host. */
export class MetadataMatch {
  /** Equal for equal labels. */
  readonly id: string;
  /** Equal for equal sets of keys. */
  readonly keysId: string;

  constructor(readonly labels: JsonObject) {
    this.id = canonicalJson(labels);
    this.keysId = idOfKeys(Object.keys(labels));
  }

  overriddenBy(labels: JsonObject): MetadataMatch {
    return new MetadataMatch({ ...this.labels, ...labels });
  }

  narrowedTo(keys: readonly string[]): MetadataMatch {
    return new MetadataMatch(Object.fromEntries(Object.entries(this.labels).filter(([key]) => keys.includes(key))));
  }
}

export const metadataMatchSupport: SupportTable = {
  "envoy.config.route.v3.RouteAction": { implemented: ["metadata_match"] },
  "envoy.config.route.v3.WeightedCluster.ClusterWeight": { implemented: ["metadata_match"] },
};

export function parseMetadataMatch(
  proto: Message<"envoy.config.core.v3.Metadata"> | undefined,
  inherited?: MetadataMatch,
): MetadataMatch | undefined {
  return mergeMatch(inherited, proto?.filter_metadata?.get(BALANCER_METADATA));
}

export function mergeMatch(base: MetadataMatch | undefined, labels: JsonObject | undefined): MetadataMatch | undefined {
  if (labels === undefined) return base;
  return base?.overriddenBy(labels) ?? new MetadataMatch(labels);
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
