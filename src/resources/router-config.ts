import type { FilterList } from "./filter-list.ts";

/** The config of the filter that ends a request chain. */
export interface RouterConfig {
  readonly attemptFilters: FilterList | undefined;
  readonly suppressEnvoyHeaders: boolean;
  /** The `x-envoy-*` request headers for which a bad value fails the request instead of being ignored. */
  readonly strictHeaders: readonly string[];
  readonly respectsExpectedTimeout: boolean;
}
