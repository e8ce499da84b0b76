import type { Random } from "../http/clock.ts";
import type { Host } from "./host.ts";

export interface Picker {
  pick(): Host | undefined;
}

/** Starts at a random place, so that proxies given the same hosts do not all begin with the first. */
export function roundRobin(hosts: readonly Host[], random: Random): Picker {
  const start = hosts.length > 1 ? Math.floor(random() * hosts.length) : 0;
  const weight = hosts[0]?.endpoint.weight;
  if (hosts.every((host) => host.endpoint.weight === weight)) return new Rotation(hosts, start);
  const picker = new EarliestDeadlineFirst(hosts);
  for (let skipped = 0; skipped < start; skipped++) picker.pick();
  return picker;
}

class Rotation implements Picker {
  constructor(
    private readonly hosts: readonly Host[],
    private next: number,
  ) {}

  pick(): Host | undefined {
    if (this.next >= this.hosts.length) this.next = 0;
    return this.hosts[this.next++];
  }
}

interface Turn {
  readonly host: Host;
  readonly weight: number;
  count: number;
  deadline: number;
}

/** A host's nth turn is due at n / weight, which spreads a heavy host's turns among the others'. */
class EarliestDeadlineFirst implements Picker {
  private readonly heap: Turn[];

  constructor(hosts: readonly Host[]) {
    this.heap = hosts
      .map((host): Turn => ({ host, weight: host.endpoint.weight, count: 1, deadline: 1 / host.endpoint.weight }))
      .sort((a, b) => a.deadline - b.deadline);
  }

  pick(): Host | undefined {
    const { heap } = this;
    const turn = heap[0];
    if (turn === undefined) return undefined;
    turn.deadline = ++turn.count / turn.weight;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if ((heap[child + 1]?.deadline ?? Infinity) < (heap[child] as Turn).deadline) child++;
      const earliest = heap[child] as Turn;
      if (earliest.deadline > turn.deadline) break;
      heap[at] = earliest;
      at = child;
    }
    heap[at] = turn;
    return turn.host;
  }
}
