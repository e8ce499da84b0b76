import { formatAddress } from "../../http/address.ts";
import { toWireText } from "../../match/wire-text.ts";
import type { EndpointConfig, Locality } from "../../resources/endpoints.ts";
import type { Host } from "../host.ts";

/** The weights of a table's hosts add up to 1 at most. */
export type WeightedHost = Readonly<{ host: Host; weight: number }>;

export interface HashPicker {
  /** `attempt` counts the hosts that this pick has rejected. */
  pick(hash: bigint, attempt: number): Host | undefined;
}

/** What decides a host's places in a table, as wire text. */
export function hashKeyOf({ address, endpoint }: Host, usesHostname: boolean): string {
  const key = endpoint.metadata.get("envoy.lb")?.hash_key;
  if (typeof key === "string" && key !== "") return toWireText(key);
  return toWireText(usesHostname ? endpoint.hostname : formatAddress(address));
}

/** Rounding decides some of a table's entries, so the order of hosts and of operations here is Envoy's. */
export function weighHosts(hosts: readonly Host[], share = 1): WeightedHost[] {
  const total = hosts.reduce((sum, { endpoint }) => sum + endpoint.weight, 0);
  return hosts.map((host) => ({ host, weight: (host.endpoint.weight * share) / total }));
}

/** `all` is the whole priority: a locality's weight counts even when none of its hosts is `usable`. */
export function weighByLocality(
  usable: readonly Host[],
  all: readonly Host[],
  weightOf: (endpoint: EndpointConfig) => number = ({ localityWeight }): number => localityWeight,
): WeightedHost[] {
  const localities = new Map<string, { weight: number; hosts: Host[] }>();
  for (const { endpoint } of all)
    localities.set(localityKey(endpoint.locality), { weight: weightOf(endpoint), hosts: [] });
  for (const host of usable) localities.get(localityKey(host.endpoint.locality))?.hosts.push(host);
  const total = [...localities.values()].reduce((sum, { weight }) => sum + weight, 0);
  return [...localities]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([, { weight, hosts }]) => (weight === 0 ? [] : weighHosts(hosts, weight / total)));
}

function localityKey({ region, zone, subZone }: Locality): string {
  return `${region}\0${zone}\0${subZone}`;
}
