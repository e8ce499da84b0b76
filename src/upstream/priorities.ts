import type { Host } from "./host.ts";

/** Hosts that together take a share of a cluster's requests. */
export interface Share {
  readonly hosts: readonly Host[];
  /** Relative to the other shares. */
  readonly load: number;
}

interface Level {
  readonly all: Host[];
  readonly healthy: Host[];
  readonly degraded: Host[];
  /** Hosts that are being drained on purpose do not count against a level's health. */
  counted: number;
}

const PANIC_THRESHOLD = 0.5;

/**
 * Envoy's priority rules. Load fills the healthy hosts of each priority in turn, as far as their health allows, and
 * then the degraded ones. If that cannot place it all, a priority with under half of its hosts available panics and
 * uses every host.
 */
export function shareLoad(hosts: readonly Host[], overprovisioningFactor: number): Share[] {
  const levels = levelsOf(hosts);
  const shares: (Share & { readonly level: Level })[] = [];
  let unplaced = 100;
  for (const health of ["healthy", "degraded"] as const) {
    for (const level of levels) {
      if (level[health].length === 0) continue;
      const load = Math.min(unplaced, Math.floor((overprovisioningFactor * level[health].length) / level.counted));
      if (load > 0) shares.push({ level, hosts: level[health], load });
      unplaced -= load;
    }
  }
  if (unplaced === 0) return shares;
  if (shares.length === 0 || levels.every(panics)) return levels.map(({ all }) => ({ hosts: all, load: all.length }));
  return shares.map((share) => (panics(share.level) ? { hosts: share.level.all, load: share.load } : share));
}

function panics({ healthy, degraded, counted }: Level): boolean {
  return counted === 0 || (healthy.length + degraded.length) / counted < PANIC_THRESHOLD;
}

function levelsOf(hosts: readonly Host[]): Level[] {
  const byPriority: (Level | undefined)[] = [];
  for (const host of hosts) {
    const { priority, health } = host.endpoint;
    const level: Level = byPriority[priority] ?? { all: [], healthy: [], degraded: [], counted: 0 };
    byPriority[priority] = level;
    level.all.push(host);
    if (health !== "DRAINING") level.counted++;
    if (health === "HEALTHY" || health === "UNKNOWN") level.healthy.push(host);
    else if (health === "DEGRADED") level.degraded.push(host);
  }
  return byPriority.filter((level) => level !== undefined);
}
