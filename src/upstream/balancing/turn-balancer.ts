import type { BalancingConfig, TurnPolicy } from "../../resources/balancing.ts";
import type { Services } from "../../telemetry/services.ts";
import type { Host } from "../host.ts";
import type { Balancer, PickContext } from "../load-balancer.ts";
import { hostPicker } from "./host-pickers.ts";
import { localityPicker } from "./localities.ts";
import { NOTHING, type Picker } from "./picker.ts";
import { availabilityOf, byPercent, type HealthRules, type Share, shareLoad } from "./priorities.ts";

/** Round robin, least request and random: picks a priority, then perhaps a locality, then a host. */
export class TurnBalancer implements Balancer {
  private readonly picker: Picker<Host>;
  /** By the priorities left out. Undefined where that leaves no available host. */
  private narrowed: Map<string, Picker<Host> | undefined> | undefined = undefined;

  constructor(
    private readonly hosts: readonly Host[],
    private readonly rules: HealthRules,
    private readonly config: BalancingConfig,
    private readonly policy: TurnPolicy,
    private readonly services: Services,
  ) {
    this.picker = this.priorityPicker(hosts);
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

  private without(priorities: readonly number[]): Picker<Host> | undefined {
    if (priorities.length === 0) return this.picker;
    const key = priorities.toSorted().join();
    this.narrowed ??= new Map();
    if (!this.narrowed.has(key)) this.narrowed.set(key, this.pickerOutside(priorities));
    return this.narrowed.get(key);
  }

  private pickerOutside(priorities: readonly number[]): Picker<Host> | undefined {
    const rest = this.hosts.filter(({ endpoint }) => !priorities.includes(endpoint.priority));
    return rest.some(availabilityOf) ? this.priorityPicker(rest) : undefined;
  }

  private priorityPicker(hosts: readonly Host[]): Picker<Host> {
    const shares = shareLoad(hosts, this.rules, this.config.panicThreshold);
    if (shares.length <= 1) return shares[0] ? this.sharePicker(shares[0]) : NOTHING;
    const pickers = byPercent(shares, (share) => this.sharePicker(share));
    const { random } = this.services;
    return { pick: (): Host | undefined => pickers[Math.floor(random() * 100)]?.pick() };
  }

  private sharePicker({ level, group }: Share): Picker<Host> {
    const { config, services } = this;
    const pickerOf = (hosts: readonly Host[]): Picker<Host> => hostPicker(hosts, level.all, this.policy, services);
    if (group === "all") return config.failsOnPanic ? NOTHING : pickerOf(level.all);
    const byLocality = config.weighsLocalities
      ? localityPicker(level, group, this.rules.overprovisioningFactor, pickerOf, services.random)
      : undefined;
    return byLocality ?? pickerOf(level[group]);
  }
}
