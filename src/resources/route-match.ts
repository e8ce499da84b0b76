import type { RequestHead } from "../http/head.ts";
import { withoutQuery } from "../http/head.ts";
import { parseHeaderMatcher } from "../match/header-matcher.ts";
import { parseRegexMatcher } from "../match/regex.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

type RouteMatchProto = Message<"envoy.config.route.v3.RouteMatch">;

export type RouteMatch = (head: RequestHead) => boolean;

export const routeMatchSupport: SupportTable = {
  "envoy.config.route.v3.RouteMatch": { implemented: ["prefix", "path", "safe_regex", "case_sensitive", "headers"] },
};

export function parseRouteMatch(proto: RouteMatchProto, at: FieldPath): RouteMatch {
  const matchesPath = parsePathMatch(proto, at);
  const headers = at.each("headers", proto.headers, parseHeaderMatcher);
  return (head) => matchesPath(head.path) && headers.every((matches) => matches(head));
}

function parsePathMatch(proto: RouteMatchProto, at: FieldPath): (path: string) => boolean {
  if (proto.safe_regex !== undefined) {
    const regex = parseRegexMatcher(proto.safe_regex, at.field("safe_regex"));
    return (path) => regex.matches(withoutQuery(path));
  }
  const fold = (text: string): string => (proto.case_sensitive === false ? text.toLowerCase() : text);
  const wanted = fold(proto.path ?? proto.prefix ?? "");
  if (proto.path !== undefined) return (path) => fold(withoutQuery(path)) === wanted;
  return (path) => fold(withoutQuery(path)).startsWith(wanted);
}
