import type { DumpState } from "../registry/dump-predicate.ts";
import { AdminError } from "./admin-error.ts";
import type { DumpRequest } from "./dump-method.ts";

const STATES: readonly DumpState[] = ["active", "warming", "rejected"];

export type MetadataTerm = Readonly<{ namespace: string; key: string; value: string }>;

export function requestOf(query: URLSearchParams): DumpRequest {
  return {
    name_regex: query.get("name_regex") ?? "",
    resource: query.get("resource") ?? "",
    mask: query.get("mask") ?? "",
    include_eds: query.has("include_eds"),
    metadata: query.getAll("metadata"),
    state: query.getAll("state").join(","),
    predicate: query.getAll("predicate"),
    virtual_host: query.get("virtual_host") ?? "",
  };
}

export function parseStates(text: string): DumpState[] {
  return text
    .split(",")
    .filter((word) => word !== "")
    .map((word) => {
      const state = STATES.find((known) => known === word);
      if (state === undefined) throw new AdminError("invalid", `state ${word} is not one of ${STATES.join(", ")}`);
      return state;
    });
}

export function parseMetadataTerm(text: string): MetadataTerm {
  const colon = text.indexOf(":");
  const equals = text.indexOf("=", colon);
  if (colon < 1 || equals < colon + 2) throw new AdminError("invalid", `metadata ${text} is not NAMESPACE:KEY=VALUE`);
  return { namespace: text.slice(0, colon), key: text.slice(colon + 1, equals), value: text.slice(equals + 1) };
}

/** The one name that an RE2 pattern matches, if it is plain text with its punctuation escaped. */
export function literalOf(pattern: string): string | undefined {
  let literal = "";
  for (let at = 0; at < pattern.length; at++) {
    const escaped = pattern[at] === "\\";
    const character = pattern.charAt(escaped ? ++at : at);
    if (!(escaped ? /[!-/:-@[-^`{-~]/ : /[\w /:@=,-]/).test(character)) return undefined;
    literal += character;
  }
  return literal || undefined;
}
