import { DomainTable } from "../match/domain-table.ts";
import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { ResourceType } from "../xds/resource.ts";
import { forwardPolicyParser } from "./forward-policy.ts";
import { NO_OVERRIDES, OverrideParser, type Overrides } from "./overrides.ts";
import { parseRoute, type Route } from "./route.ts";

const ROUTE_CONFIGURATION = "envoy.config.route.v3.RouteConfiguration";

export interface VirtualHost {
  readonly name: string;
  readonly routes: readonly Route[];
}

export interface RouteTable {
  readonly name: string;
  readonly virtualHosts: DomainTable<VirtualHost>;
  /** Every cluster that a route names. */
  readonly clusters: ReadonlySet<string>;
  /** Every key of a `typed_per_filter_config`, at any level. */
  readonly overrideKeys: ReadonlySet<string>;
  /** Unset, it is on for a table inside a listener and off for one from RDS. */
  readonly validateClusters: boolean | undefined;
}

export const routeTableSupport: SupportTable = {
  [ROUTE_CONFIGURATION]: {
    implemented: [
      "name",
      "virtual_hosts",
      "typed_per_filter_config",
      "validate_clusters",
      "max_direct_response_body_size_bytes",
    ],
    inert: { metadata: "no filter here reads route metadata" },
  },
  "envoy.config.route.v3.VirtualHost": {
    implemented: ["name", "domains", "routes", "typed_per_filter_config"],
    inert: { metadata: "no filter here reads route metadata" },
  },
};

export function parseRouteTable(
  proto: Message<typeof ROUTE_CONFIGURATION>,
  at: FieldPath,
  registry: FilterRegistry,
): RouteTable {
  const overrideParser = new OverrideParser(registry);
  const overrides: Overrides = overrideParser.parse(proto, at, NO_OVERRIDES);
  const virtualHosts = new DomainTable<VirtualHost>();
  const clusters = new Set<string>();
  at.each("virtual_hosts", proto.virtual_hosts, (host, hostAt) => {
    const scope = {
      overrideParser,
      overrides: overrideParser.parse(host, hostAt, overrides),
      parsePolicy: forwardPolicyParser({ table: proto, tableAt: at, host, hostAt }),
      maxDirectResponseBytes: proto.max_direct_response_body_size_bytes ?? 4096,
    };
    const routes = hostAt.each("routes", host.routes, (route, routeAt) => parseRoute(route, routeAt, scope));
    for (const { action } of routes) {
      if (action.kind === "forward") for (const { cluster } of action.destinations) clusters.add(cluster);
    }
    const virtualHost: VirtualHost = Object.freeze({ name: host.name ?? "", routes });
    hostAt.each("domains", host.domains, (domain, domainAt) => {
      if (!virtualHosts.add(domain, virtualHost)) throw domainAt.error(`"${domain}" is listed more than once`);
    });
  });
  return Object.freeze({
    name: proto.name ?? "",
    virtualHosts,
    clusters,
    overrideKeys: overrideParser.keys,
    validateClusters: proto.validate_clusters,
  });
}

export function routeTableType(registry: FilterRegistry): ResourceType<RouteTable, typeof ROUTE_CONFIGURATION> {
  return {
    typeName: ROUTE_CONFIGURATION,
    listedInFull: false,
    nameOf: (proto) => proto.name ?? "",
    parse: (proto, at) => parseRouteTable(proto, at, registry),
  };
}
