import type { FilterList } from "./filter-list.ts";

/** The config of the filter that ends a request chain. */
export interface RouterConfig {
  readonly attemptFilters: FilterList | undefined;
  readonly suppressEnvoyHeaders: boolean;
}
