import { DomainTable } from "../match/domain-table.ts";
import { lowerAscii } from "../match/wire-text.ts";
import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import { type Steps, withoutPause } from "../schema/steps.ts";
import type { SupportTable } from "../schema/support.ts";
import type { ResourceType } from "../xds/resource.ts";
import { type Metadata, parseMetadata } from "./metadata.ts";
import { NO_OVERRIDES, OverrideParser } from "./overrides.ts";
import { HEADER_EDIT_FIELDS, NO_ROUTE_HEADERS, parseRouteHeaders } from "./route-headers.ts";
import { parseVirtualHost, type VirtualHost, virtualHostSupport } from "./route-host.ts";

const ROUTE_CONFIGURATION = "envoy.config.route.v3.RouteConfiguration";

export interface RouteTable {
  readonly name: string;
  readonly virtualHosts: DomainTable<VirtualHost>;
  /** The header that picks the virtual host in place of the authority. */
  readonly hostHeader: string | undefined;
  readonly ignorePort: boolean;
  /** Every cluster that a route names. */
  readonly clusters: ReadonlySet<string>;
  /** Every key of a `typed_per_filter_config`, at any level. */
  readonly overrideKeys: ReadonlySet<string>;
  /** Removed from the requests of outside clients. */
  readonly internalOnlyHeaders: readonly string[];
  /** Unset, it is on for a table inside a listener and off for one from RDS. */
  readonly validateClusters: boolean | undefined;
  readonly metadata: Metadata;
}

export const routeTableSupport: readonly SupportTable[] = [
  virtualHostSupport,
  {
    [ROUTE_CONFIGURATION]: {
      implemented: [
        "name",
        "virtual_hosts",
        "vhost_header",
        "ignore_port_in_host_matching",
        "ignore_path_parameters_in_path_matching",
        "internal_only_headers",
        "most_specific_header_mutations_wins",
        "typed_per_filter_config",
        "validate_clusters",
        "max_direct_response_body_size_bytes",
        "metadata",
        ...HEADER_EDIT_FIELDS,
      ],
    },
  },
];

export function parseRouteTable(
  table: Message<typeof ROUTE_CONFIGURATION>,
  tableAt: FieldPath,
  registry: FilterRegistry,
): RouteTable {
  return withoutPause(parseInSteps(table, tableAt, registry));
}

function* parseInSteps(
  table: Message<typeof ROUTE_CONFIGURATION>,
  tableAt: FieldPath,
  registry: FilterRegistry,
): Steps<RouteTable> {
  const overrideParser = new OverrideParser(registry);
  const scope = {
    overrideParser,
    overrides: overrideParser.parse(table, tableAt, NO_OVERRIDES),
    headers: parseRouteHeaders(table, tableAt, NO_ROUTE_HEADERS, false),
  };
  const virtualHosts = new DomainTable<VirtualHost>();
  const clusters = new Set<string>();
  for (const [position, host] of (table.virtual_hosts ?? []).entries()) {
    const hostAt = tableAt.field("virtual_hosts").index(position);
    const virtualHost = yield* parseVirtualHost({ table, tableAt, host, hostAt }, scope);
    yield* collectClusters(virtualHost, clusters);
    hostAt.each("domains", host.domains, (domain, domainAt) => {
      if (!virtualHosts.add(domain, virtualHost)) throw domainAt.error(`"${domain}" is listed more than once`);
    });
    yield;
  }
  return Object.freeze({
    name: table.name ?? "",
    virtualHosts,
    hostHeader: table.vhost_header ? lowerAscii(table.vhost_header) : undefined,
    ignorePort: table.ignore_port_in_host_matching ?? false,
    clusters,
    overrideKeys: overrideParser.keys,
    internalOnlyHeaders: (table.internal_only_headers ?? []).map(lowerAscii),
    validateClusters: table.validate_clusters,
    metadata: parseMetadata(table.metadata),
  });
}

function* collectClusters({ routes }: VirtualHost, clusters: Set<string>): Steps<void> {
  for (const { action } of routes) {
    if (action.kind !== "forward") continue;
    for (const { cluster, clusterHeader } of action.destinations)
      if (clusterHeader === undefined) clusters.add(cluster);
    for (const cluster of action.policy.mirrorClusters) clusters.add(cluster);
    yield;
  }
}

export function routeTableType(registry: FilterRegistry): ResourceType<RouteTable, typeof ROUTE_CONFIGURATION> {
  return {
    typeName: ROUTE_CONFIGURATION,
    listedInFull: false,
    nameOf: (proto) => proto.name ?? "",
    parse: (proto, at) => parseRouteTable(proto, at, registry),
    parseInSteps: (proto, at) => parseInSteps(proto, at, registry),
  };
}
