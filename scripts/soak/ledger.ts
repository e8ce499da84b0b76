const ANSWER_LIMIT_MS = 10_000;
const GRACE_MS = 1000;

/** A reply that does not belong to its request, or none at all. No kill excuses it. */
export class WrongReply extends Error {}

export function expectSame(what: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new WrongReply(`wrong ${what}`);
}

export function inTime<T>(answer: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout;
  const limit = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new WrongReply("no answer in 10 s")), ANSWER_LIMIT_MS);
  });
  return Promise.race([answer, limit]).finally(() => clearTimeout(timer));
}

interface Tally {
  right: number;
  nearKill: number;
  failed: number;
  wrong: number;
}

/** Sorts every exchange into right, failed near a kill, failed at another time, or wrong. */
export class Ledger {
  readonly tallies = new Map<string, Tally>();
  readonly #reasons = new Map<string, number>();
  #killsInProgress = 0;
  #excusedUntil = 0;

  /** `killAndRecover` resolves when what it killed is back. */
  async excusing(killAndRecover: () => Promise<void>): Promise<void> {
    this.#killsInProgress++;
    await killAndRecover();
    this.#killsInProgress--;
    this.#excusedUntil = performance.now() + GRACE_MS;
  }

  async record(kind: string, exchange: () => Promise<void>): Promise<void> {
    const tally = this.tallies.get(kind) ?? { right: 0, nearKill: 0, failed: 0, wrong: 0 };
    this.tallies.set(kind, tally);
    try {
      await exchange();
      tally.right++;
    } catch (error) {
      const nearKill = this.#killsInProgress > 0 || performance.now() < this.#excusedUntil;
      const outcome = error instanceof WrongReply ? "wrong" : nearKill ? "nearKill" : "failed";
      tally[outcome]++;
      if (outcome === "nearKill") return;
      const reason = `${kind}: ${(error as Error).message.slice(0, 120)}`;
      this.#reasons.set(reason, (this.#reasons.get(reason) ?? 0) + 1);
    }
  }

  misses(): string[] {
    const starved = [...this.tallies].filter(([, { right, nearKill }]) => right <= nearKill);
    return [
      ...[...this.#reasons].map(([reason, times]) => `${reason} (${times} times)`),
      ...starved.map(([kind]) => `${kind}: no more than half were answered`),
    ];
  }
}
