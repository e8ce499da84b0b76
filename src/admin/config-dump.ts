import type { ConfigView } from "../runtime/config-view.ts";
import { fieldNamed } from "../schema/descriptor.ts";
import { typeUrlOf, type UnknownMessage } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { Steps } from "../schema/steps.ts";
import { AdminError } from "./admin-error.ts";
import { collectCandidates } from "./dump-candidates.ts";
import { contentFilter, keepNamed } from "./dump-filters.ts";
import { asField, LARGE_BYTES } from "./dump-large.ts";
import type { DumpRequest } from "./dump-method.ts";
import { literalOf, parseStates } from "./dump-query.ts";
import type { Candidate, DumpSection, SectionOptions } from "./dump-section.ts";
import { keepVirtualHost } from "./dump-virtual-host.ts";
import { applyMask, type Mask, parseMask } from "./field-mask.ts";
import { endTurn, runPaced } from "./pacing.ts";

const MANY_ENTRIES = 1000;

/** Builds a piece of the dump, redacted and masked. A large one comes as bytes, for dump-large.ts to redact. */
export type Piece = () => UnknownMessage | Uint8Array;

/** One element of a dump's `configs`, in pieces so that a large one is never in memory whole. */
export interface DumpedConfig {
  readonly type: string;
  /** The fields that are not lists. */
  readonly summary: Piece;
  readonly lists: readonly Readonly<{ field: string; entryType: string; entries: readonly Piece[] }>[];
}

/** Which lists a dump shows, and how it arranges their entries. */
interface Layout {
  readonly sections: readonly DumpSection[];
  shows(section: DumpSection, field: string): boolean;
  arrange(entries: readonly Candidate[]): DumpedConfig[];
}

/**
 * Notes, in one synchronous pass, what the runtime holds, so the dump is a consistent snapshot however slowly it is
 * filtered and read. Nothing is packed or redacted until a piece is called. Rejects with an AdminError for a bad filter.
 */
export async function selectDump(
  view: ConfigView,
  sections: readonly DumpSection[],
  request: DumpRequest,
  abandoned: () => boolean = () => false,
): Promise<DumpedConfig[]> {
  if (request.include_eds && view.workers !== undefined) await view.refreshHealth();
  return (await runPaced(selectInSteps(view, sections, request), abandoned)) ?? [];
}

function* selectInSteps(view: ConfigView, all: readonly DumpSection[], request: DumpRequest): Steps<DumpedConfig[]> {
  const { name_regex: pattern = "", virtual_host: virtualHost = "", resource = "", mask = "" } = request;
  const states = parseStates(request.state ?? "");
  const keepContent = contentFilter(view, request);
  const literal = literalOf(pattern);
  const options: SectionOptions = {
    includeEds: request.include_eds ?? false,
    byState: states.length > 0,
    onlyName: virtualHost ? undefined : literal,
  };
  const appears = (section: DumpSection): boolean => section.appears?.(view, options) ?? true;
  const narrowed = options.byState || keepContent !== undefined || virtualHost !== "";
  const layout = resource
    ? entryLayout(view.schema, all, appears, resource, mask)
    : sectionLayout(view, all.filter(appears), mask, narrowed);
  const wanted = (candidate: Candidate): boolean =>
    (literal === undefined || candidate.name === literal) &&
    layout.shows(candidate.section, candidate.field) &&
    (states.length === 0 || states.some((state) => candidate.states.includes(state)));

  // What a virtual host depends on is found through resources that the other filters may leave out.
  let kept = virtualHost
    ? yield* collectCandidates(view, all.filter(appears), options)
    : yield* collectCandidates(view, layout.sections, options, wanted);
  if (virtualHost) kept = (yield* keepVirtualHost(view.schema, kept, virtualHost)).filter(wanted);
  if (pattern !== "" && literal === undefined) kept = yield* keepNamed(kept, pattern);
  if (keepContent !== undefined) kept = yield* keepContent(kept);
  if (kept.length > MANY_ENTRIES) yield* endTurn();
  return layout.arrange(kept);
}

function sectionLayout(view: ConfigView, present: readonly DumpSection[], paths: string, narrowed: boolean): Layout {
  const { schema } = view;
  const shown = new Map<DumpSection, Readonly<{ mask: Mask; summary: Piece }>>();
  for (const section of present) {
    const mask = parseMask(schema, section.type, paths);
    if (mask !== undefined) shown.set(section, { mask, summary: summaryPiece(view, section, mask, narrowed) });
  }
  if (shown.size === 0) {
    throw new AdminError("invalid", `FieldMask ${paths} could not be successfully applied to any configs.`);
  }
  return {
    sections: [...shown.keys()],
    shows(section, field): boolean {
      const mask = shown.get(section)?.mask;
      return mask === "all" || mask?.has(field) === true;
    },
    arrange: (candidates) =>
      Array.from(shown, ([section, { summary }]) => {
        const own = candidates.filter((candidate) => candidate.section === section);
        const lists = schema.describe(section.type).fields.flatMap(({ name: field, typeName: entryType }) => {
          const listed = own.filter((candidate) => candidate.field === field);
          const entries = listed.map((candidate) => entryPiece(schema, candidate, entryType, "all"));
          return entries.length === 0 ? [] : [{ field, entryType, entries }];
        });
        return { type: section.type, summary, lists };
      }),
  };
}

function entryLayout(
  schema: Schema,
  sections: readonly DumpSection[],
  appears: (section: DumpSection) => boolean,
  resource: string,
  paths: string,
): Layout {
  const owner = sections.find(
    (section) => schema.describe(section.type).fieldsByName.has(resource) && appears(section),
  );
  if (owner === undefined) throw new AdminError("not-found", `${resource} not found in config dump`);
  const { repeated, typeName: type } = fieldNamed(schema.describe(owner.type), resource);
  if (!repeated) {
    throw new AdminError(
      "invalid",
      `${resource} is not a repeated field. Use ?mask=${resource} to get only this field`,
    );
  }
  return {
    sections: [owner],
    shows: (section, field) => section === owner && field === resource,
    arrange(candidates): DumpedConfig[] {
      if (candidates.length === 0) return [];
      const mask = parseMask(schema, type, paths, owner.payload);
      if (mask === undefined) throw new AdminError("invalid", `FieldMask ${paths} could not be successfully used.`);
      return candidates.map((candidate) => ({ type, summary: entryPiece(schema, candidate, type, mask), lists: [] }));
    },
  };
}

function summaryPiece(view: ConfigView, section: DumpSection, mask: Mask, narrowed: boolean): Piece {
  const { schema } = view;
  const type: string = section.type;
  const summary = section.summary?.(view) ?? {};
  const own = narrowed ? undefined : section.own?.(view);
  if (own === undefined) return () => finish(schema, type, summary, mask);
  return () => {
    const { number } = fieldNamed(schema.describe(type), own.field);
    const bytes = Buffer.concat([asField(number, own.bytes), schema.encode(type, summary)]);
    return mask === "all" ? bytes : finish(schema, type, schema.decode(type, bytes), mask);
  };
}

function entryPiece(schema: Schema, { section, build }: Candidate, type: string, mask: Mask): Piece {
  return () => {
    const payload: string = section.payload;
    let size = 0;
    const entry = build((resource) => {
      const any =
        resource instanceof Uint8Array
          ? { type_url: typeUrlOf(payload), value: resource }
          : schema.pack(payload, resource);
      size += any.value.length;
      return any;
    });
    return size > LARGE_BYTES && mask === "all" ? schema.encode(type, entry) : finish(schema, type, entry, mask);
  };
}

/** Redaction comes first, as a mask could remove what marks a value as secret. */
function finish(schema: Schema, type: string, message: UnknownMessage, mask: Mask): UnknownMessage {
  return applyMask(schema, schema.redact(type, message), mask);
}
