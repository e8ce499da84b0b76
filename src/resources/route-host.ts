import { type HeaderMatcher, parseHeaderMatcher } from "../match/header-matcher.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { Steps } from "../schema/steps.ts";
import type { SupportTable } from "../schema/support.ts";
import { inheritCors } from "./cors-policy.ts";
import { forwardPolicyParser } from "./forward-policy.ts";
import { type Metadata, parseMetadata } from "./metadata.ts";
import { NO_OVERRIDES } from "./overrides.ts";
import { parseRoute, type Route, type RouteScope } from "./route.ts";
import type { DestinationScope } from "./route-destinations.ts";
import { HEADER_EDIT_FIELDS, NO_ROUTE_HEADERS, parseRouteHeaders } from "./route-headers.ts";
import { RouteIndex } from "./route-index.ts";
import type { HostLevels } from "./route-levels.ts";
import { parseHostRateLimits } from "./route-rate-limits.ts";
import { TLS_REDIRECT } from "./route-reply.ts";

interface VirtualCluster {
  readonly name: string;
  readonly headers: readonly HeaderMatcher[];
}

export interface VirtualHost {
  readonly name: string;
  readonly routes: readonly Route[];
  readonly index: RouteIndex;
  /** Present with `require_tls`: the route for a request that came in the clear. */
  readonly tlsRedirect: Readonly<{ route: Route; externalOnly: boolean }> | undefined;
  readonly virtualClusters: readonly VirtualCluster[];
  readonly metadata: Metadata;
}

export const virtualHostSupport: SupportTable = {
  "envoy.config.route.v3.VirtualHost": {
    implemented: [
      "name",
      "domains",
      "routes",
      "require_tls",
      "virtual_clusters",
      "typed_per_filter_config",
      "metadata",
      ...HEADER_EDIT_FIELDS,
    ],
  },
  "envoy.config.route.v3.VirtualCluster": { implemented: ["name", "headers"] },
};

export function* parseVirtualHost(levels: HostLevels, outer: DestinationScope): Steps<VirtualHost> {
  const { table, host, hostAt } = levels;
  const mostSpecificWins = table.most_specific_header_mutations_wins ?? false;
  const scope: RouteScope = {
    overrideParser: outer.overrideParser,
    overrides: outer.overrideParser.parse(host, hostAt, outer.overrides),
    headers: parseRouteHeaders(host, hostAt, outer.headers, mostSpecificWins),
    parsePolicy: forwardPolicyParser(levels),
    maxDirectResponseBytes: table.max_direct_response_body_size_bytes ?? 4096,
    mostSpecificWins,
    cors: inheritCors(host.cors, hostAt, undefined),
    virtualHostName: host.name ?? "",
    ignoresPathParameters: table.ignore_path_parameters_in_path_matching ?? false,
    rateLimits: parseHostRateLimits(host, hostAt),
  };
  const routes: Route[] = [];
  const index = new RouteIndex(scope.ignoresPathParameters);
  for (const proto of host.routes ?? []) {
    const route = parseRoute(proto, hostAt.field("routes").index(routes.length), scope);
    routes.push(route);
    index.append(route);
    yield;
  }
  const tls = host.require_tls ?? "NONE";
  return Object.freeze({
    name: host.name ?? "",
    routes,
    index,
    tlsRedirect: tls === "NONE" ? undefined : { route: tlsRoute(hostAt, scope), externalOnly: tls === "EXTERNAL_ONLY" },
    virtualClusters: hostAt.each("virtual_clusters", host.virtual_clusters, parseVirtualCluster),
    metadata: parseMetadata(host.metadata),
  });
}

/** As in Envoy, it inherits no override and no header edit. */
function tlsRoute(at: FieldPath, scope: RouteScope): Route {
  const bare = { ...scope, overrides: NO_OVERRIDES, headers: NO_ROUTE_HEADERS, cors: undefined };
  return { ...parseRoute({ match: { prefix: "" }, redirect: {} }, at, bare), action: TLS_REDIRECT };
}

function parseVirtualCluster(proto: Message<"envoy.config.route.v3.VirtualCluster">, at: FieldPath): VirtualCluster {
  if (proto.headers === undefined) throw at.field("headers").error("is required");
  return { name: proto.name ?? "", headers: at.each("headers", proto.headers, parseHeaderMatcher) };
}
