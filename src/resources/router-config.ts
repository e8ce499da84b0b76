import type { AccessLog } from "../telemetry/access-log/access-log.ts";
import type { FilterList } from "./filter-list.ts";

/** The config of the filter that ends a request chain. */
export interface RouterConfig {
  readonly attemptFilters: FilterList | undefined;
  /** Each gets a line for every attempt. */
  readonly upstreamLogs: readonly AccessLog[];
  readonly suppressEnvoyHeaders: boolean;
  /** The `x-envoy-*` request headers for which a bad value fails the request instead of being ignored. */
  readonly strictHeaders: readonly string[];
  readonly respectsExpectedTimeout: boolean;
}
