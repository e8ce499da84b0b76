import type { Random } from "../http/clock.ts";
import type { ConnectionInfo, StreamInfo } from "../http/stream-info.ts";
import type { BalancingConfig } from "../resources/balancing.ts";
import type { HashPolicy } from "../resources/hash-policy.ts";
import type { JsonObject } from "../schema/message.ts";
import type { Services } from "../telemetry/services.ts";
import { KeyedBalancer } from "./balancing/keyed-balancer.ts";
import { NOTHING } from "./balancing/picker.ts";
import { type HealthRules, shareLoad as sharesOf } from "./balancing/priorities.ts";
import { SubsetBalancer } from "./balancing/subset-balancer.ts";
import { TurnBalancer } from "./balancing/turn-balancer.ts";
import type { Host } from "./host.ts";
import { shareLoad } from "./priorities.ts";
import { type Picker, roundRobin } from "./round-robin.ts";

/** What a pick may know of its request, and what a retry would rather not be given. */
export interface PickContext {
  /** Undefined if no hash policy finds a key. The cluster's policy replaces the route's. */
  hash?(clusterPolicy?: HashPolicy): bigint | undefined;
  /** The labels that name a subset. */
  readonly metadataMatch?: JsonObject | undefined;
  readonly stream?: StreamInfo | undefined;
  readonly connection?: ConnectionInfo | undefined;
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
  const { policy, subsets } = config;
  if (subsets !== undefined) {
    const weighsLocalities = config.weighsLocalities && subsets.localityWeights !== "ignored";
    const inner = { ...config, subsets: undefined, weighsLocalities };
    const innerRules = { ...rules, parent: { hosts, scalesWeights: subsets.localityWeights === "scaled" } };
    return new SubsetBalancer(hosts, subsets, (subset) => createBalancer(subset, innerRules, inner, services));
  }
  if (policy.kind === "cluster_provided") return NOTHING;
  if (policy.kind === "ring-hash" || policy.kind === "maglev") {
    const shares = sharesOf(hosts, rules, config.panicThreshold);
    return new KeyedBalancer(shares, policy, config.weighsLocalities, services.random);
  }
  return new TurnBalancer(hosts, rules, config, policy, services);
}

/** Superseded by `createBalancer`. */
export class LoadBalancer {
  private readonly picker: Picker;
  /** By the priorities left out. Undefined where that leaves no available host. */
  private narrowed: Map<string, Picker | undefined> | undefined = undefined;

  constructor(
    private readonly hosts: readonly Host[],
    private readonly overprovisioningFactor: number,
    private readonly random: Random,
  ) {
    this.picker = priorityPicker(hosts, overprovisioningFactor, random);
  }

  pick(context: PickContext | undefined): Host | undefined {
    if (context === undefined) return this.picker.pick();
    const narrowed = this.without(context.avoidedPriorities);
    if (narrowed === undefined) context.onPrioritiesExhausted();
    const picker = narrowed ?? this.picker;
    let host = picker.pick();
    for (let left = context.repicks; left > 0 && host !== undefined && context.rejects(host); left--) {
      host = picker.pick();
    }
    return host;
  }

  private without(priorities: readonly number[]): Picker | undefined {
    if (priorities.length === 0) return this.picker;
    const key = priorities.toSorted().join();
    this.narrowed ??= new Map();
    if (!this.narrowed.has(key)) {
      const rest = this.hosts.filter(({ endpoint }) => !priorities.includes(endpoint.priority));
      const picker = rest.some(isAvailable)
        ? priorityPicker(rest, this.overprovisioningFactor, this.random)
        : undefined;
      this.narrowed.set(key, picker);
    }
    return this.narrowed.get(key);
  }
}

function isAvailable({ endpoint: { health } }: Host): boolean {
  return health === "HEALTHY" || health === "UNKNOWN" || health === "DEGRADED";
}

/** Draws a priority by its share of the load, then takes the next of its hosts. */
function priorityPicker(hosts: readonly Host[], overprovisioningFactor: number, random: Random): Picker {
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
