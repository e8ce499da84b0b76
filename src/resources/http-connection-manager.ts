import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type ConfigSource, parseConfigSource } from "../xds/config-source.ts";
import { type FilterList, parseFilterList } from "./filter-list.ts";
import { CONNECTION_MANAGER, type HttpSettings, parseHttpSettings } from "./http-settings.ts";
import { parseRouteTable, type RouteTable } from "./route-table.ts";

export type RouteSource =
  | Readonly<{ kind: "inline"; table: RouteTable; bytes: Uint8Array; at: FieldPath }>
  | Readonly<{ kind: "rds"; name: string; source: ConfigSource }>;

export interface ConnectionManagerConfig {
  readonly settings: HttpSettings;
  readonly routes: RouteSource;
  readonly filters: FilterList;
}

export const connectionManagerSupport: SupportTable = {
  [CONNECTION_MANAGER]: {
    implemented: ["stat_prefix", "codec_type", "rds", "route_config", "http_filters", "server_name"],
    inert: { access_log: "access logs are not implemented", tracing: "tracing is not implemented" },
  },
  "envoy.extensions.filters.network.http_connection_manager.v3.Rds": {
    implemented: ["config_source", "route_config_name"],
  },
};

export function parseConnectionManager(
  proto: Message<typeof CONNECTION_MANAGER>,
  at: FieldPath,
  registry: FilterRegistry,
): ConnectionManagerConfig {
  return Object.freeze({
    settings: parseHttpSettings(proto, at),
    routes: parseRouteSource(proto, at, registry),
    filters: parseFilterList(proto.http_filters ?? [], at.field("http_filters"), registry, "request"),
  });
}

function parseRouteSource(
  proto: Message<typeof CONNECTION_MANAGER>,
  at: FieldPath,
  registry: FilterRegistry,
): RouteSource {
  if (proto.route_config !== undefined) {
    const tableAt = at.field("route_config");
    const table = parseRouteTable(proto.route_config, tableAt, registry);
    const bytes = at.schema.encode("envoy.config.route.v3.RouteConfiguration", proto.route_config);
    return { kind: "inline", table, bytes, at: tableAt };
  }
  const sourceAt = at.field("rds.config_source");
  if (proto.rds?.config_source === undefined) throw sourceAt.error("is required");
  return {
    kind: "rds",
    name: proto.rds.route_config_name ?? "",
    source: parseConfigSource(proto.rds.config_source, sourceAt),
  };
}
