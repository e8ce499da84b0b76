import type { Clock, Timer } from "../http/clock.ts";
import type { Watch } from "../xds/watch.ts";
import type { WaitList } from "./wait-list.ts";

interface Waiter {
  readonly isMet: (name: string) => boolean;
  readonly missing: Set<string>;
  readonly late: string[];
  readonly done: (late: readonly string[]) => void;
}

/** One owner's wait for one cluster. Its updates share it, so that a run of them cannot put the limit off for ever. */
interface Hold {
  readonly waiters: Set<Waiter>;
  readonly listed: Watch;
  timer: Timer | undefined;
}

/** Bounded waits for clusters. */
export class ClusterWaits {
  /** By cluster, then by owner. */
  private readonly holds = new Map<string, Map<string, Hold>>();
  private limited = true;

  constructor(
    private readonly limitMs: number,
    private readonly clock: Clock,
    private readonly waitList: WaitList,
  ) {}

  /** Calls `done`, perhaps at once, when each name is met or has run out of time, with the latter. */
  wait(owner: string, names: Iterable<string>, isMet: Waiter["isMet"], done: Waiter["done"]): Watch {
    const waiter: Waiter = { isMet, missing: new Set([...names].filter((name) => !isMet(name))), late: [], done };
    for (const name of waiter.missing) this.holdOf(name, owner).waiters.add(waiter);
    if (waiter.missing.size === 0) done([]);
    return {
      cancel: (): void => {
        for (const name of waiter.missing) this.leave(name, owner, waiter);
      },
    };
  }

  /** The cluster has changed. */
  review(name: string): void {
    for (const [owner, { waiters }] of this.holds.get(name) ?? []) {
      for (const waiter of waiters) if (waiter.isMet(name)) this.pass(name, owner, waiter);
    }
  }

  /** Time does not count until `startLimits`. */
  suspendLimits(): void {
    this.limited = false;
  }

  startLimits(): void {
    this.limited = true;
    for (const [name, owners] of this.holds) for (const [owner, hold] of owners) this.limit(name, owner, hold);
  }

  close(): void {
    for (const [name, owners] of this.holds) {
      for (const [owner, { waiters }] of owners) for (const waiter of waiters) this.leave(name, owner, waiter);
    }
  }

  private holdOf(name: string, owner: string): Hold {
    const owners = this.holds.get(name) ?? new Map<string, Hold>();
    const hold = owners.get(owner) ?? {
      waiters: new Set(),
      listed: this.waitList.add(owner, `Cluster ${JSON.stringify(name)}`),
      timer: undefined,
    };
    this.holds.set(name, owners.set(owner, hold));
    if (this.limited) this.limit(name, owner, hold);
    return hold;
  }

  private limit(name: string, owner: string, hold: Hold): void {
    hold.timer ??= this.clock.after(this.limitMs, () => {
      for (const waiter of hold.waiters) {
        waiter.late.push(name);
        this.pass(name, owner, waiter);
      }
    });
  }

  private pass(name: string, owner: string, waiter: Waiter): void {
    this.leave(name, owner, waiter);
    if (waiter.missing.size === 0) waiter.done(waiter.late);
  }

  private leave(name: string, owner: string, waiter: Waiter): void {
    waiter.missing.delete(name);
    const owners = this.holds.get(name);
    const hold = owners?.get(owner);
    if (!hold?.waiters.delete(waiter) || hold.waiters.size > 0) return;
    hold.timer?.cancel();
    hold.listed.cancel();
    owners?.delete(owner);
    if (owners?.size === 0) this.holds.delete(name);
  }
}
