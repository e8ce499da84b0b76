import { createHash } from "node:crypto";
import type { DescriptorEntry, RateLimitDescriptor } from "../../http/route-info.ts";
import { type BucketSpec, TokenBucket } from "./token-bucket.ts";

/** An entry whose value is empty matches any value. */
export type WildcardRule = Readonly<{ entries: readonly DescriptorEntry[]; spec: BucketSpec }>;

export interface LimiterRules {
  readonly fallback: BucketSpec | undefined;
  readonly alwaysTakeFallback: boolean;
  /** By `descriptorKey`. */
  readonly exact: ReadonlyMap<string, BucketSpec>;
  readonly wildcards: readonly WildcardRule[];
  readonly maxBucketsPerWildcard: number;
}

/** The bucket that refused the request, or else the slowest one that it drew from. */
export interface Verdict {
  readonly allowed: boolean;
  readonly bucket: TokenBucket;
  readonly showsHeaders: boolean | undefined;
}

const LONGEST_KEY = 256;

/** Clients choose the values, so a long key is kept only as its hash. */
export function descriptorKey(entries: readonly DescriptorEntry[]): string {
  let text = "";
  for (const { key, value } of entries) text += `${key.length}:${key}${value.length}:${value}`;
  return text.length <= LONGEST_KEY ? text : `#${createHash("sha256").update(text).digest("base64")}`;
}

function fits({ entries: wanted }: WildcardRule, entries: readonly DescriptorEntry[]): boolean {
  return (
    wanted.length === entries.length &&
    wanted.every(({ key, value }, at) => key === entries[at]?.key && (value === "" || value === entries[at]?.value))
  );
}

/** The buckets of one config, each made when it is first needed. */
export class LocalLimiter {
  private fallback: TokenBucket | undefined = undefined;
  private readonly exact = new Map<string, TokenBucket>();
  /** Each rule's buckets, the least recently used first. */
  private readonly dynamic = new Map<WildcardRule, Map<string, TokenBucket>>();

  constructor(private readonly rules: LimiterRules) {}

  /** Gives nothing when no bucket applies. */
  admit(descriptors: readonly RateLimitDescriptor[], now: number): Verdict | undefined {
    const matches: { bucket: TokenBucket; descriptor: RateLimitDescriptor }[] = [];
    for (const descriptor of descriptors) {
      const bucket = this.bucketFor(descriptor.entries, now);
      if (bucket !== undefined) matches.push({ bucket, descriptor });
    }
    matches.sort((a, b) => a.bucket.spec.tokensPerMs - b.bucket.spec.tokensPerMs);
    let verdict: Verdict | undefined;
    for (const { bucket, descriptor } of matches) {
      const { hits = 1, showsHeaders } = descriptor;
      if (!bucket.take(hits, now)) return { allowed: false, bucket, showsHeaders };
      verdict ??= { allowed: true, bucket, showsHeaders };
    }
    const { fallback, alwaysTakeFallback } = this.rules;
    if (fallback === undefined || (verdict !== undefined && !alwaysTakeFallback)) return verdict;
    this.fallback ??= new TokenBucket(fallback, now);
    // Envoy has no bucket to tell of when the default one holds no tokens.
    if (fallback.maxTokens === 0) return { allowed: false, bucket: this.fallback, showsHeaders: false };
    const allowed = this.fallback.take(1, now);
    return allowed && verdict ? verdict : { allowed, bucket: this.fallback, showsHeaders: undefined };
  }

  private bucketFor(entries: readonly DescriptorEntry[], now: number): TokenBucket | undefined {
    const key = descriptorKey(entries);
    const spec = this.rules.exact.get(key);
    if (spec !== undefined) {
      if (!this.exact.has(key)) this.exact.set(key, new TokenBucket(spec, now));
      return this.exact.get(key);
    }
    const rule = this.rules.wildcards.find((candidate) => fits(candidate, entries));
    if (rule === undefined) return undefined;
    const buckets = this.dynamic.get(rule) ?? new Map<string, TokenBucket>();
    this.dynamic.set(rule, buckets);
    const bucket = buckets.get(key) ?? new TokenBucket(rule.spec, now);
    buckets.delete(key);
    buckets.set(key, bucket);
    if (buckets.size > this.rules.maxBucketsPerWildcard) buckets.delete(buckets.keys().next().value as string);
    return bucket;
  }
}
