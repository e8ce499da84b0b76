import type { Random } from "../../http/clock.ts";
import type { Host } from "../host.ts";
import type { Picker } from "./picker.ts";
import { type Availability, availabilityOf, isCounted, type Level } from "./priorities.ts";
import { WeightedTurns } from "./weighted-turns.ts";

export interface LocalityHosts {
  /** 0 when the locality has none. */
  weight: number;
  readonly hosts: Host[];
}

/** A subset has every locality of its cluster, those where it has no host too. */
export function localitiesOf({ all, parent }: Level): LocalityHosts[] {
  if (parent === undefined) return groupByLocality(all);
  const members = new Set(all);
  const peers = parent.hosts.filter(({ endpoint }) => endpoint.priority === all[0]?.endpoint.priority);
  return groupByLocality(peers).map(({ weight, hosts }) => {
    const own = hosts.filter((host) => members.has(host));
    return { weight: parent.scalesWeights ? Math.round((weight * own.length) / hosts.length) : weight, hosts: own };
  });
}

/** In Envoy's order: by region, zone and sub-zone. Of several mentions of a locality, the last weight counts. */
function groupByLocality(hosts: readonly Host[]): LocalityHosts[] {
  const localities = new Map<string, LocalityHosts>();
  for (const host of hosts) {
    const { locality, localityWeight } = host.endpoint;
    const key = `${locality.region}\0${locality.zone}\0${locality.subZone}`;
    const entry = localities.get(key) ?? { weight: 0, hosts: [] };
    localities.set(key, entry);
    entry.weight = localityWeight || entry.weight;
    entry.hosts.push(host);
  }
  return [...localities].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, entry]) => entry);
}

/**
 * Localities take turns by their weights, each scaled down once overprovisioning cannot make up for its missing
 * hosts. Undefined if no locality with a weight has a host to offer.
 */
export function localityPicker(
  level: Level,
  availability: Availability,
  overprovisioningFactor: number,
  pickerOf: (hosts: readonly Host[]) => Picker<Host>,
  random: Random,
): Picker<Host> | undefined {
  const choices = localitiesOf(level).flatMap(({ weight, hosts }) => {
    const usable = hosts.filter((host) => availabilityOf(host) === availability);
    if (weight === 0 || usable.length === 0) return [];
    const health = Math.min(100, (overprovisioningFactor * usable.length) / hosts.filter(isCounted).length);
    return [{ weight: weight * health, picker: pickerOf(usable) }];
  });
  if (choices.length <= 1) return choices[0]?.picker;
  const turns = new WeightedTurns(choices, ({ weight }) => weight, random);
  return { pick: (): Host | undefined => turns.pick()?.picker.pick() };
}
