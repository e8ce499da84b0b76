import type { Reset } from "../http/exchange.ts";
import type { ResponseHead } from "../http/head.ts";
import { RETRY_ON, RETRY_ON_GRPC } from "../resources/retry-on.ts";
import type { RetryPolicy } from "../resources/retry-policy.ts";

const GRPC_CONDITIONS: ReadonlyMap<string, number> = new Map([
  ["1", RETRY_ON_GRPC.cancelled],
  ["4", RETRY_ON_GRPC["deadline-exceeded"]],
  ["8", RETRY_ON_GRPC["resource-exhausted"]],
  ["13", RETRY_ON_GRPC.internal],
  ["14", RETRY_ON_GRPC.unavailable],
]);

export function retriesResponse(policy: RetryPolicy, head: ResponseHead): boolean {
  const { status, headers } = head;
  if (headers.has("x-envoy-ratelimited")) return (policy.conditions & RETRY_ON["envoy-ratelimited"]) !== 0;
  let met = GRPC_CONDITIONS.get(headers.get("grpc-status") ?? "") ?? 0;
  if (status >= 500 && status < 600) met |= RETRY_ON["5xx"];
  if (status >= 502 && status <= 504) met |= RETRY_ON["gateway-error"];
  if (status === 409) met |= RETRY_ON["retriable-4xx"];
  if (policy.statusCodes.includes(status)) met |= RETRY_ON["retriable-status-codes"];
  if (policy.responseHeaders.some((matches) => matches(head))) met |= RETRY_ON["retriable-headers"];
  return (policy.conditions & met) !== 0;
}

export function retriesReset({ conditions }: RetryPolicy, { cause }: Reset, requestSent: boolean): boolean {
  if (cause === "overflow") return false;
  let met = RETRY_ON.reset | RETRY_ON["5xx"] | RETRY_ON["gateway-error"];
  if (!requestSent) met |= RETRY_ON["reset-before-request"];
  if (cause === "remote refused stream reset") met |= RETRY_ON["refused-stream"];
  if (cause === "remote connection failure" || cause === "local connection failure" || cause === "connection timeout") {
    met |= RETRY_ON["connect-failure"];
  }
  return (conditions & met) !== 0;
}
