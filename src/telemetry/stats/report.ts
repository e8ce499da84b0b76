import { setImmediate } from "node:timers/promises";
import { withTransientSearch } from "../../match/regex.ts";
import { isUsed, totalOf } from "./kinds.ts";
import type { Reading, Scope, Value, Values } from "./scope.ts";

const SCOPES_PER_SLICE = 64;

/** Every reading of one scope. They are added up only as they are printed, so idle clusters can share their zeros. */
export interface Section {
  readonly scope: Scope;
  parts: Values[];
}

export interface Selection {
  readonly usedOnly: boolean;
  /** An RE2 pattern to find in the name. */
  readonly filter: string | undefined;
  readonly admits: ((name: string) => boolean) | undefined;
}

/** Lets traffic through between batches. */
async function* inSlices<Item>(items: Iterable<Item>): AsyncGenerator<Item[]> {
  let slice: Item[] = [];
  for (const item of items) {
    if (slice.push(item) < SCOPES_PER_SLICE) continue;
    yield slice;
    slice = [];
    await setImmediate();
  }
  yield slice;
}

export function statsIn({ parts }: Section): [name: string, value: Value][] {
  const names = new Set<string>();
  for (const part of parts) for (const name in part) names.add(name);
  return Array.from(names, (name) => [name, totalOf(parts, name) ?? 0]);
}

/** In order of prefix. Throws `RegexError` for a filter that cannot be used. */
export async function buildReport(sources: readonly Iterable<Reading>[], selection: Selection): Promise<Section[]> {
  const byPrefix = new Map<string, Section>();
  for (const source of sources) {
    for await (const slice of inSlices(source)) {
      for (const { scope, values } of slice) {
        const section = byPrefix.get(scope.prefix);
        if (section === undefined) byPrefix.set(scope.prefix, { scope, parts: [values] });
        else section.parts.push(values);
      }
    }
  }
  const { usedOnly, filter, admits } = selection;
  if (usedOnly || filter !== undefined || admits !== undefined) {
    for await (const slice of inSlices(byPrefix.values())) {
      if (filter === undefined) narrow(slice, selection);
      else withTransientSearch(filter, (finds) => narrow(slice, selection, finds));
    }
  }
  const sections = [...byPrefix.values()].filter(({ parts }) => parts.length > 0);
  return sections.sort((a, b) => (a.scope.prefix < b.scope.prefix ? -1 : 1));
}

function narrow(sections: Section[], { usedOnly, admits }: Selection, finds?: (name: string) => boolean): void {
  for (const section of sections) {
    const kept = statsIn(section).filter(([name, value]) => {
      if (usedOnly && !isUsed(section.parts, name, value)) return false;
      const fullName = section.scope.prefix + name;
      return admits?.(fullName) !== false && finds?.(fullName) !== false;
    });
    section.parts = kept.length > 0 ? [Object.fromEntries(kept)] : [];
  }
}
