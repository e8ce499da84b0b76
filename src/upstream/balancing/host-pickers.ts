import type { Random } from "../../http/clock.ts";
import type { LeastRequestPolicy, TurnPolicy } from "../../resources/balancing.ts";
import type { Services } from "../../telemetry/services.ts";
import type { Host } from "../host.ts";
import type { Picker } from "./picker.ts";
import { ReportedTurns } from "./reported-turns.ts";
import { type Weigh, withSlowStart } from "./slow-start.ts";
import { WeightedTurns } from "./weighted-turns.ts";

/** Applies a policy to one group of the hosts of a priority, `peers`. As in Envoy, random takes no account of weights. */
export function hostPicker(
  hosts: readonly Host[],
  peers: readonly Host[],
  policy: TurnPolicy,
  services: Services,
): Picker<Host> {
  const { random } = services;
  if (hosts.length <= 1) return new Rotation(hosts, 0);
  if (policy.kind === "random") return new FewestOfSample(hosts, 1, random);
  if (policy.kind === "reported_weights") return new ReportedTurns(hosts, peers, policy, services);
  const steady = policy.kind === "least_request" ? weightByLoad(policy, services) : configuredWeight;
  const weigh = withSlowStart(steady, hosts, policy.slowStart, services);
  if (weigh !== steady || !haveEqualWeights(hosts)) return new WeightedTurns(hosts, weigh, random);
  // A random start keeps proxies that are given the same hosts from all beginning with the first.
  if (policy.kind === "round_robin") return new Rotation(hosts, Math.floor(random() * hosts.length));
  return policy.choices === "all" ? new FewestOfAll(hosts, random) : new FewestOfSample(hosts, policy.choices, random);
}

function configuredWeight(host: Host): number {
  return host.endpoint.weight;
}

function weightByLoad({ bias }: LeastRequestPolicy, { runtimeValues }: Services): Weigh {
  return (host) => {
    const power = runtimeValues.real(bias.runtimeKey) ?? bias.value;
    return host.endpoint.weight / (host.activeRequests + 1) ** (power >= 0 ? power : 1);
  };
}

function haveEqualWeights(hosts: readonly Host[]): boolean {
  const weight = hosts[0]?.endpoint.weight;
  return hosts.every((host) => host.endpoint.weight === weight);
}

class Rotation implements Picker<Host> {
  constructor(
    private readonly hosts: readonly Host[],
    private next: number,
  ) {}

  pick(): Host | undefined {
    if (this.next >= this.hosts.length) this.next = 0;
    return this.hosts[this.next++];
  }
}

/** Draws hosts at random, perhaps the same one twice, and takes the least busy. */
class FewestOfSample implements Picker<Host> {
  constructor(
    private readonly hosts: readonly Host[],
    private readonly choices: number,
    private readonly random: Random,
  ) {}

  pick(): Host | undefined {
    let best = this.draw();
    for (let left = this.choices - 1; left > 0; left--) {
      const host = this.draw();
      if (host.activeRequests < best.activeRequests) best = host;
    }
    return best;
  }

  private draw(): Host {
    return this.hosts[Math.floor(this.random() * this.hosts.length)] as Host;
  }
}

/** Takes any of the least busy hosts, each with the same chance. */
class FewestOfAll implements Picker<Host> {
  constructor(
    private readonly hosts: readonly Host[],
    private readonly random: Random,
  ) {}

  pick(): Host | undefined {
    let fewest = Infinity;
    let ties = 0;
    for (const { activeRequests } of this.hosts) {
      if (activeRequests < fewest) {
        fewest = activeRequests;
        ties = 1;
      } else if (activeRequests === fewest) ties++;
    }
    let skips = Math.floor(this.random() * ties);
    for (const host of this.hosts) if (host.activeRequests === fewest && skips-- === 0) return host;
    return undefined;
  }
}
