import type { Reset } from "../http/exchange.ts";
import type { ResponseHead } from "../http/head.ts";
import type { RetryCondition, RetryPolicy } from "../resources/retry-policy.ts";

const GRPC_CONDITIONS: ReadonlyMap<string, RetryCondition> = new Map([
  ["1", "cancelled"],
  ["4", "deadline-exceeded"],
  ["8", "resource-exhausted"],
  ["13", "internal"],
  ["14", "unavailable"],
]);

export function retriesResponse({ conditions, statusCodes }: RetryPolicy, { status, headers }: ResponseHead): boolean {
  if (status >= 500 && conditions.has("5xx")) return true;
  if (status >= 502 && status <= 504 && conditions.has("gateway-error")) return true;
  if (status === 409 && conditions.has("retriable-4xx")) return true;
  if (conditions.has("retriable-status-codes") && statusCodes.includes(status)) return true;
  const grpcCondition = GRPC_CONDITIONS.get(headers.get("grpc-status") ?? "");
  return grpcCondition !== undefined && conditions.has(grpcCondition);
}

export function isConnectionFailure({ cause }: Reset): boolean {
  return (
    cause === "remote connection failure" || cause === "local connection failure" || cause === "connection timeout"
  );
}

export function retriesReset({ conditions }: RetryPolicy, reset: Reset, requestSent: boolean): boolean {
  if (reset.cause === "overflow") return false;
  if (conditions.has("reset") || conditions.has("5xx") || conditions.has("gateway-error")) return true;
  if (conditions.has("reset-before-request") && !requestSent) return true;
  if (conditions.has("refused-stream") && reset.cause === "remote refused stream reset") return true;
  return conditions.has("connect-failure") && isConnectionFailure(reset);
}

/** Full jitter over a range that doubles with each retry, as in Envoy. The first retry is 1. */
export function backOffMs({ baseIntervalMs, maxIntervalMs }: RetryPolicy, retry: number, random: number): number {
  return Math.floor(random * Math.min(baseIntervalMs * 2 ** (retry - 1), maxIntervalMs));
}
