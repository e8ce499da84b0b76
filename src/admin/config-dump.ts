import { RegexError, withTransientRegex } from "../match/regex.ts";
import type { ConfigView } from "../runtime/config-view.ts";
import { type Any, typeUrlOf, type UnknownMessage } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { AdminError } from "./admin-error.ts";
import type { BuildEntry, DumpSection } from "./dump-section.ts";
import { applyMask, type Mask, parseMask } from "./field-mask.ts";

/** An empty string is a filter that is not set. */
export interface DumpFilters {
  readonly nameRegex: string;
  readonly resource: string;
  readonly mask: string;
  readonly includeEds: boolean;
}

/** Builds a piece of the dump, redacted and masked. */
type Piece = () => UnknownMessage;

/** One element of a dump's `configs`, in pieces so that a large one is never in memory whole. */
export interface DumpedConfig {
  readonly type: string;
  /** The fields that are not lists. */
  readonly summary: Piece;
  readonly lists: readonly Readonly<{ field: string; entryType: string; entries: readonly Piece[] }>[];
}

type NameFilter = (name: string) => boolean;

/**
 * Decides, in one synchronous pass, what the dump holds, so it is a consistent snapshot however slowly it is read.
 * Nothing is decoded, packed or redacted until a piece is called. Throws an AdminError for a bad filter.
 */
export function selectDump(view: ConfigView, sections: readonly DumpSection[], filters: DumpFilters): DumpedConfig[] {
  const present = sections.filter((section) => section.appears?.(view, filters) ?? true);
  const select = (matches: NameFilter): DumpedConfig[] =>
    (filters.resource === "" ? selectSections : selectEntries)(view, present, filters, matches);
  if (filters.nameRegex === "") return select(() => true);
  try {
    return withTransientRegex(filters.nameRegex, select);
  } catch (error) {
    if (!(error instanceof RegexError)) throw error;
    throw new AdminError("invalid", `Error while parsing name_regex from ${filters.nameRegex}: ${error.message}`);
  }
}

function selectSections(
  view: ConfigView,
  sections: readonly DumpSection[],
  filters: DumpFilters,
  matches: NameFilter,
): DumpedConfig[] {
  const { schema } = view;
  const configs: DumpedConfig[] = [];
  for (const section of sections) {
    const mask = parseMask(schema, section.type, filters.mask);
    if (mask === undefined) continue;
    const offered = collect(view, section, (field, name) => (mask === "all" || mask.has(field)) && matches(name));
    const summary = section.summary?.(view) ?? {};
    const lists = schema.describe(section.type).fields.flatMap(({ name: field, typeName: entryType }) => {
      const entries = offered.get(field)?.map((build) => entryPiece(schema, section, entryType, build, "all"));
      return entries === undefined ? [] : [{ field, entryType, entries }];
    });
    configs.push({ type: section.type, summary: () => finish(schema, section.type, summary, mask), lists });
  }
  if (configs.length > 0) return configs;
  throw new AdminError("invalid", `FieldMask ${filters.mask} could not be successfully applied to any configs.`);
}

function selectEntries(
  view: ConfigView,
  sections: readonly DumpSection[],
  { resource, mask: paths }: DumpFilters,
  matches: NameFilter,
): DumpedConfig[] {
  const { schema } = view;
  for (const section of sections) {
    const list = schema.describe(section.type).fieldsByName.get(resource);
    if (list === undefined) continue;
    if (!list.repeated) {
      throw new AdminError(
        "invalid",
        `${resource} is not a repeated field. Use ?mask=${resource} to get only this field`,
      );
    }
    const builds = collect(view, section, (field, name) => field === resource && matches(name)).get(resource);
    if (builds === undefined) return [];
    const type = list.typeName;
    const mask = parseMask(schema, type, paths, section.payload);
    if (mask === undefined) throw new AdminError("invalid", `FieldMask ${paths} could not be successfully used.`);
    return builds.map((build) => ({ type, summary: entryPiece(schema, section, type, build, mask), lists: [] }));
  }
  throw new AdminError("not-found", `${resource} not found in config dump`);
}

function collect(
  view: ConfigView,
  section: DumpSection,
  wanted: (field: string, name: string) => boolean,
): Map<string, BuildEntry[]> {
  const offered = new Map<string, BuildEntry[]>();
  section.list?.(view, (field, name, build) => {
    if (!wanted(field, name)) return;
    const builds = offered.get(field) ?? [];
    offered.set(field, builds);
    builds.push(build);
  });
  return offered;
}

function entryPiece(schema: Schema, section: DumpSection, type: string, build: BuildEntry, mask: Mask): Piece {
  const payload: string = section.payload;
  const pack = (resource: Uint8Array | UnknownMessage): Any =>
    resource instanceof Uint8Array ? { type_url: typeUrlOf(payload), value: resource } : schema.pack(payload, resource);
  return () => finish(schema, type, build(pack), mask);
}

/** Redaction comes first, as a mask could remove what marks a value as secret. */
function finish(schema: Schema, type: string, message: UnknownMessage, mask: Mask): UnknownMessage {
  return applyMask(schema, schema.redact(type, message), mask);
}
