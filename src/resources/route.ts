import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { readDataSource } from "./data-source.ts";
import type { ForwardPolicy, ForwardPolicyParser } from "./forward-policy.ts";
import type { OverrideParser, Overrides } from "./overrides.ts";
import { parseRouteMatch, type RouteMatch } from "./route-match.ts";

/** One of the clusters that a route forwards to. */
export interface Destination {
  readonly cluster: string;
  readonly weight: number;
  readonly overrides: Overrides;
}

export interface ForwardAction {
  readonly kind: "forward";
  readonly destinations: readonly Destination[];
  readonly totalWeight: number;
  readonly policy: ForwardPolicy;
}

export interface DirectResponse {
  readonly kind: "direct";
  readonly status: number;
  readonly body: Buffer;
}

export interface Route {
  readonly name: string | undefined;
  readonly matches: RouteMatch;
  readonly action: ForwardAction | DirectResponse;
  readonly overrides: Overrides;
}

/** What a route takes from the virtual host and the route configuration around it. */
export interface RouteScope {
  readonly overrideParser: OverrideParser;
  readonly overrides: Overrides;
  readonly parsePolicy: ForwardPolicyParser;
  readonly maxDirectResponseBytes: number;
}

export const routeSupport: SupportTable = {
  "envoy.config.route.v3.Route": {
    implemented: ["name", "match", "route", "direct_response", "typed_per_filter_config"],
    inert: {
      metadata: "no filter here reads route metadata",
      decorator: "tracing is not implemented",
      tracing: "tracing is not implemented",
      stat_prefix: "statistics are not implemented",
    },
  },
  "envoy.config.route.v3.RouteAction": { implemented: ["cluster", "weighted_clusters"] },
  "envoy.config.route.v3.WeightedCluster": { implemented: ["clusters"] },
  "envoy.config.route.v3.WeightedCluster.ClusterWeight": { implemented: ["name", "weight", "typed_per_filter_config"] },
  "envoy.config.route.v3.DirectResponseAction": { implemented: ["status", "body"] },
};

export function parseRoute(proto: Message<"envoy.config.route.v3.Route">, at: FieldPath, scope: RouteScope): Route {
  const overrides = scope.overrideParser.parse(proto, at, scope.overrides);
  return Object.freeze({
    name: proto.name,
    matches: parseRouteMatch(proto.match ?? {}, at.field("match")),
    action:
      proto.route === undefined
        ? parseDirectResponse(proto.direct_response ?? {}, at.field("direct_response"), scope)
        : parseForward(proto.route, at.field("route"), { ...scope, overrides }),
    overrides,
  });
}

function parseForward(
  proto: Message<"envoy.config.route.v3.RouteAction">,
  at: FieldPath,
  scope: RouteScope,
): ForwardAction {
  const destinations: Destination[] =
    proto.cluster !== undefined
      ? [{ cluster: proto.cluster, weight: 1, overrides: scope.overrides }]
      : at.each("weighted_clusters.clusters", proto.weighted_clusters?.clusters, (cluster, clusterAt) => {
          if (cluster.name === undefined) throw clusterAt.field("name").error("is required");
          if (cluster.weight === undefined) throw clusterAt.field("weight").error("is required");
          const overrides = scope.overrideParser.parse(cluster, clusterAt, scope.overrides);
          return { cluster: cluster.name, weight: cluster.weight, overrides };
        });
  const totalWeight = destinations.reduce((sum, { weight }) => sum + weight, 0);
  if (totalWeight === 0) throw at.field("weighted_clusters").error("the weights must add up to more than 0");
  return Object.freeze({
    kind: "forward",
    destinations,
    totalWeight,
    policy: scope.parsePolicy(proto, at),
  });
}

function parseDirectResponse(
  proto: Message<"envoy.config.route.v3.DirectResponseAction">,
  at: FieldPath,
  { maxDirectResponseBytes }: RouteScope,
): DirectResponse {
  const body = readDataSource(proto.body ?? {}, at.field("body"));
  if (body.length > maxDirectResponseBytes) {
    throw at
      .field("body")
      .error(`has ${body.length} bytes; max_direct_response_body_size_bytes is ${maxDirectResponseBytes}`);
  }
  return Object.freeze({ kind: "direct", status: proto.status ?? 200, body });
}
