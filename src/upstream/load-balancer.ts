import type { Random } from "../http/clock.ts";
import type { Host } from "./host.ts";
import { shareLoad } from "./priorities.ts";
import { type Picker, roundRobin } from "./round-robin.ts";

/** Draws a priority by its share of the load, then takes the next of its hosts. */
export function loadBalancer(hosts: readonly Host[], overprovisioningFactor: number, random: Random): Picker {
  let total = 0;
  const shares = shareLoad(hosts, overprovisioningFactor).map((share) => {
    total += share.load;
    return { picker: roundRobin(share.hosts, random), below: total };
  });
  if (shares.length <= 1) return shares[0]?.picker ?? roundRobin([], random);
  return {
    pick(): Host | undefined {
      const draw = random() * total;
      return shares.find(({ below }) => draw < below)?.picker.pick();
    },
  };
}
