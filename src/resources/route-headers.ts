import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import { type HeaderEdits, parseHeaderEdits } from "./header-edits.ts";

export const HEADER_EDIT_FIELDS = [
  "request_headers_to_add",
  "request_headers_to_remove",
  "response_headers_to_add",
  "response_headers_to_remove",
] as const;

type Level = Pick<Message<"envoy.config.route.v3.Route">, (typeof HEADER_EDIT_FIELDS)[number]>;

/** The header edits of one level and of those around it, in the order in which they run. */
export interface RouteHeaders {
  readonly request: readonly HeaderEdits[];
  readonly response: readonly HeaderEdits[];
}

export const NO_ROUTE_HEADERS: RouteHeaders = Object.freeze({ request: [], response: [] });

/** Adds one level to the less specific ones. Whichever runs last wins. */
export function parseRouteHeaders(level: Level, at: FieldPath, outer: RouteHeaders, runsLast: boolean): RouteHeaders {
  const request = parseHeaderEdits(level.request_headers_to_add, level.request_headers_to_remove, at, "request");
  const response = parseHeaderEdits(level.response_headers_to_add, level.response_headers_to_remove, at, "response");
  if (request === undefined && response === undefined) return outer;
  const join = (own: HeaderEdits | undefined, others: readonly HeaderEdits[]): readonly HeaderEdits[] => {
    if (own === undefined) return others;
    return runsLast ? [...others, own] : [own, ...others];
  };
  return Object.freeze({ request: join(request, outer.request), response: join(response, outer.response) });
}
