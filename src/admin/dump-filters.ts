import { RegexError, withTransientRegex } from "../match/regex.ts";
import type { DumpPredicate, DumpSubject } from "../registry/dump-predicate.ts";
import type { Metadata } from "../resources/metadata.ts";
import type { ConfigView } from "../runtime/config-view.ts";
import { type Any, type Json, type JsonObject, typeUrlOf, type UnknownMessage } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { Steps } from "../schema/steps.ts";
import { messageOf } from "../telemetry/logger.ts";
import { AdminError } from "./admin-error.ts";
import type { DumpRequest } from "./dump-method.ts";
import { type MetadataTerm, parseMetadataTerm } from "./dump-query.ts";
import type { Candidate } from "./dump-section.ts";
import { endTurn } from "./pacing.ts";

const LISTENER = "envoy.config.listener.v3.Listener";
const NAMES_PER_STEP = 256;
const NO_METADATA: Metadata = new Map();

/** Throws an AdminError if the pattern is bad, even with no candidates. */
export function* keepNamed(candidates: readonly Candidate[], pattern: string): Steps<Candidate[]> {
  const kept: Candidate[] = [];
  for (let from = 0; from === 0 || from < candidates.length; from += NAMES_PER_STEP) {
    const batch = candidates.slice(from, from + NAMES_PER_STEP);
    try {
      kept.push(...withTransientRegex(pattern, (matches) => batch.filter(({ name }) => matches(name))));
    } catch (error) {
      if (!(error instanceof RegexError)) throw error;
      throw new AdminError("invalid", `Error while parsing name_regex from ${pattern}: ${error.message}`);
    }
    yield* endTurn();
  }
  return kept;
}

type ContentFilter = (candidates: readonly Candidate[]) => Steps<Candidate[]>;

/** The filters that look inside a resource: `metadata`, then `predicate`. Nothing if the request has neither. */
export function contentFilter(view: ConfigView, request: DumpRequest): ContentFilter | undefined {
  const terms = (request.metadata ?? []).map(parseMetadataTerm);
  const predicates = (request.predicate ?? []).map((text) => choosePredicate(view.dumpPredicates, text));
  if (terms.length + predicates.length === 0) return undefined;
  const { schema } = view;
  return function* (candidates) {
    const kept: Candidate[] = [];
    for (const candidate of candidates) {
      yield;
      const metadata = yield* metadataOf(schema, candidate);
      if (!terms.every((term) => hasTerm(metadata, term))) continue;
      if (predicates.every((keeps) => keeps(new Subject(schema, candidate, metadata)))) kept.push(candidate);
    }
    return kept;
  };
}

function* metadataOf(schema: Schema, { section, resource }: Candidate): Steps<Metadata> {
  if (resource === undefined) return NO_METADATA;
  // A listener's metadata is inert, so only its bytes have it.
  if (section.payload === LISTENER) {
    return (yield* schema.decodeInSteps(LISTENER, resource.bytes)).metadata?.filter_metadata ?? NO_METADATA;
  }
  const { metadata } = resource.value as Readonly<{ metadata?: unknown }>;
  return metadata instanceof Map ? metadata : NO_METADATA;
}

function hasTerm(metadata: Metadata, { namespace, key, value }: MetadataTerm): boolean {
  const equals = (found: Json | undefined): boolean =>
    Array.isArray(found)
      ? found.some(equals)
      : found !== undefined && typeof found !== "object" && `${found}` === value;
  const fields = metadata.get(namespace);
  return fields !== undefined && Object.hasOwn(fields, key) && equals(fields[key]);
}

function choosePredicate(known: ReadonlyMap<string, DumpPredicate>, text: string): (subject: DumpSubject) => boolean {
  const [name = ""] = text.split(":", 1);
  const predicate = known.get(name);
  if (predicate === undefined) {
    const names = [...known.keys()].join(", ") || "none";
    throw new AdminError("invalid", `no dump filter is named ${name}; loaded: ${names}`);
  }
  return (subject) => {
    try {
      const verdict = predicate.keep(subject, text.slice(name.length + 1));
      if (typeof verdict === "boolean") return verdict;
      // Left alone, its rejection would end the process.
      if (verdict instanceof Promise) verdict.catch(() => {});
      throw new Error("keep must return true or false");
    } catch (error) {
      throw new AdminError("invalid", `dump filter ${name} failed on ${subject.name}: ${messageOf(error)}`);
    }
  };
}

/** Gives copies, so that a plug-in cannot change the config in use. */
class Subject implements DumpSubject {
  readonly type: string;
  readonly name: string;
  readonly version: string | undefined;
  readonly states: DumpSubject["states"];
  readonly #schema: Schema;
  readonly #candidate: Candidate;
  readonly #metadata: Metadata;
  #config: JsonObject | undefined;

  constructor(schema: Schema, candidate: Candidate, metadata: Metadata) {
    this.type = candidate.section.payload;
    this.name = candidate.name;
    this.version = candidate.resource?.version;
    this.states = [...candidate.states];
    this.#schema = schema;
    this.#candidate = candidate;
    this.#metadata = metadata;
  }

  get metadata(): DumpSubject["metadata"] {
    return structuredClone(Object.fromEntries(this.#metadata));
  }

  get config(): JsonObject | undefined {
    const { type } = this;
    const schema = this.#schema;
    if (this.#config !== undefined || this.#candidate.resource === undefined) return this.#config;
    this.#candidate.build((resource: Uint8Array | UnknownMessage): Any => {
      const bytes = resource instanceof Uint8Array ? resource : schema.encode(type, resource);
      this.#config ??= schema.toJson(type, schema.redact(type, schema.decode(type, bytes)));
      return { type_url: typeUrlOf(type), value: bytes };
    });
    return this.#config;
  }
}
