import type { RequestHead } from "../../http/head.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { percentEncode, splitQuery } from "../../match/query.ts";
import { parseRegexMatcher } from "../../match/regex.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import { InvalidHeaderError, isOrdinary } from "../service-headers.ts";
import { withSortedQuery } from "../sorted-query.ts";
import type { HeaderEdit, NameTest, Permission } from "./decision.ts";

const ROUTING: ReadonlySet<string> = new Set(["host", ":authority", ":method", ":scheme"]);

/** Whether the service may change a request header. Throws where the rules make an attempt an error. */
export function parseMutationRules(
  proto: Message<"envoy.config.common.mutation_rules.v3.HeaderMutationRules"> | undefined,
  at: FieldPath,
): NameTest {
  if (proto === undefined) return () => true;
  const allowed = proto.allow_expression && parseRegexMatcher(proto.allow_expression, at.field("allow_expression"));
  const disallowed =
    proto.disallow_expression && parseRegexMatcher(proto.disallow_expression, at.field("disallow_expression"));
  const permits: NameTest = (name) => {
    if (disallowed?.matches(name)) return false;
    if (allowed?.matches(name)) return true;
    if (proto.disallow_all || (ROUTING.has(name) && !proto.allow_all_routing)) return false;
    if (name.startsWith(":")) return !proto.disallow_system;
    return !name.startsWith("x-envoy") || proto.allow_envoy === true;
  };
  return (name) => {
    if (permits(name)) return true;
    if (proto.disallow_is_error) throw new InvalidHeaderError("the service changed a header that it may not");
    return false;
  };
}

export function editHeaders(headers: HeaderMap, { header: [name, value], action }: HeaderEdit): void {
  if (action === "APPEND_IF_EXISTS_OR_ADD") headers.append(name, value);
  else if (action === "OVERWRITE_IF_EXISTS_OR_ADD") headers.set(name, value);
  else if (headers.has(name) === (action === "ADD_IF_ABSENT")) return;
  else headers.set(name, action === "JOIN" ? `${headers.get(name)},${value}` : value);
}

/** Throws `InvalidHeaderError` for a change that must not be made. */
export function editRequest(head: RequestHead, permission: Permission, mayChange: NameTest): void {
  for (const edit of permission.requestEdits) {
    if (!mayChange(edit.header[0])) continue;
    if (isOrdinary(edit.header)) editHeaders(head.headers, edit);
    else if (edit.action === "OVERWRITE_IF_EXISTS_OR_ADD") editRequestLine(head, edit);
  }
  for (const name of permission.requestRemovals) {
    if (isOrdinary([name, ""]) && mayChange(name)) head.headers.delete(name);
  }
  if (permission.queryToSet.length + permission.queryToRemove.length > 0) editQuery(head, permission);
}

function editRequestLine(head: RequestHead, { header: [name, value] }: HeaderEdit): void {
  const checked = (shape: RegExp): string => {
    if (!shape.test(value)) throw new InvalidHeaderError(`the service sent an invalid ${name}`);
    return value;
  };
  if (name === "host" || name === ":authority") head.authority = checked(/^[^\t /]+$/);
  else if (name === ":path") head.path = checked(/^\/[^\t ]*$/);
  else if (name === ":method") head.method = checked(/^[A-Z-]+$/);
  else if (name === ":scheme") head.scheme = checked(/^https?$/);
}

/** The service encodes its own text; only what would break the request line is escaped. */
function editQuery(head: RequestHead, { queryToSet, queryToRemove }: Permission): void {
  const replacements = new Map(queryToSet);
  const parameters = [...splitQuery(head.path).filter(([name]) => !replacements.has(name)), ...replacements].filter(
    ([name]) => !queryToRemove.includes(name),
  );
  head.path = withSortedQuery(head.path, parameters, (query) => query.replace(/[^!-~\u0080-\u00ff]|#/g, percentEncode));
}
