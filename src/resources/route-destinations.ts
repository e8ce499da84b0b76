import { lowerAscii, toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseMetadataMatch } from "./metadata-match.ts";
import type { OverrideParser, Overrides } from "./overrides.ts";
import { HEADER_EDIT_FIELDS, parseRouteHeaders, type RouteHeaders } from "./route-headers.ts";

/** One of the clusters that a route forwards to. */
export interface Destination {
  /** With a `clusterHeader`, it is empty until a request fills it in. */
  readonly cluster: string;
  readonly clusterHeader: string | undefined;
  readonly weight: number;
  /** The runtime key that may replace the weight. */
  readonly weightKey: string | undefined;
  readonly overrides: Overrides;
  readonly headers: RouteHeaders;
  /** Replaces the request's host. */
  readonly host: string | undefined;
  /** The labels that name a subset of the cluster. */
  readonly metadataMatch: JsonObject | undefined;
}

export interface Destinations {
  readonly destinations: readonly Destination[];
  readonly totalWeight: number;
  /** A header whose number stands in for the random draw. */
  readonly drawHeader: string | undefined;
  /** The key of the route's hash policy stands in for it. */
  readonly drawsByHash: boolean;
}

/** What a destination takes from its route. */
export interface DestinationScope {
  readonly overrideParser: OverrideParser;
  readonly overrides: Overrides;
  readonly headers: RouteHeaders;
}

export const destinationsSupport: SupportTable = {
  "envoy.config.route.v3.RouteAction": { implemented: ["cluster", "cluster_header", "weighted_clusters"] },
  "envoy.config.route.v3.WeightedCluster": {
    implemented: ["clusters", "header_name", "use_hash_policy", "runtime_key_prefix"],
    inert: { total_weight: "the total is the sum of the weights" },
  },
  "envoy.config.route.v3.WeightedCluster.ClusterWeight": {
    implemented: [
      "name",
      "cluster_header",
      "weight",
      "typed_per_filter_config",
      "host_rewrite_literal",
      ...HEADER_EDIT_FIELDS,
    ],
  },
};

export const MAX_TOTAL_WEIGHT = 2 ** 32 - 1;

export function parseDestinations(
  proto: Message<"envoy.config.route.v3.RouteAction">,
  at: FieldPath,
  scope: DestinationScope,
): Destinations {
  const { cluster: name = "", cluster_header = "", weighted_clusters: weighted } = proto;
  const match = parseMetadataMatch(proto.metadata_match);
  const destinations =
    weighted === undefined
      ? [parseDestination({ name, cluster_header, weight: 1 }, at, scope, match)]
      : at.each("weighted_clusters.clusters", weighted.clusters, (entry, at) =>
          parseDestination(entry, at, scope, match, weighted.runtime_key_prefix),
        );
  const totalWeight = destinations.reduce((sum, { weight }) => sum + weight, 0);
  if (totalWeight === 0) throw at.field("weighted_clusters").error("the weights must add up to more than 0");
  if (totalWeight > MAX_TOTAL_WEIGHT) {
    throw at.field("weighted_clusters").error(`the weights must add up to at most ${MAX_TOTAL_WEIGHT}`);
  }
  return {
    destinations,
    totalWeight,
    drawHeader: headerName(weighted?.header_name),
    drawsByHash: weighted?.use_hash_policy ?? false,
  };
}

function parseDestination(
  proto: Message<"envoy.config.route.v3.WeightedCluster.ClusterWeight">,
  at: FieldPath,
  scope: DestinationScope,
  routeMatch: JsonObject | undefined,
  keyPrefix?: string,
): Destination {
  if (!proto.name === !proto.cluster_header) throw at.error("needs exactly one of name and cluster_header");
  if (proto.weight === undefined) throw at.field("weight").error("is required");
  return {
    cluster: proto.name ?? "",
    clusterHeader: headerName(proto.cluster_header),
    weight: proto.weight,
    weightKey: keyPrefix && `${keyPrefix}.${proto.name ?? ""}`,
    overrides: scope.overrideParser.parse(proto, at, scope.overrides),
    // Envoy runs these first even under most_specific_header_mutations_wins.
    headers: parseRouteHeaders(proto, at, scope.headers, false),
    host: proto.host_rewrite_literal ? toWireText(proto.host_rewrite_literal) : undefined,
    metadataMatch: parseMetadataMatch(proto.metadata_match, routeMatch),
  };
}

function headerName(name: string | undefined): string | undefined {
  return name ? lowerAscii(toWireText(name)) : undefined;
}
