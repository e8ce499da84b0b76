import type { JsonObject } from "../schema/message.ts";
import type { CorsPolicy } from "./cors-policy.ts";
import type { StreamInfo } from "./stream-info.ts";

/** What a filter may know of the route that its request matched. */
export interface RouteInfo {
  readonly name: string | undefined;
  readonly virtualHostName: string;
  /** The deprecated `cors` fields: the virtual host's, then the route's. */
  readonly cors?: readonly CorsPolicy[] | undefined;
  /** The route's `filter_metadata`, by namespace. */
  readonly metadata: ReadonlyMap<string, JsonObject>;
  /** The route table's `ignore_path_parameters_in_path_matching`. */
  readonly ignoresPathParameters: boolean;
  /** Absent when the route answers by itself. */
  readonly rateLimits: RouteRateLimits | undefined;
}

export interface RouteRateLimits {
  readonly route: readonly RateLimitPolicy[];
  readonly virtualHost: readonly RateLimitPolicy[];
  readonly includeVirtualHost: boolean;
}

/** One entry of a `rate_limits` list. */
export interface RateLimitPolicy {
  readonly stage: number;
  readonly disableKey: string | undefined;
  readonly onStreamDone: boolean;
  /** Gives nothing when the policy does not apply to the request. */
  describe(stream: StreamInfo): RateLimitDescriptor | undefined;
}

export type DescriptorEntry = Readonly<{ key: string; value: string }>;

export type RateLimitUnit = "SECOND" | "MINUTE" | "HOUR" | "DAY" | "MONTH" | "YEAR";

export interface RateLimitDescriptor {
  /** Values are wire text. */
  readonly entries: readonly DescriptorEntry[];
  /** What the request costs, when the policy says so. */
  readonly hits: number | undefined;
  readonly limit: Readonly<{ requests_per_unit: number; unit: RateLimitUnit }> | undefined;
  /** Replaces the filter's choice of whether to send `x-ratelimit-*` headers. */
  readonly showsHeaders: boolean | undefined;
}
