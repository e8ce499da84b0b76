import type { ConnectionInfo, StreamInfo } from "../http/stream-info.ts";
import type { BalancingConfig } from "../resources/balancing.ts";
import type { HashPolicy } from "../resources/hash-policy.ts";
import type { JsonObject } from "../schema/message.ts";
import type { Services } from "../telemetry/services.ts";
import { KeyedBalancer } from "./balancing/keyed-balancer.ts";
import { NamedHostBalancer } from "./balancing/named-host-balancer.ts";
import { NOTHING } from "./balancing/picker.ts";
import { type HealthRules, shareLoad } from "./balancing/priorities.ts";
import { SubsetBalancer } from "./balancing/subset-balancer.ts";
import { TurnBalancer } from "./balancing/turn-balancer.ts";
import type { Host } from "./host.ts";

/** What a pick may know of its request, and what a retry would rather not be given. */
export interface PickContext {
  /** Undefined if no hash policy finds a key. The cluster's policy replaces the route's. */
  hash?(clusterPolicy?: HashPolicy): bigint | undefined;
  /** The labels that name a subset. */
  readonly metadataMatch?: JsonObject | undefined;
  readonly stream?: StreamInfo | undefined;
  readonly connection?: ConnectionInfo | undefined;
  /** What is left of the hosts that the request names, the next one last. The balancer keeps it here. */
  untriedAddresses?: string[] | undefined;
  readonly avoidedPriorities: readonly number[];
  /** How often to pick again before settling for a rejected host. */
  readonly repicks: number;
  rejects(host: Host): boolean;
  /** No available host is outside the avoided priorities, so this pick takes no account of them. */
  onPrioritiesExhausted(): void;
}

/** Picks among one fixed set of hosts. A change of hosts, health or config needs a new one. */
export interface Balancer {
  pick(context: PickContext | undefined): Host | undefined;
}

/** `rules` is the cluster's assignment. */
export function createBalancer(
  hosts: readonly Host[],
  rules: HealthRules,
  config: BalancingConfig,
  services: Services,
): Balancer {
  const { policy, subsets, namedHosts } = config;
  if (namedHosts !== undefined) {
    const fallback = createBalancer(hosts, rules, { ...config, namedHosts: undefined }, services);
    return new NamedHostBalancer(hosts, namedHosts, fallback);
  }
  if (subsets !== undefined) {
    const weighsLocalities = config.weighsLocalities && subsets.localityWeights !== "ignored";
    const inner = { ...config, subsets: undefined, weighsLocalities };
    const innerRules = { ...rules, parent: { hosts, scalesWeights: subsets.localityWeights === "scaled" } };
    return new SubsetBalancer(hosts, subsets, (subset) => createBalancer(subset, innerRules, inner, services));
  }
  if (policy.kind === "cluster_provided") return NOTHING;
  if (policy.kind === "ring-hash" || policy.kind === "maglev") {
    const shares = shareLoad(hosts, rules, config.panicThreshold);
    return new KeyedBalancer(shares, policy, config.weighsLocalities, services.random);
  }
  return new TurnBalancer(hosts, rules, config, policy, services);
}
