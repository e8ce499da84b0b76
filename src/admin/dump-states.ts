import type { DumpState } from "../registry/dump-predicate.ts";
import type { CacheEntry } from "../xds/watch.ts";
import type { SectionOptions, SectionView } from "./dump-section.ts";

export type Rejection = NonNullable<CacheEntry["rejection"]>;

const ACTIVE: readonly DumpState[] = ["active"];
const WARMING: readonly DumpState[] = ["warming"];

/** A resource can be in use while its last update stands rejected. */
export function statesOf(active: unknown, warming: unknown, rejection: Rejection | undefined): readonly DumpState[] {
  const held = active && warming ? [...ACTIVE, ...WARMING] : active ? ACTIVE : warming ? WARMING : [];
  return rejection === undefined ? held : [...held, "rejected"];
}

export function rejectionsOf(view: SectionView, typeName: string): Map<string, Rejection> {
  const rejections = new Map<string, Rejection>();
  for (const { name, rejection } of view.cacheEntries(typeName)) {
    if (rejection !== undefined) rejections.set(name, rejection);
  }
  return rejections;
}

/** For the types whose rejections Envoy's dump leaves out. */
export function rejectionsIfAsked(
  view: SectionView,
  typeName: string,
  options: SectionOptions,
): Map<string, Rejection> {
  return options.byState ? rejectionsOf(view, typeName) : new Map();
}
