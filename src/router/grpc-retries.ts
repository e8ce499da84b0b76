import type { ResponseHead } from "../http/head.ts";
import { RETRY_ON, RETRY_ON_GRPC } from "../resources/retry-on.ts";
import type { RetryPolicy } from "../resources/retry-policy.ts";

const NEVER_PROCESSED = RETRY_ON["connect-failure"] | RETRY_ON["refused-stream"];

/** A gRPC client sends again what no server has seen, and to it a lost connection is UNAVAILABLE. */
export function withGrpcConditions(policy: RetryPolicy): RetryPolicy {
  const lost = policy.conditions & RETRY_ON_GRPC.unavailable ? RETRY_ON.reset : 0;
  return { ...policy, conditions: policy.conditions | NEVER_PROCESSED | lost };
}

/** How long the server wants a retry to wait. Infinite if it wants none, as any malformed value says. */
export function pushbackMs({ headers }: ResponseHead): number | undefined {
  const text = headers.first("grpc-retry-pushback-ms");
  if (text === undefined) return undefined;
  return /^\d{1,9}$/.test(text) ? Number(text) : Number.POSITIVE_INFINITY;
}
