import type { RouteInfo, RouteRateLimits } from "../http/route-info.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { RouteTracing } from "../telemetry/tracing/settings.ts";
import { corsPolicySupport, inheritCors } from "./cors-policy.ts";
import type { ForwardPolicy, ForwardPolicyParser } from "./forward-policy.ts";
import { parseMetadata } from "./metadata.ts";
import { metadataMatchSupport } from "./metadata-match.ts";
import type { Overrides } from "./overrides.ts";
import {
  type DestinationScope,
  type Destinations,
  destinationsSupport,
  parseDestinations,
} from "./route-destinations.ts";
import { HEADER_EDIT_FIELDS, parseRouteHeaders, type RouteHeaders } from "./route-headers.ts";
import { parseRouteLimits, type RouteLimits, routeLimitsSupport } from "./route-limits.ts";
import { parseRouteMatch, type RouteMatch } from "./route-match.ts";
import type { PathMatch } from "./route-path.ts";
import { parseRouteRateLimits, rateLimitsSupport } from "./route-rate-limits.ts";
import { type DirectResponse, parseDirectResponse, parseRedirect, routeReplySupport } from "./route-reply.ts";
import { parseHostRewrite, parsePathRewrite, type Rewrite, routeRewriteSupport } from "./route-rewrite.ts";
import { parseRouteTracing } from "./tracing.ts";

export type { Destination } from "./route-destinations.ts";

type RouteProto = Message<"envoy.config.route.v3.Route">;

export interface ForwardAction extends Destinations {
  readonly kind: "forward";
  readonly policy: ForwardPolicy;
  readonly rewritePath: Rewrite | undefined;
  readonly rewriteHost: Rewrite | undefined;
  readonly appendForwardedHost: boolean;
}

export interface Route extends RouteInfo {
  readonly match: RouteMatch;
  readonly action: ForwardAction | DirectResponse;
  readonly overrides: Overrides;
  readonly headers: RouteHeaders;
  readonly limits: RouteLimits;
  readonly tracing: RouteTracing | undefined;
}

/** What a route takes from the virtual host and the route configuration around it. */
export interface RouteScope extends DestinationScope {
  readonly parsePolicy: ForwardPolicyParser;
  readonly maxDirectResponseBytes: number;
  readonly mostSpecificWins: boolean;
  readonly virtualHostName: string;
  readonly ignoresPathParameters: boolean;
  readonly cors: RouteInfo["cors"];
  readonly rateLimits: RouteRateLimits;
}

export const routeSupport: readonly SupportTable[] = [
  corsPolicySupport,
  destinationsSupport,
  metadataMatchSupport,
  rateLimitsSupport,
  routeLimitsSupport,
  routeReplySupport,
  routeRewriteSupport,
  {
    "envoy.config.route.v3.Route": {
      implemented: [
        "name",
        "match",
        "route",
        "redirect",
        "direct_response",
        "typed_per_filter_config",
        "metadata",
        "decorator",
        "tracing",
        ...HEADER_EDIT_FIELDS,
      ],
      inert: {
        stat_prefix: "Nuncio does not keep these stats",
      },
    },
  },
];

export function parseRoute(proto: RouteProto, at: FieldPath, scope: RouteScope): Route {
  const match = parseRouteMatch(proto.match ?? {}, at.field("match"));
  const overrides = scope.overrideParser.parse(proto, at, scope.overrides);
  const headers = parseRouteHeaders(proto, at, scope.headers, scope.mostSpecificWins);
  return Object.freeze({
    name: proto.name,
    virtualHostName: scope.virtualHostName,
    rateLimits: proto.route && parseRouteRateLimits(proto.route, at, scope.rateLimits),
    cors: inheritCors(proto.route?.cors, at.field("route"), scope.cors),
    match,
    action: parseAction(proto, at, match.path, { ...scope, overrides, headers }),
    overrides,
    headers,
    limits: parseRouteLimits(proto, at),
    tracing: parseRouteTracing(proto, at),
    metadata: parseMetadata(proto.metadata),
    ignoresPathParameters: scope.ignoresPathParameters,
  });
}

function parseAction(proto: RouteProto, routeAt: FieldPath, path: PathMatch, scope: RouteScope): Route["action"] {
  const { route, redirect, direct_response = {} } = proto;
  if (redirect !== undefined) return parseRedirect(redirect, routeAt.field("redirect"), path);
  if (route === undefined) {
    return parseDirectResponse(direct_response, routeAt.field("direct_response"), scope.maxDirectResponseBytes);
  }
  const at = routeAt.field("route");
  return Object.freeze({
    kind: "forward",
    ...parseDestinations(route, at, scope),
    policy: scope.parsePolicy(route, at),
    rewritePath: parsePathRewrite(route, at, path),
    rewriteHost: parseHostRewrite(route, at),
    appendForwardedHost: route.append_x_forwarded_host ?? false,
  });
}
