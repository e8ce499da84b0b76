import type { HeaderMap } from "../http/header-map.ts";
import { parseStringMatcher } from "../match/string-matcher.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { FormatScope } from "../telemetry/format-operators.ts";
import { HeaderAddition, parseHeaderName } from "./header-edits.ts";

export type HeaderMutation = (headers: HeaderMap, scope: FormatScope) => void;

export function parseHeaderMutation(
  proto: Message<"envoy.config.common.mutation_rules.v3.HeaderMutation">,
  at: FieldPath,
): HeaderMutation {
  if (proto.append !== undefined) {
    const addition = new HeaderAddition(proto.append, at.field("append"));
    return (headers, scope) => addition.write(headers, addition.valueFor(headers, scope));
  }
  if (proto.remove_on_match !== undefined) {
    const matcher = proto.remove_on_match.key_matcher ?? {};
    const matches = parseStringMatcher(matcher, at.field("remove_on_match.key_matcher"));
    return (headers) => headers.deleteIf(matches);
  }
  const name = parseHeaderName(proto.remove ?? "", at.field("remove"));
  return (headers) => headers.delete(name);
}
