import type { ChainLayout, ResolvedFilter } from "../../resolver/chain-layout.ts";
import type { Overrides } from "../../resources/overrides.ts";
import { BUILT_IN_FILTERS } from "../../runtime/built-in-filters.ts";
import type { Any } from "../../schema/message.ts";
import type { Caveat, ExplainedFilter, ExplainedOverride, OverrideLevel } from "./explanation.ts";
import type { RouteProtos } from "./route-trace.ts";
import { objectsIn, type ShownConfig } from "./shown-config.ts";

const ANY = "google.protobuf.Any";

type Level = Readonly<{ level: OverrideLevel; packed: ReadonlyMap<string, Any>; parsed: Overrides }>;

/** The overrides that apply to a request, with the level and the message that each came from. */
export interface PlacedOverrides {
  readonly overrides: Overrides;
  readonly levels: readonly Level[];
}

/** `destination` is the position among the route's weighted clusters. */
export function placeOverrides(
  overrides: Overrides,
  protos: RouteProtos | undefined,
  destination: number,
): PlacedOverrides {
  const levels: Level[] = [];
  let parsed = overrides;
  for (const [level, proto] of [
    ["weighted_cluster", protos?.route.route?.weighted_clusters?.clusters?.[destination]],
    ["route", protos?.route],
    ["virtual_host", protos?.host],
    ["route_config", protos?.table],
  ] as const) {
    // A level without overrides has no link in the chain.
    if (proto?.typed_per_filter_config === undefined) continue;
    levels.unshift({ level, packed: proto.typed_per_filter_config, parsed });
    parsed = parsed.parent ?? parsed;
  }
  return { overrides, levels };
}

export function traceFilters(
  layout: ChainLayout,
  owner: "listener" | "router" | "cluster",
  { overrides, levels }: PlacedOverrides,
  shown: ShownConfig,
): ExplainedFilter[] {
  const { slots } = layout.planFor(overrides);
  return layout.all.slice(0, slots.length + 1).map((resolved, position) => {
    const { name, filter, discovery } = resolved;
    const key = layout.keyOf(resolved, overrides);
    const own = levels.flatMap((level) => overrideAt(level, key, resolved, shown) ?? []);
    const winner = own.findLast(({ effect }) => effect === "configures");
    const discovered = discovery?.version === undefined ? "ecds_default" : "ecds";
    const source = filter === undefined ? "missing" : discovery === undefined ? owner : discovered;
    const config = filter && shown.of(ANY, filter.packed);
    const enabled = position === slots.length || slots[position] !== undefined;
    return {
      name,
      filter: filter?.definition.name,
      enabled,
      source,
      ecds_version: discovery?.version,
      config,
      overrides: own,
      effective_from: winner?.level ?? source,
      effective_config: enabled ? (winner?.config ?? config) : undefined,
    };
  });
}

export function rerouteCaveats(filters: readonly ExplainedFilter[]): Caveat[] {
  return filters.flatMap(({ name, filter, enabled, config = null, overrides }): Caveat[] => {
    if (!enabled || filter === undefined) return [];
    const subject = `Filter ${JSON.stringify(name)}`;
    if (!BUILT_IN_FILTERS.some((builtIn) => builtIn.name === filter)) {
      return [{ kind: "reroute", text: `${subject} is a plug-in, and may have the route matched again.` }];
    }
    const settings = [...objectsIn([config, ...overrides.map((override) => override.config)])];
    if (!settings.some(({ clear_route_cache }) => clear_route_cache === true)) return [];
    return [{ kind: "reroute", text: `${subject} has clear_route_cache, and may have the route matched again.` }];
  });
}

function overrideAt(
  { level, packed, parsed }: Level,
  key: string,
  { filter }: ResolvedFilter,
  shown: ShownConfig,
): ExplainedOverride | undefined {
  const any = packed.get(key);
  const entry = parsed.entries.get(key);
  if (any === undefined || entry === undefined) return undefined;
  const fits = entry.definition === filter?.definition ? "configures" : "ignored";
  const effect = entry.disabled ? "disables" : entry.definition === undefined ? "enables" : fits;
  return { level, key, effect, config: shown.of(ANY, any) };
}
