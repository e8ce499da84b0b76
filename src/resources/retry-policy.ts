import { type HeaderMatcher, parseHeaderMatcher } from "../match/header-matcher.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseRetryHosts, type RetryHosts } from "./retry-hosts.ts";
import { type ConditionWords, conditionsIn, RETRY_ON, RETRY_ON_GRPC, unknownConditionsIn } from "./retry-on.ts";

/** A response header that says when to try again: after so many seconds, or at a Unix time. */
type ResetHeader = Readonly<{ name: string; isTimestamp: boolean }>;

export interface RetryPolicy {
  /** Bits of `RETRY_ON` and `RETRY_ON_GRPC`. */
  readonly conditions: number;
  readonly retries: number;
  readonly statusCodes: readonly number[];
  readonly responseHeaders: readonly HeaderMatcher[];
  /** If there are any, only a request that matches one is retried. */
  readonly requestHeaders: readonly HeaderMatcher[];
  /** 0 for none. */
  readonly perTryTimeoutMs: number;
  /** 0 for none. */
  readonly perTryIdleTimeoutMs: number;
  readonly baseIntervalMs: number;
  readonly maxIntervalMs: number;
  readonly resetHeaders: readonly ResetHeader[];
  readonly maxResetIntervalMs: number;
  readonly hosts: RetryHosts | undefined;
}

export const retryPolicySupport: SupportTable = {
  "envoy.config.route.v3.RetryPolicy": {
    implemented: [
      "retry_on",
      "num_retries",
      "per_try_timeout",
      "per_try_idle_timeout",
      "retry_back_off",
      "rate_limited_retry_back_off",
      "retriable_status_codes",
      "retriable_headers",
      "retriable_request_headers",
    ],
  },
  "envoy.config.route.v3.RetryPolicy.RetryBackOff": { implemented: ["base_interval", "max_interval"] },
  "envoy.config.route.v3.RetryPolicy.RateLimitedRetryBackOff": { implemented: ["reset_headers", "max_interval"] },
  "envoy.config.route.v3.RetryPolicy.ResetHeader": { implemented: ["name", "format"] },
};

/** What a route without a policy has. It retries nothing until a request's headers add a condition. */
export const DEFAULT_RETRY_POLICY: RetryPolicy = Object.freeze({
  conditions: 0,
  retries: 1,
  statusCodes: [],
  responseHeaders: [],
  requestHeaders: [],
  perTryTimeoutMs: 0,
  perTryIdleTimeoutMs: 0,
  baseIntervalMs: 25,
  maxIntervalMs: 250,
  resetHeaders: [],
  maxResetIntervalMs: 300_000,
  hosts: undefined,
});

const EVERY_CONDITION: ConditionWords = Object.freeze({ ...RETRY_ON, ...RETRY_ON_GRPC });

export function parseRetryPolicy(proto: Message<"envoy.config.route.v3.RetryPolicy">, at: FieldPath): RetryPolicy {
  const { retry_on: words = "", retry_back_off: backOff, rate_limited_retry_back_off: rateLimited } = proto;
  for (const word of unknownConditionsIn(words, EVERY_CONDITION)) {
    at.field("retry_on").warn(`"${word}" is not a retry condition and is ignored`);
  }
  const baseIntervalMs = Math.max(toMs(backOff?.base_interval) ?? DEFAULT_RETRY_POLICY.baseIntervalMs, 1);
  const maxIntervalMs = Math.max(toMs(backOff?.max_interval) ?? baseIntervalMs * 10, 1);
  if (maxIntervalMs < baseIntervalMs) {
    throw at.field("retry_back_off.max_interval").error(`must be at least base_interval (${baseIntervalMs}ms)`);
  }
  return Object.freeze({
    conditions: conditionsIn(words, EVERY_CONDITION),
    retries: proto.num_retries ?? DEFAULT_RETRY_POLICY.retries,
    statusCodes: proto.retriable_status_codes ?? [],
    responseHeaders: at.each("retriable_headers", proto.retriable_headers, parseHeaderMatcher),
    requestHeaders: at.each("retriable_request_headers", proto.retriable_request_headers, parseHeaderMatcher),
    perTryTimeoutMs: toMs(proto.per_try_timeout) ?? 0,
    perTryIdleTimeoutMs: toMs(proto.per_try_idle_timeout) ?? 0,
    baseIntervalMs,
    maxIntervalMs,
    resetHeaders: (rateLimited?.reset_headers ?? []).map(({ name = "", format }) => ({
      name: name.toLowerCase(),
      isTimestamp: format === "UNIX_TIMESTAMP",
    })),
    maxResetIntervalMs: Math.max(toMs(rateLimited?.max_interval) ?? DEFAULT_RETRY_POLICY.maxResetIntervalMs, 1),
    hosts: parseRetryHosts(proto, at),
  });
}
