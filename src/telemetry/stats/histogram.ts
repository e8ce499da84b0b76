/** Envoy's default buckets, in milliseconds. */
export const BUCKET_BOUNDS: readonly number[] = [
  0.5, 1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, 300_000, 600_000, 1_800_000,
  3_600_000,
];

export interface Distribution {
  /** The samples in each bucket alone, and then those beyond the last. */
  readonly counts: readonly number[];
  readonly sum: number;
}

export class Histogram {
  private readonly counts: number[] = new Array<number>(BUCKET_BOUNDS.length + 1).fill(0);
  private sum = 0;

  record(ms: number): void {
    let bucket = 0;
    while (bucket < BUCKET_BOUNDS.length && ms > (BUCKET_BOUNDS[bucket] as number)) bucket++;
    (this.counts[bucket] as number)++;
    this.sum += ms;
  }

  read(): Distribution {
    return { counts: [...this.counts], sum: this.sum };
  }
}

export function sampleCount({ counts }: Distribution): number {
  return counts.reduce((total, count) => total + count, 0);
}

export function addDistributions(a: Distribution, b: Distribution): Distribution {
  return { counts: a.counts.map((count, bucket) => count + (b.counts[bucket] ?? 0)), sum: a.sum + b.sum };
}

/** Takes the samples of a bucket to be evenly spread over it. */
export function percentile(distribution: Distribution, percent: number): number {
  let rank = (sampleCount(distribution) * percent) / 100;
  let lower = 0;
  for (const [bucket, upper] of BUCKET_BOUNDS.entries()) {
    const count = distribution.counts[bucket] ?? 0;
    if (count > 0 && rank <= count) return Math.round((lower + ((upper - lower) * rank) / count) * 1000) / 1000;
    rank -= count;
    lower = upper;
  }
  return lower;
}
