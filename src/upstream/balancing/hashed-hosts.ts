import { formatAddress } from "../../http/address.ts";
import { toWireText } from "../../match/wire-text.ts";
import { BALANCER_METADATA } from "../../resources/metadata-match.ts";
import type { Host } from "../host.ts";
import { localitiesOf } from "./localities.ts";
import type { Level } from "./priorities.ts";

/** The weights of a table's hosts add up to 1 at most. */
export type WeightedHost = Readonly<{ host: Host; weight: number }>;

export interface HashPicker {
  /** `attempt` counts the hosts that this pick has rejected. */
  pick(hash: bigint, attempt: number): Host | undefined;
}

/** What decides a host's places in a table, as wire text. */
export function hashKeyOf({ address, endpoint }: Host, usesHostname: boolean): string {
  const key = endpoint.metadata.get(BALANCER_METADATA)?.hash_key;
  if (typeof key === "string" && key !== "") return toWireText(key);
  return toWireText(usesHostname ? endpoint.hostname : formatAddress(address));
}

/** Rounding decides some of a table's entries, so the order of hosts and of operations here is Envoy's. */
export function weighHosts(hosts: readonly Host[], share = 1): WeightedHost[] {
  const total = hosts.reduce((sum, { endpoint }) => sum + endpoint.weight, 0);
  return hosts.map((host) => ({ host, weight: (host.endpoint.weight * share) / total }));
}

/** A locality's weight counts even when none of its hosts is `usable`. */
export function weighByLocality(usable: readonly Host[], level: Level): WeightedHost[] {
  const localities = localitiesOf(level).filter(({ weight }) => weight > 0);
  const total = localities.reduce((sum, { weight }) => sum + weight, 0);
  const members = new Set(usable);
  return localities.flatMap(({ weight, hosts }) =>
    weighHosts(
      hosts.filter((host) => members.has(host)),
      weight / total,
    ),
  );
}
