import type { RateLimitPolicy } from "../../http/route-info.ts";
import type { ConnectionInfo } from "../../http/stream-info.ts";
import { toWireText } from "../../match/wire-text.ts";
import { HeaderAddition, type HeaderEdits, parseHeaderEdits } from "../../resources/header-edits.ts";
import { parseFilterPolicy } from "../../resources/route-rate-limits.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import { type Message, toMs } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { parseRuntimeChance, type RuntimeChance } from "../runtime-chance.ts";
import { descriptorKey, type LimiterRules, LocalLimiter, type WildcardRule } from "./local-limiter.ts";
import type { HostOption } from "./policies.ts";
import { parseRefusalStatus } from "./refusal.ts";
import type { BucketSpec } from "./token-bucket.ts";

export const LOCAL_RATE_LIMIT = "envoy.extensions.filters.http.local_ratelimit.v3.LocalRateLimit";

type LocalProto = Message<typeof LOCAL_RATE_LIMIT>;

export const localSupport: SupportTable = {
  [LOCAL_RATE_LIMIT]: {
    implemented: [
      "status",
      "token_bucket",
      "filter_enabled",
      "filter_enforced",
      "request_headers_to_add_when_not_enforced",
      "response_headers_to_add",
      "descriptors",
      "stage",
      "local_rate_limit_per_downstream_connection",
      "enable_x_ratelimit_headers",
      "vh_rate_limits",
      "always_consume_default_token_bucket",
      "rate_limited_as_resource_exhausted",
      "rate_limits",
      "max_dynamic_descriptors",
    ],
    inert: { stat_prefix: "Nuncio does not keep these stats" },
  },
  "envoy.type.v3.TokenBucket": { implemented: ["max_tokens", "tokens_per_fill", "fill_interval"] },
  "envoy.extensions.common.ratelimit.v3.LocalRateLimitDescriptor": {
    implemented: ["entries", "token_bucket", "shadow_mode"],
  },
  "envoy.extensions.common.ratelimit.v3.RateLimitDescriptor.Entry": { implemented: ["key", "value"] },
};

export interface LocalSettings {
  readonly enabled: RuntimeChance;
  readonly enforced: RuntimeChance;
  /** When absent, the route's policies apply. */
  readonly policies: readonly RateLimitPolicy[] | undefined;
  readonly stage: number;
  readonly hostOption: HostOption;
  readonly status: number;
  readonly resourceExhausted: boolean;
  readonly showsHeaders: boolean;
  readonly refusalHeaders: HeaderEdits | undefined;
  readonly unenforcedHeaders: readonly HeaderAddition[];
  limiterFor(connection: ConnectionInfo): LocalLimiter;
}

const SHORTEST_FILL_MS = 50;

export function parseLocalSettings(proto: LocalProto, at: FieldPath): LocalSettings {
  return {
    enabled: parseRuntimeChance(proto.filter_enabled, false),
    enforced: parseRuntimeChance(proto.filter_enforced, false),
    policies: proto.descriptors === undefined && proto.rate_limits === undefined ? [] : parsePolicies(proto, at),
    stage: proto.stage ?? 0,
    hostOption: proto.vh_rate_limits ?? "OVERRIDE",
    status: parseRefusalStatus(proto.status, at),
    resourceExhausted: proto.rate_limited_as_resource_exhausted ?? false,
    showsHeaders: proto.enable_x_ratelimit_headers === "DRAFT_VERSION_03",
    refusalHeaders: parseHeaderEdits(proto.response_headers_to_add, undefined, at, "response"),
    unenforcedHeaders: at.each(
      "request_headers_to_add_when_not_enforced",
      proto.request_headers_to_add_when_not_enforced,
      (option, at) => new HeaderAddition(option, at),
    ),
    limiterFor: limiterSource(parseRules(proto, at), proto.local_rate_limit_per_downstream_connection ?? false),
  };
}

function parsePolicies({ rate_limits }: LocalProto, at: FieldPath): RateLimitPolicy[] | undefined {
  if (rate_limits === undefined) return undefined;
  return at.each("rate_limits", rate_limits, (policy, at) => {
    if (policy.limit !== undefined) throw at.field("limit").error("is only for a rate limit service");
    return parseFilterPolicy(policy, at);
  });
}

function limiterSource(rules: LimiterRules, perConnection: boolean): LocalSettings["limiterFor"] {
  if (!perConnection) {
    const shared = new LocalLimiter(rules);
    return () => shared;
  }
  const limiters = new WeakMap<ConnectionInfo, LocalLimiter>();
  return (connection) => {
    const limiter = limiters.get(connection) ?? new LocalLimiter(rules);
    limiters.set(connection, limiter);
    return limiter;
  };
}

function parseRules(proto: LocalProto, at: FieldPath): LimiterRules {
  const exact = new Map<string, BucketSpec>();
  const wildcards: WildcardRule[] = [];
  const keys = new Set<string>();
  at.each("descriptors", proto.descriptors, (descriptor, at) => {
    const entries = (descriptor.entries ?? []).map(({ key = "", value = "" }) => ({ key, value: toWireText(value) }));
    const key = descriptorKey(entries);
    if (keys.has(key)) throw at.error("has the same entries as an earlier descriptor");
    keys.add(key);
    const spec = parseBucket(descriptor.token_bucket ?? {}, at.field("token_bucket"), descriptor.shadow_mode ?? false);
    if (entries.some(({ value }) => value === "")) wildcards.push({ entries, spec });
    else exact.set(key, spec);
  });
  return {
    fallback: proto.token_bucket && parseBucket(proto.token_bucket, at.field("token_bucket"), false),
    alwaysTakeFallback: proto.always_consume_default_token_bucket ?? true,
    exact,
    wildcards,
    maxBucketsPerWildcard: proto.max_dynamic_descriptors ?? 20,
  };
}

function parseBucket(proto: Message<"envoy.type.v3.TokenBucket">, at: FieldPath, shadow: boolean): BucketSpec {
  const fillMs = toMs(proto.fill_interval) ?? 0;
  if (fillMs < SHORTEST_FILL_MS) throw at.field("fill_interval").error(`must be at least ${SHORTEST_FILL_MS} ms`);
  return { maxTokens: proto.max_tokens ?? 0, tokensPerMs: (proto.tokens_per_fill ?? 1) / fillMs, shadow };
}
