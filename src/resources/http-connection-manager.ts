import { cidrSupport } from "../match/cidr.ts";
import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { logFilterSupport } from "../telemetry/log-filter.ts";
import { type ConfigSource, parseConfigSource } from "../xds/config-source.ts";
import { accessLogSupport } from "./access-logs.ts";
import { bodyFormatSupport } from "./body-format.ts";
import { clientDetectionSupport } from "./client-detection.ts";
import { downstreamProtocolSupport } from "./downstream-protocol.ts";
import { type FilterList, parseFilterList } from "./filter-list.ts";
import { CONNECTION_MANAGER, type HttpSettings, httpSettingsSupport, parseHttpSettings } from "./http-settings.ts";
import { localReplySupport } from "./local-reply-config.ts";
import { parseRouteTable, type RouteTable } from "./route-table.ts";
import { parseUpgradeConfigs, type UpgradeConfig, upgradeConfigsSupport } from "./upgrade-configs.ts";

export type RouteSource =
  | Readonly<{ kind: "inline"; table: RouteTable; bytes: Uint8Array; at: FieldPath }>
  | Readonly<{ kind: "rds"; name: string; source: ConfigSource }>;

export interface ConnectionManagerConfig {
  readonly statPrefix: string;
  readonly settings: HttpSettings;
  readonly routes: RouteSource;
  readonly filters: FilterList;
  /** By upgrade type, in lower case. */
  readonly upgrades: ReadonlyMap<string, UpgradeConfig>;
}

const ownSupport: SupportTable = {
  [CONNECTION_MANAGER]: {
    implemented: ["stat_prefix", "rds", "route_config", "http_filters"],
  },
  "envoy.extensions.filters.network.http_connection_manager.v3.Rds": {
    implemented: ["config_source", "route_config_name"],
  },
};

export const connectionManagerSupport: readonly SupportTable[] = [
  ownSupport,
  accessLogSupport,
  bodyFormatSupport,
  cidrSupport,
  clientDetectionSupport,
  downstreamProtocolSupport,
  httpSettingsSupport,
  localReplySupport,
  logFilterSupport,
  upgradeConfigsSupport,
];

export function parseConnectionManager(
  proto: Message<typeof CONNECTION_MANAGER>,
  at: FieldPath,
  registry: FilterRegistry,
): ConnectionManagerConfig {
  return Object.freeze({
    statPrefix: proto.stat_prefix ?? "",
    settings: parseHttpSettings(proto, at),
    routes: parseRouteSource(proto, at, registry),
    filters: parseFilterList(proto.http_filters ?? [], at.field("http_filters"), registry, "request"),
    upgrades: parseUpgradeConfigs(proto, at, registry),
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
