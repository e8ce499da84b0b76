import type { Clock, Timer } from "../http/clock.ts";
import type { Absence, Watch } from "../xds/watch.ts";

/** A name that came from a request or a filter stays subscribed for this long after its last use. */
const SUMMONED_IDLE_MS = 15 * 60_000;
const MOST_SUMMONED = 256;

interface Subscribed {
  holders: number;
  watch: Watch | undefined;
  absence: Absence | undefined;
}

interface Subscriber {
  /** Gives undefined for a name that is not asked of the control plane. */
  subscribe(name: string, onAnswer: (absence: Absence | undefined) => void): Watch | undefined;
  onDropped(name: string): void;
}

/** Subscribes to each cluster for as long as something names it, as gRPC clients do. */
export class NamedClusters {
  private readonly subscribed = new Map<string, Subscribed>();
  /** When each was last used, the oldest first. */
  private readonly summoned = new Map<string, number>();
  private sweep: Timer | undefined = undefined;

  constructor(
    private readonly subscriber: Subscriber,
    private readonly clock: Clock,
  ) {}

  isAbsent(name: string): boolean {
    return this.subscribed.get(name)?.absence !== undefined;
  }

  hold(name: string): void {
    const known = this.subscribed.get(name);
    if (known !== undefined) {
      known.holders++;
      return;
    }
    const entry: Subscribed = { holders: 1, watch: undefined, absence: undefined };
    this.subscribed.set(name, entry);
    entry.watch = this.subscriber.subscribe(name, (absence) => {
      entry.absence = absence;
    });
  }

  release(name: string): void {
    const entry = this.subscribed.get(name);
    if (entry === undefined || --entry.holders > 0) return;
    this.subscribed.delete(name);
    if (entry.watch === undefined) return;
    entry.watch.cancel();
    this.subscriber.onDropped(name);
  }

  /** Holds a cluster that no route names. */
  summon(name: string): void {
    const held = this.summoned.delete(name);
    this.summoned.set(name, this.clock.monotonic());
    if (held) return;
    this.hold(name);
    this.dismissUnused();
  }

  close(): void {
    this.sweep?.cancel();
    for (const { watch } of this.subscribed.values()) watch?.cancel();
    this.subscribed.clear();
    this.summoned.clear();
  }

  private readonly dismissUnused = (): void => {
    this.sweep?.cancel();
    for (const [name, usedAt] of this.summoned) {
      const leftMs = usedAt + SUMMONED_IDLE_MS - this.clock.monotonic();
      if (leftMs > 0 && this.summoned.size <= MOST_SUMMONED) {
        this.sweep = this.clock.after(leftMs, this.dismissUnused);
        return;
      }
      this.summoned.delete(name);
      this.release(name);
    }
  };
}
