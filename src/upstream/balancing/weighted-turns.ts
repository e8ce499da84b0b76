import type { Random } from "../../http/clock.ts";
import type { Picker } from "./picker.ts";

// A weight that rounds to nothing would put its next turn at infinity.
const LEAST_WEIGHT = 1e-9;
const MOST_EXTRA_SKIPS = 1000;

interface Turn<T> {
  readonly item: T;
  weight: number;
  /** Deadlines are counted from the last change of weight, so that steady weights gather no rounding error. */
  origin: number;
  count: number;
  deadline: number;
  /** When the turn was scheduled. */
  order: number;
}

function isBefore<T>(a: Turn<T>, b: Turn<T>): boolean {
  return a.deadline < b.deadline || (a.deadline === b.deadline && a.order < b.order);
}

/**
 * Earliest deadline first: each turn is due 1 / weight after the one before, which spreads a heavy item's turns among
 * the others'. An item is weighed again whenever it is picked.
 */
export class WeightedTurns<T> implements Picker<T> {
  private readonly heap: Turn<T>[];
  private scheduled = 0;

  constructor(
    items: readonly T[],
    private readonly weigh: (item: T) => number,
    random: Random,
  ) {
    this.heap = items
      .map((item): Turn<T> => {
        const weight = Math.max(LEAST_WEIGHT, weigh(item));
        return { item, weight, origin: 0, count: 1, deadline: 1 / weight, order: this.scheduled++ };
      })
      .sort((a, b) => a.deadline - b.deadline);
    // Each change of hosts or health makes a new schedule, so its start must not favour the heaviest item.
    const cycle = this.heap.reduce((total, { weight }) => total + weight, 0) / (this.heap.at(-1)?.weight ?? 1);
    for (let skips = Math.floor(random() * Math.min(cycle, items.length + MOST_EXTRA_SKIPS)); skips > 0; skips--) {
      this.pick();
    }
  }

  pick(): T | undefined {
    const { heap } = this;
    const turn = heap[0];
    if (turn === undefined) return undefined;
    const weight = Math.max(LEAST_WEIGHT, this.weigh(turn.item));
    if (weight !== turn.weight) {
      turn.weight = weight;
      turn.origin = turn.deadline;
      turn.count = 0;
    }
    turn.deadline = turn.origin + ++turn.count / weight;
    turn.order = this.scheduled++;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      let earliest = heap[child] as Turn<T>;
      if (child + 1 < heap.length && isBefore(heap[child + 1] as Turn<T>, earliest)) {
        earliest = heap[++child] as Turn<T>;
      }
      if (isBefore(turn, earliest)) break;
      heap[at] = earliest;
      at = child;
    }
    heap[at] = turn;
    return turn.item;
  }
}
