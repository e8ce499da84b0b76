import { lowerAscii } from "../match/wire-text.ts";
import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type FilterList, parseFilterList } from "./filter-list.ts";
import { CONNECTION_MANAGER } from "./http-settings.ts";

export interface UpgradeConfig {
  /** A route may say otherwise. */
  readonly enabled: boolean;
  /** Replaces `http_filters` for this kind of upgrade. */
  readonly filters: FilterList | undefined;
}

export const upgradeConfigsSupport: SupportTable = {
  [CONNECTION_MANAGER]: { implemented: ["upgrade_configs"] },
  "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager.UpgradeConfig": {
    implemented: ["upgrade_type", "filters", "enabled"],
  },
};

/** By upgrade type, in lower case. */
export function parseUpgradeConfigs(
  proto: Message<typeof CONNECTION_MANAGER>,
  at: FieldPath,
  registry: FilterRegistry,
): ReadonlyMap<string, UpgradeConfig> {
  const upgrades = new Map<string, UpgradeConfig>();
  at.each("upgrade_configs", proto.upgrade_configs, ({ upgrade_type = "", enabled = true, filters }, at) => {
    const type = lowerAscii(upgrade_type);
    if (upgrades.has(type)) throw at.field("upgrade_type").error(`"${upgrade_type}" is listed twice`);
    upgrades.set(type, {
      enabled,
      filters: filters && parseFilterList(filters, at.field("filters"), registry, "request"),
    });
  });
  return upgrades;
}
