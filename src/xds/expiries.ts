import type { Clock, Timer } from "../http/clock.ts";

/** When the resources that have a TTL run out. */
export class Expiries {
  private readonly pending = new Map<string, { readonly at: number; readonly timer: Timer; due: boolean }>();

  constructor(
    private readonly clock: Clock,
    private readonly onDue: (name: string) => void,
  ) {}

  /** With no TTL, the resource no longer expires. */
  set(name: string, ttlMs: number | undefined): void {
    this.pending.get(name)?.timer.cancel();
    this.pending.delete(name);
    if (ttlMs === undefined) return;
    const timer = this.clock.after(ttlMs, () => {
      expiry.due = true;
      this.onDue(name);
    });
    const expiry = { at: this.clock.now() + ttlMs, timer, due: false };
    this.pending.set(name, expiry);
  }

  timeOf(name: string): number | undefined {
    return this.pending.get(name)?.at;
  }

  isDue(name: string): boolean {
    return this.pending.get(name)?.due ?? false;
  }

  clear(): void {
    for (const { timer } of this.pending.values()) timer.cancel();
    this.pending.clear();
  }
}
