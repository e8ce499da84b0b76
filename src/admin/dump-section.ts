import type { DumpState } from "../registry/dump-predicate.ts";
import type { ConfigView } from "../runtime/config-view.ts";
import type { Any, Message, TypeName, UnknownMessage } from "../schema/message.ts";
import type { Resource } from "../xds/resource.ts";

/** What a section may look at. It has no schema, so it cannot decode, pack or print. */
export type SectionView = Omit<ConfigView, "schema">;

export interface SectionOptions {
  readonly includeEds: boolean;
  /** The request filters by state, so it also wants what is awaited or rejected and has no accepted version. */
  readonly byState: boolean;
  /** No other name will pass, so a section may spare itself a walk. */
  readonly onlyName: string | undefined;
}

/** What the filters go by. */
interface EntryFacts {
  readonly name: string;
  /** Whose metadata counts. For endpoints, it is their cluster. */
  readonly resource: Resource<unknown> | undefined;
  readonly states: readonly DumpState[];
}

/** An entry that a section has offered. */
export interface Candidate extends EntryFacts {
  readonly section: DumpSection;
  readonly field: string;
  readonly build: BuildEntry;
}

type ListField<Type extends TypeName> = {
  [Field in keyof Message<Type>]-?: NonNullable<Message<Type>[Field]> extends readonly unknown[] ? Field : never;
}[keyof Message<Type>] &
  string;

type EntryOf<List> = List extends readonly (infer Entry)[] ? Entry : never;

/** Wraps a resource, as received or as a message, in an `Any`. */
export type Pack<Payload extends TypeName> = (resource: Uint8Array | Message<Payload>) => Any;

/**
 * A section's only way to list a resource. `build` runs only if the entry passes the request's filters, and perhaps
 * after the config has changed, so it must close over values and not over the view.
 */
type Offer<Type extends TypeName, Payload extends TypeName> = <Field extends ListField<Type>>(
  field: Field,
  facts: EntryFacts,
  build: (pack: Pack<Payload>) => EntryOf<Message<Type>[Field]>,
) => void;

interface SectionDefinition<Type extends TypeName, Payload extends TypeName> {
  readonly type: Type;
  /** The type of the resources that the section lists. */
  readonly payload: Payload;
  /** It lists only what `view.clusters()` gives, so it can be given a few clusters at a time. */
  readonly perCluster?: boolean;
  /** By default the section is in every dump. */
  appears?(view: SectionView, options: SectionOptions): boolean;
  /** The fields that are not lists, to which names do not apply. */
  summary?(view: SectionView): Message<Type> & Partial<Record<ListField<Type>, never>>;
  /** The one resource of a section that has no lists, encoded. Filters on content and state leave it out. */
  own?(view: SectionView): Readonly<{ field: keyof Message<Type>; bytes: Uint8Array }>;
  list?(view: SectionView, offer: Offer<Type, Payload>, options: SectionOptions): void;
}

type BuildEntry = (pack: (resource: Uint8Array | UnknownMessage) => Any) => UnknownMessage;

/** A section with its types erased, so that all can share a list. */
export interface DumpSection {
  readonly type: TypeName;
  readonly payload: TypeName;
  readonly perCluster?: boolean;
  appears?(view: SectionView, options: SectionOptions): boolean;
  summary?(view: SectionView): UnknownMessage;
  own?(view: SectionView): Readonly<{ field: string; bytes: Uint8Array }>;
  list?(
    view: SectionView,
    offer: (field: string, facts: EntryFacts, build: BuildEntry) => void,
    options: SectionOptions,
  ): void;
}

export function defineSection<Type extends TypeName, Payload extends TypeName>(
  definition: SectionDefinition<Type, Payload>,
): DumpSection {
  return Object.freeze(definition) as unknown as DumpSection;
}
