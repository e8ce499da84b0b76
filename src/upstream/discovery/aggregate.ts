import type { Random } from "../../http/clock.ts";
import {
  availabilityOf,
  byPercent,
  type HealthRules,
  type Level,
  levelsOf,
  shareLevels,
  shareLoad,
} from "../balancing/priorities.ts";
import type { Host } from "../host.ts";
import type { Balancer, PickContext } from "../load-balancer.ts";

/** What an aggregate needs of each cluster in it. */
export interface Member {
  /** Changes whenever the hosts, their health or the config do. */
  readonly generation: number;
  readonly hosts: readonly Host[];
  readonly rules: HealthRules;
  readonly panicThreshold: number;
  balancerOver(hosts: readonly Host[], panicThreshold: number): Balancer;
}

/** Lays the priorities of its members end to end, picks one by health, and leaves the host to that member's policy. */
export class AggregateBalancer implements Balancer {
  private seen: readonly Readonly<{ member: Member | undefined; generation: number | undefined }>[] = [];
  private balancers: readonly Balancer[] = [];

  constructor(
    private readonly names: readonly string[],
    private readonly find: (name: string) => Member | undefined,
    private readonly panicThreshold: number,
    private readonly random: Random,
  ) {}

  pick(context: PickContext | undefined): Host | undefined {
    if (!this.isCurrent()) this.layOut();
    return this.balancers[Math.floor(this.random() * 100)]?.pick(context);
  }

  private isCurrent(): boolean {
    return this.names.every((name, index) => {
      const member = this.find(name);
      return member === this.seen[index]?.member && member?.generation === this.seen[index]?.generation;
    });
  }

  private layOut(): void {
    const members = this.names.map(this.find);
    const owners = new Map<Level, Member>();
    for (const member of members) if (member) for (const level of levelsOf(member.hosts)) owners.set(level, member);
    // Last, as asking for a member's hosts may make them.
    this.seen = members.map((member) => ({ member, generation: member?.generation }));
    const ownerOf = (level: Level): Member => owners.get(level) as Member;
    const shares = shareLevels([...owners.keys()], (level) => ownerOf(level).rules, this.panicThreshold);
    this.balancers = byPercent(shares, ({ level, group }) => {
      const member = ownerOf(level);
      // Whether a priority panics depends on the health of its own cluster alone.
      const panics = shareLoad(member.hosts, member.rules, member.panicThreshold).some(
        (share) => share.group === "all" && share.level.all[0] === level.all[0],
      );
      if (panics || group === "all") return member.balancerOver(level.all, panics ? member.panicThreshold : 0);
      // Unavailable hosts stay in, because they lower the weight of their locality.
      return member.balancerOver(
        level.all.filter((host) => (availabilityOf(host) ?? group) === group),
        0,
      );
    });
  }
}
