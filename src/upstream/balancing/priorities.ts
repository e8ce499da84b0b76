import type { Assignment } from "../../resources/endpoints.ts";
import type { Host } from "../host.ts";

/** What an assignment says about measuring health. */
export type HealthRules = Pick<Assignment, "overprovisioningFactor" | "weightedPriorityHealth"> &
  Readonly<{ parent?: ParentSet }>;

/** The cluster that a subset takes its localities and their weights from. */
export type ParentSet = Readonly<{ hosts: readonly Host[]; scalesWeights: boolean }>;

export type Availability = "healthy" | "degraded";

/** The hosts of one priority. */
export interface Level {
  readonly all: Host[];
  readonly healthy: Host[];
  readonly degraded: Host[];
  /** Those that the level's health is measured against. */
  readonly counted: Host[];
  readonly parent: ParentSet | undefined;
}

/** Hosts that together take a share of a cluster's requests. */
export interface Share {
  readonly level: Level;
  /** "all" in a panic. */
  readonly group: Availability | "all";
  /** In whole percent. */
  readonly load: number;
}

export function availabilityOf({ health }: Host): Availability | undefined {
  if (health === "HEALTHY" || health === "UNKNOWN") return "healthy";
  return health === "DEGRADED" ? "degraded" : undefined;
}

/** Hosts that are being drained on purpose do not count against the health of a priority or a locality. */
export function isCounted(host: Host): boolean {
  return host.health !== "DRAINING" && !host.monitor?.excluded;
}

/**
 * Envoy's priority rules. Load fills the healthy hosts of each priority in turn, as far as their health allows, and
 * then the degraded ones. If that cannot place it all, a priority with too few hosts available panics and uses every
 * host. The loads add up to 100, unless no host can be used.
 */
export function shareLoad(hosts: readonly Host[], rules: HealthRules, panicThreshold: number): Share[] {
  return shareLevels(levelsOf(hosts, rules.parent), () => rules, panicThreshold);
}

/** The same for levels that may come from several clusters. */
export function shareLevels(
  levels: readonly Level[],
  rulesOf: (level: Level) => HealthRules,
  panicThreshold: number,
): Share[] {
  const capacities = (["healthy", "degraded"] as const).flatMap((group) =>
    levels
      .filter((level) => level[group].length > 0)
      .map((level): Share => ({ level, group, load: capacityOf(level, group, rulesOf(level)) })),
  );
  const capacity = capacities.reduce((total, { load }) => total + load, 0);
  if (capacity >= 100) return scale(capacities, 100);
  const panics = ({ healthy, degraded, counted }: Level): boolean =>
    (100 * (healthy.length + degraded.length)) / (counted.length || 1) < panicThreshold;
  if (levels.every(panics)) {
    return scale(
      levels.map((level) => ({ level, group: "all", load: level.all.length })),
      levels.reduce((total, { all }) => total + all.length, 0),
    );
  }
  const shares = capacity > 0 ? scale(capacities, capacity) : capacities.slice(0, 1).map((s) => ({ ...s, load: 100 }));
  return shares.map((share) => (panics(share.level) ? { ...share, group: "all" } : share));
}

/** The percentage of all load that a group could carry. */
function capacityOf(level: Level, group: Availability, rules: HealthRules): number {
  const size = (hosts: readonly Host[]): number =>
    rules.weightedPriorityHealth ? hosts.reduce((total, host) => total + host.endpoint.weight, 0) : hosts.length;
  return Math.min(100, Math.floor((rules.overprovisioningFactor * size(level[group])) / size(level.counted)));
}

/** Hands out 100 in order, where a load of `whole` stands for all of it. What rounding leaves goes to the first. */
function scale(shares: readonly Share[], whole: number): Share[] {
  let unplaced = 100;
  return shares
    .filter(({ load }) => load > 0)
    .map((share) => {
      const load = Math.min(unplaced, Math.floor((share.load * 100) / whole));
      unplaced -= load;
      return { ...share, load };
    })
    .map((share, index) => (index === 0 ? { ...share, load: share.load + unplaced } : share))
    .filter(({ load }) => load > 0);
}

export function levelsOf(hosts: readonly Host[], parent?: ParentSet): Level[] {
  const byPriority: (Level | undefined)[] = [];
  for (const host of hosts) {
    const { priority } = host.endpoint;
    const level: Level = byPriority[priority] ?? { all: [], healthy: [], degraded: [], counted: [], parent };
    byPriority[priority] = level;
    level.all.push(host);
    if (isCounted(host)) level.counted.push(host);
    const availability = availabilityOf(host);
    if (availability !== undefined) level[availability].push(host);
  }
  return byPriority.filter((level) => level !== undefined);
}

/** What to use for each whole percent of the load, so that a draw finds its share in one step. */
export function byPercent<T>(shares: readonly Share[], make: (share: Share) => T): T[] {
  return shares.flatMap((share) => Array<T>(share.load).fill(make(share)));
}
