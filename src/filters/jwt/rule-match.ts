import { type RequestHead, withoutQuery } from "../../http/head.ts";
import type { StreamInfo } from "../../http/stream-info.ts";
import { barePath } from "../../match/query.ts";
import { lowerAscii } from "../../match/wire-text.ts";
import { type Chance, parseRouteMatch } from "../../resources/route-match.ts";
import type { PathMatch } from "../../resources/route-path.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";

/** Neither of the conditions that a rule may have draws on it. */
const NO_CHANCE: Chance = Object.freeze({ below: () => 0, admits: () => true, weightOf: () => 0 });

function pathMatches(match: PathMatch, { method, path }: RequestHead): boolean {
  if (match.kind === "connect_matcher") return method === "CONNECT";
  if (match.kind === "safe_regex") return match.regex.matches(withoutQuery(path));
  if (match.kind === "path_match_policy") return match.template.regex.matches(barePath(path));
  const { kind, text, ignoreCase } = match;
  const folded = ignoreCase ? lowerAscii(path) : path;
  if (kind === "prefix") return folded.startsWith(text);
  const bare = barePath(folded);
  return bare === text || (kind === "path_separated_prefix" && bare.startsWith(text) && bare[text.length] === "/");
}

export function parseRuleMatch(
  proto: Message<"envoy.config.route.v3.RouteMatch">,
  at: FieldPath,
): (stream: StreamInfo) => boolean {
  const { path, conditions } = parseRouteMatch(proto, at);
  const other = conditions.find(({ field }) => field !== "headers" && field !== "query_parameters");
  if (other !== undefined) throw at.field(other.field).unsupported("this condition in a JWT rule");
  return (stream) => pathMatches(path, stream.request) && conditions.every((each) => each.holds(stream, NO_CHANCE));
}
