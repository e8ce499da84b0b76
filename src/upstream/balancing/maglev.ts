import type { MaglevConfig } from "../../resources/hash-balancing.ts";
import type { Host } from "../host.ts";
import { type HashPicker, hashKeyOf, type WeightedHost } from "./hashed-hosts.ts";

/** The hosts take turns to claim the slots of a table, each in an order of its own. A hash names a slot. */
export function maglev(hosts: readonly WeightedHost[], { tableSize, hash, usesHostname }: MaglevConfig): HashPicker {
  if (hosts.length <= 1) return { pick: (): Host | undefined => hosts[0]?.host };
  const size = BigInt(tableSize);
  const claimants = hosts
    .map(({ host, weight }) => {
      const key = hashKeyOf(host, usesHostname);
      const step = Number(hash(key, 1n) % (size - 1n)) + 1;
      return { host, weight, key, step, slot: Number(hash(key) % size), due: 0 };
    })
    .sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key));
  const heaviest = hosts.reduce((most, { weight }) => Math.max(most, weight), 0);
  // A slot holds its host's place in `claimants`, counted from 1.
  const table = new (hosts.length < 2 ** 8 ? Uint8Array : Uint32Array)(tableSize);
  let free = tableSize;
  for (let round = 1; free > 0; round++) {
    for (let index = 0; index < claimants.length && free > 0; index++) {
      const claimant = claimants[index] as (typeof claimants)[number];
      if (round * claimant.weight < claimant.due) continue;
      claimant.due += heaviest;
      while (table[claimant.slot] !== 0) claimant.slot = (claimant.slot + claimant.step) % tableSize;
      table[claimant.slot] = index + 1;
      free--;
    }
  }
  return {
    pick(key, attempt): Host | undefined {
      const varied = attempt === 0 ? key : key ^ BigInt.asUintN(64, BigInt(-attempt));
      return claimants[(table[Number(varied % size)] as number) - 1]?.host;
    },
  };
}
