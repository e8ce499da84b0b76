import type { RateLimitDescriptor, RateLimitPolicy, RouteRateLimits } from "../../http/route-info.ts";
import type { StreamInfo } from "../../http/stream-info.ts";

export type HostOption = "OVERRIDE" | "INCLUDE" | "IGNORE";

/** The policies of a route, and of its virtual host, that a filter of this stage reads. */
export function routePolicies(
  limits: RouteRateLimits | undefined,
  option: HostOption,
  stage: number,
): RateLimitPolicy[] {
  if (limits === undefined) return [];
  const { route, virtualHost, includeVirtualHost } = limits;
  const withHost = includeVirtualHost || option === "INCLUDE" || (option === "OVERRIDE" && route.length === 0);
  return (withHost ? route.concat(virtualHost) : route).filter((policy) => policy.stage === stage);
}

/** `atEnd` picks the policies with `apply_on_stream_done`, and otherwise those without. */
export function describeAll(
  policies: readonly RateLimitPolicy[],
  atEnd: boolean,
  stream: StreamInfo,
): RateLimitDescriptor[] {
  return policies.flatMap((policy) => (policy.onStreamDone === atEnd && policy.describe(stream)) || []);
}
