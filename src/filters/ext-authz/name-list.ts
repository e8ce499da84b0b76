import { parseStringMatcher } from "../../match/string-matcher.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { NameTest } from "./decision.ts";

export function parseNameList(
  proto: Message<"envoy.type.matcher.v3.ListStringMatcher"> | undefined,
  at: FieldPath,
): NameTest | undefined {
  if (proto === undefined) return undefined;
  const matchers = at.each("patterns", proto.patterns, parseStringMatcher);
  return (name) => matchers.some((matches) => matches(name));
}
