import { attemptHeadersFilter } from "../filters/attempt-headers.ts";
import { faultFilter } from "../filters/fault/fault.ts";
import { headerMutationFilter } from "../filters/header-mutation.ts";
import { routerFilter } from "../filters/router.ts";
import { upstreamCodecFilter } from "../filters/upstream-codec.ts";
import type { FilterDefinition } from "../registry/filter.ts";

export const BUILT_IN_FILTERS: readonly FilterDefinition[] = Object.freeze([
  routerFilter,
  upstreamCodecFilter,
  faultFilter,
  headerMutationFilter,
  attemptHeadersFilter,
]);
