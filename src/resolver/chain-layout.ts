import type { FilterPlan, FilterSlot } from "../registry/filter-chain.ts";
import type { FilterConfig, FilterOverride } from "../registry/filter-registry.ts";
import type { Overrides } from "../resources/overrides.ts";
import type { Lifetime } from "../schema/lifetime.ts";

export interface ResolvedFilter {
  readonly name: string;
  readonly disabled: boolean;
  readonly filter: FilterConfig | undefined;
  /** Present if the filter is configured by ECDS. It has no version while the default is in use. */
  readonly discovery?: Readonly<{ version: string | undefined }> | undefined;
}

/** A filter list with its discovered configs filled in. It is immutable: an ECDS update makes a new one. */
export class ChainLayout {
  /** Up to the terminal filter. Any after it are unused. */
  readonly filters: readonly ResolvedFilter[];
  readonly terminal: FilterConfig | undefined;
  readonly names: ReadonlySet<string>;
  readonly lifetimes: readonly Lifetime[];
  // Made on first use, so that an ECDS update costs the same however many routes there are.
  private readonly plans = new WeakMap<Overrides, FilterPlan>();

  constructor(readonly all: readonly ResolvedFilter[]) {
    const end = all.findIndex(({ filter }) => filter?.definition.terminal);
    this.filters = end < 0 ? all : all.slice(0, end);
    this.terminal = all[end]?.filter;
    this.lifetimes = all.flatMap(({ filter }) => filter?.lifetime ?? []);
    this.names = new Set(all.map(({ name }) => name));
  }

  planFor(overrides: Overrides): FilterPlan {
    let plan = this.plans.get(overrides);
    if (plan === undefined) {
      const slots = this.filters.map((filter) => this.slotFor(filter, overrides));
      plan = Object.freeze({ slots, empty: slots.every((slot) => slot === undefined) });
      this.plans.set(overrides, plan);
    }
    return plan;
  }

  /** The filter's canonical name, if overrides may stand under it: no filter in the chain may have that name. */
  fallbackKeyOf({ filter }: ResolvedFilter): string | undefined {
    const canonical = filter?.definition.name;
    return canonical === undefined || this.names.has(canonical) ? undefined : canonical;
  }

  /** The key that the filter's overrides stand under. */
  keyOf(resolved: ResolvedFilter, overrides: Overrides): string {
    const { name } = resolved;
    return entriesUnder(name, overrides).length > 0 ? name : (this.fallbackKeyOf(resolved) ?? name);
  }

  private slotFor(resolved: ResolvedFilter, overrides: Overrides): FilterSlot | undefined {
    const { name, filter } = resolved;
    const entries = entriesUnder(this.keyOf(resolved, overrides), overrides);
    if (entries.at(-1)?.disabled ?? resolved.disabled) return undefined;
    // ECDS may have changed the filter's type since the override was written.
    const fitting = entries.filter(({ definition }) => definition !== undefined && definition === filter?.definition);
    return Object.freeze({ name, filter, overrides: Object.freeze(fitting.map(({ config }) => config)) });
  }
}

/** From the least specific level to the most. */
function entriesUnder(key: string, overrides: Overrides): FilterOverride[] {
  const entries: FilterOverride[] = [];
  for (let level: Overrides | undefined = overrides; level !== undefined; level = level.parent) {
    const entry = level.entries.get(key);
    if (entry !== undefined) entries.unshift(entry);
  }
  return entries;
}
