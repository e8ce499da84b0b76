import type { FilterOverride, FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Any } from "../schema/message.ts";

/**
 * The `typed_per_filter_config` of one level, linked to the less specific ones. A level with no entries is its
 * parent, so that the many routes without overrides share one filter plan.
 */
export interface Overrides {
  readonly entries: ReadonlyMap<string, FilterOverride>;
  readonly parent: Overrides | undefined;
}

export const NO_OVERRIDES: Overrides = Object.freeze({ entries: new Map(), parent: undefined });

/** Parses the overrides of one route configuration, and remembers every key that they use. */
export class OverrideParser {
  readonly keys = new Set<string>();

  constructor(private readonly registry: FilterRegistry) {}

  parse(
    level: { readonly typed_per_filter_config?: ReadonlyMap<string, Any> },
    at: FieldPath,
    parent: Overrides,
  ): Overrides {
    if (level.typed_per_filter_config === undefined) return parent;
    const entries = new Map<string, FilterOverride>();
    for (const [key, any] of level.typed_per_filter_config) {
      this.keys.add(key);
      entries.set(key, this.registry.parseOverride(any, at.field("typed_per_filter_config").key(key)));
    }
    return Object.freeze({ entries, parent });
  }
}
