import type { StringMatcher } from "../match/string-matcher.ts";
import type { Services } from "../telemetry/services.ts";

/** One level's policy. What it leaves undefined comes from a less specific level. */
export interface CorsPolicy {
  readonly enabled: (services: Services) => boolean;
  readonly origins: readonly StringMatcher[] | undefined;
  readonly methods: string | undefined;
  readonly headers: string | undefined;
  readonly exposedHeaders: string | undefined;
  readonly maxAge: string | undefined;
  readonly credentials: boolean | undefined;
  readonly privateNetwork: boolean | undefined;
  readonly forwardsOtherPreflights: boolean | undefined;
}
