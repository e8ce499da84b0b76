import type { RingHashConfig } from "../../resources/hash-balancing.ts";
import type { Host } from "../host.ts";
import { type HashPicker, hashKeyOf, type WeightedHost } from "./hashed-hosts.ts";

/** Each host has points on a circle, as many as its weight earns. A hash goes to the next point. */
export function ringHash(hosts: readonly WeightedHost[], config: RingHashConfig): HashPicker {
  const counts = countPoints(hosts, config);
  const unsorted = new BigUint64Array(counts.reduce((sum, count) => sum + count, 0));
  let filled = 0;
  for (const [index, { host }] of hosts.entries()) {
    const key = hashKeyOf(host, config.usesHostname);
    for (let n = 0; n < (counts[index] as number); n++) unsorted[filled++] = config.hash(`${key}_${n}`);
  }
  const points = unsorted.toSorted();
  const owners = new Uint32Array(points.length);
  // Hosts with one key have equal points, which take neighbouring places.
  const taken = new Uint32Array(points.length);
  let placed = 0;
  for (const [index, count] of counts.entries()) {
    for (let n = 0; n < count; n++) {
      const place = firstAtOrAfter(points, unsorted[placed++] as bigint);
      owners[place + (taken[place] as number)++] = index;
    }
  }
  return new Ring(points, owners, hosts);
}

class Ring implements HashPicker {
  constructor(
    private readonly points: BigUint64Array,
    private readonly owners: Uint32Array,
    private readonly hosts: readonly WeightedHost[],
  ) {}

  pick(hash: bigint, attempt: number): Host | undefined {
    const { points } = this;
    if (points.length === 0) return undefined;
    return this.hosts[this.owners[(firstAtOrAfter(points, hash) + attempt) % points.length] as number]?.host;
  }
}

/** The lightest host gets a whole number of points, unless that would pass the maximum size. */
function countPoints(hosts: readonly WeightedHost[], { minimumSize, maximumSize }: RingHashConfig): number[] {
  const lightest = hosts.reduce((least, { weight }) => Math.min(least, weight), 1);
  const scale = Math.min(Math.ceil(lightest * minimumSize) / lightest, maximumSize);
  let earned = 0;
  return hosts.map(({ weight }) => {
    const before = Math.ceil(earned);
    earned += scale * weight;
    return Math.ceil(earned) - before;
  });
}

function firstAtOrAfter(points: BigUint64Array, hash: bigint): number {
  let low = 0;
  let high = points.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((points[middle] as bigint) < hash) low = middle + 1;
    else high = middle;
  }
  return low;
}
