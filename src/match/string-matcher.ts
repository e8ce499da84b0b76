import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseRegexMatcher } from "./regex.ts";
import { lowerAscii, toWireText } from "./wire-text.ts";

export const stringMatcherSupport: SupportTable = {
  "envoy.type.matcher.v3.StringMatcher": {
    implemented: ["exact", "prefix", "suffix", "contains", "safe_regex", "ignore_case"],
  },
};

type StringMatcherProto = Message<"envoy.type.matcher.v3.StringMatcher">;

/** Tests wire text, such as a header value or a path. */
export type StringMatcher = (value: string) => boolean;

export function parseStringMatcher(proto: StringMatcherProto, at: FieldPath): StringMatcher {
  if (proto.safe_regex !== undefined) {
    if (proto.ignore_case)
      throw at.field("ignore_case").error("has no effect on safe_regex; start the pattern with (?i)");
    const regex = parseRegexMatcher(proto.safe_regex, at.field("safe_regex"));
    return (value) => regex.matches(value);
  }
  if (!proto.ignore_case) return literalMatcher(proto, toWireText, at);
  const matches = literalMatcher(proto, (text) => lowerAscii(toWireText(text)), at);
  return (value) => matches(lowerAscii(value));
}

function literalMatcher(proto: StringMatcherProto, prepare: (text: string) => string, at: FieldPath): StringMatcher {
  const text = prepare(proto.exact ?? proto.prefix ?? proto.suffix ?? proto.contains ?? "");
  if (proto.exact !== undefined) return (value) => value === text;
  if (proto.prefix !== undefined) return (value) => value.startsWith(text);
  if (proto.suffix !== undefined) return (value) => value.endsWith(text);
  if (proto.contains !== undefined) return (value) => value.includes(text);
  throw at.error("needs one of exact, prefix, suffix, contains and safe_regex");
}
