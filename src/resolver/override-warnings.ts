import type { RouteTable } from "../resources/route-table.ts";
import { nearestName } from "../schema/nearest-name.ts";
import type { ChainLayout } from "./chain-layout.ts";

/** One warning for each override key that is not the name of a filter in any of the chains. */
export function overrideWarnings(
  table: RouteTable,
  ownChains: readonly ChainLayout[],
  clusterChains: () => readonly ChainLayout[],
): string[] {
  // Visiting every cluster is costly, and is rarely needed.
  if ([...table.overrideKeys].every((key) => ownChains.some(({ names }) => names.has(key)))) return [];
  const chains = [...ownChains, ...clusterChains()];
  const names = new Set(chains.flatMap((layout) => [...layout.names]));
  return [...table.overrideKeys]
    .filter((key) => !names.has(key))
    .map((key) => {
      const subject = `RouteConfiguration "${table.name}": typed_per_filter_config["${key}"]`;
      const takers = chains.flatMap((layout) =>
        layout.filters.filter((filter) => layout.fallbackKeyOf(filter) === key),
      );
      if (takers.length > 0) {
        const list = [...new Set(takers.map(({ name }) => `"${name}"`))].join(", ");
        return `${subject} is keyed by a canonical name; it applies to filter ${list} where that has no override of its own`;
      }
      const nearest = nearestName(key, [...names]);
      return `${subject} matches no filter${nearest === undefined ? "" : `; the nearest is "${nearest}"`}`;
    });
}
