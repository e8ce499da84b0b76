import type { ReportedWeightsPolicy } from "../../resources/reported-weights.ts";
import type { Services } from "../../telemetry/services.ts";
import type { Host } from "../host.ts";
import type { Picker } from "./picker.ts";
import { withSlowStart } from "./slow-start.ts";
import { WeightedTurns } from "./weighted-turns.ts";

/** Takes turns by reported weights, read again once they are a period old. */
export class ReportedTurns implements Picker<Host> {
  private turns: Picker<Host> | undefined = undefined;
  private staleAt = 0;

  /** A host that has no weight of its own gets the median of its `peers`. */
  constructor(
    private readonly hosts: readonly Host[],
    private readonly peers: readonly Host[],
    private readonly policy: ReportedWeightsPolicy,
    private readonly services: Services,
  ) {}

  pick(): Host | undefined {
    const now = this.services.clock.monotonic();
    if (this.turns === undefined || now >= this.staleAt) {
      this.turns = this.schedule();
      this.staleAt = now + this.policy.updateMs;
    }
    return this.turns.pick();
  }

  private schedule(): Picker<Host> {
    const { hosts, services } = this;
    const weights = new Map(hosts.map((host) => [host, host.load?.weight]));
    const usual = [...weights.values()].includes(undefined) ? medianWeight(this.peers) : 1;
    const weigh = withSlowStart((host) => weights.get(host) ?? usual, hosts, this.policy.slowStart, services);
    return new WeightedTurns(hosts, weigh, services.random);
  }
}

function medianWeight(hosts: readonly Host[]): number {
  const weights = hosts.flatMap((host) => host.load?.weight ?? []).sort((a, b) => a - b);
  const middle = (weights.length - 1) / 2;
  return ((weights[Math.floor(middle)] ?? 1) + (weights[Math.ceil(middle)] ?? 1)) / 2;
}
