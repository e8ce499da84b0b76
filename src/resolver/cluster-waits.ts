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
  readonly name: string;
  readonly batch: Batch;
  waiters: readonly Waiter[];
}

/** The holds that one owner began at one moment, which run out together. */
interface Batch {
  readonly owner: string;
  readonly holds: Set<Hold>;
  readonly listed: Watch;
  timer: Timer | undefined;
}

/** Bounded waits for clusters. */
export class ClusterWaits {
  /** By cluster. */
  private readonly holds = new Map<string, readonly Hold[]>();
  private readonly batches = new Set<Batch>();
  private limited = true;

  constructor(
    private readonly limitMs: number,
    private readonly clock: Clock,
    private readonly waitList: WaitList,
  ) {}

  /** Calls `done`, perhaps at once, when each name is met or has run out of time, with the latter. */
  wait(owner: string, names: Iterable<string>, isMet: Waiter["isMet"], done: Waiter["done"]): Watch {
    const waiter: Waiter = { isMet, missing: new Set(), late: [], done };
    let batch: Batch | undefined;
    for (const name of names) {
      if (waiter.missing.has(name) || isMet(name)) continue;
      waiter.missing.add(name);
      const shared = this.holdOf(name, owner);
      if (shared !== undefined) {
        shared.waiters = [...shared.waiters, waiter];
        continue;
      }
      batch ??= this.startBatch(owner);
      const hold = { name, batch, waiters: [waiter] };
      batch.holds.add(hold);
      this.holds.set(name, this.holds.get(name)?.concat(hold) ?? [hold]);
    }
    if (waiter.missing.size === 0) done([]);
    return {
      cancel: (): void => {
        for (const name of waiter.missing) {
          const hold = this.holdOf(name, owner);
          if (hold !== undefined) this.leave(hold, waiter);
        }
      },
    };
  }

  /** The cluster has changed. */
  review(name: string): void {
    for (const hold of this.holds.get(name) ?? []) {
      for (const waiter of hold.waiters) if (waiter.missing.has(name) && waiter.isMet(name)) this.pass(hold, waiter);
    }
  }

  /** Time does not count until `startLimits`. */
  suspendLimits(): void {
    this.limited = false;
  }

  startLimits(): void {
    this.limited = true;
    for (const batch of this.batches) this.limit(batch);
  }

  close(): void {
    for (const { holds } of this.batches) {
      for (const hold of holds) for (const waiter of hold.waiters) this.leave(hold, waiter);
    }
  }

  private holdOf(name: string, owner: string): Hold | undefined {
    return this.holds.get(name)?.find(({ batch }) => batch.owner === owner);
  }

  private startBatch(owner: string): Batch {
    const holds = new Set<Hold>();
    const listed = this.waitList.add(owner, () => Array.from(holds, ({ name }) => `Cluster ${JSON.stringify(name)}`));
    const batch = { owner, holds, listed, timer: undefined };
    this.batches.add(batch);
    if (this.limited) this.limit(batch);
    return batch;
  }

  private limit(batch: Batch): void {
    batch.timer ??= this.clock.after(this.limitMs, () => {
      for (const hold of batch.holds) {
        for (let waiter = hold.waiters[0]; waiter !== undefined; waiter = hold.waiters[0]) {
          waiter.late.push(hold.name);
          this.pass(hold, waiter);
        }
      }
    });
  }

  private pass(hold: Hold, waiter: Waiter): void {
    this.leave(hold, waiter);
    if (waiter.missing.size === 0) waiter.done(waiter.late);
  }

  private leave(hold: Hold, waiter: Waiter): void {
    const { name, batch } = hold;
    waiter.missing.delete(name);
    hold.waiters = hold.waiters.filter((other) => other !== waiter);
    if (hold.waiters.length > 0) return;
    const others = this.holds.get(name)?.filter((other) => other !== hold) ?? [];
    if (others.length > 0) this.holds.set(name, others);
    else this.holds.delete(name);
    batch.holds.delete(hold);
    if (batch.holds.size > 0) return;
    batch.timer?.cancel();
    batch.listed.cancel();
    this.batches.delete(batch);
  }
}
