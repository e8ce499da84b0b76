import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

const CONDITIONS = [
  "5xx",
  "gateway-error",
  "reset",
  "reset-before-request",
  "connect-failure",
  "refused-stream",
  "retriable-4xx",
  "retriable-status-codes",
  "cancelled",
  "deadline-exceeded",
  "internal",
  "resource-exhausted",
  "unavailable",
] as const;

export type RetryCondition = (typeof CONDITIONS)[number];

export interface RetryPolicy {
  readonly conditions: ReadonlySet<RetryCondition>;
  readonly retries: number;
  readonly statusCodes: readonly number[];
  /** 0 for none. */
  readonly perTryTimeoutMs: number;
  readonly baseIntervalMs: number;
  readonly maxIntervalMs: number;
}

export const retryPolicySupport: SupportTable = {
  "envoy.config.route.v3.RetryPolicy": {
    implemented: ["retry_on", "num_retries", "per_try_timeout", "retry_back_off", "retriable_status_codes"],
  },
  "envoy.config.route.v3.RetryPolicy.RetryBackOff": { implemented: ["base_interval", "max_interval"] },
};

export function parseRetryPolicy(proto: Message<"envoy.config.route.v3.RetryPolicy">, at: FieldPath): RetryPolicy {
  const conditions = new Set<RetryCondition>();
  for (const word of (proto.retry_on ?? "").split(",").map((part) => part.trim())) {
    const condition = CONDITIONS.find((known) => known === word);
    if (condition !== undefined) conditions.add(condition);
    else if (word !== "") throw at.field("retry_on").unsupported(`the condition "${word}"`);
  }
  const baseIntervalMs = Math.max(toMs(proto.retry_back_off?.base_interval) ?? 25, 1);
  const maxIntervalMs = Math.max(toMs(proto.retry_back_off?.max_interval) ?? baseIntervalMs * 10, 1);
  if (maxIntervalMs < baseIntervalMs) {
    throw at.field("retry_back_off.max_interval").error(`must be at least base_interval (${baseIntervalMs}ms)`);
  }
  return Object.freeze({
    conditions,
    retries: proto.num_retries ?? 1,
    statusCodes: proto.retriable_status_codes ?? [],
    perTryTimeoutMs: toMs(proto.per_try_timeout) ?? 0,
    baseIntervalMs,
    maxIntervalMs,
  });
}
