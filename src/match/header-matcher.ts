import type { HeaderSource } from "../http/head.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseRegexMatcher } from "./regex.ts";
import { parseStringMatcher, type StringMatcher } from "./string-matcher.ts";
import { lowerAscii, toWireText } from "./wire-text.ts";

export const headerMatcherSupport: SupportTable = {
  "envoy.config.route.v3.HeaderMatcher": {
    implemented: [
      "name",
      "exact_match",
      "safe_regex_match",
      "range_match",
      "present_match",
      "prefix_match",
      "suffix_match",
      "contains_match",
      "string_match",
      "invert_match",
      "treat_missing_header_as_empty",
    ],
  },
  "envoy.type.v3.Int64Range": { implemented: ["start", "end"] },
};

type HeaderMatcherProto = Message<"envoy.config.route.v3.HeaderMatcher">;

export type HeaderMatcher = (source: HeaderSource) => boolean;

/** A repeated header matches if any one of its lines does, and an inverted test passes if none does. */
export function parseHeaderMatcher(proto: HeaderMatcherProto, at: FieldPath): HeaderMatcher {
  const name = lowerAscii(toWireText(proto.name ?? ""));
  const invert = proto.invert_match ?? false;
  const whenMissing = proto.treat_missing_header_as_empty ? "" : undefined;
  const matches = parseValueMatcher(proto, at);
  if (matches === undefined) {
    const wanted = (proto.present_match ?? true) !== invert;
    return (source) => ((source.get(name) ?? whenMissing) !== undefined) === wanted;
  }
  return (source) => {
    const value = source.get(name) ?? whenMissing;
    // A missing header fails a test of its value even when the test is inverted.
    if (value === undefined) return false;
    const repeated = value.includes(",") && source.headers.has(name);
    return (repeated ? source.headers.all(name).some(matches) : matches(value)) !== invert;
  };
}

/** Nothing when only the header's presence is tested. */
function parseValueMatcher(proto: HeaderMatcherProto, at: FieldPath): StringMatcher | undefined {
  if (proto.string_match !== undefined) return parseStringMatcher(proto.string_match, at.field("string_match"));
  if (proto.range_match !== undefined) return rangeMatcher(proto.range_match);
  if (proto.safe_regex_match !== undefined) {
    const regex = parseRegexMatcher(proto.safe_regex_match, at.field("safe_regex_match"));
    return (value) => regex.matches(value);
  }
  // Envoy reads an empty `exact_match` as any value.
  if (proto.exact_match === "") return () => true;
  if (proto.exact_match !== undefined) return parseStringMatcher({ exact: proto.exact_match }, at);
  if (proto.prefix_match !== undefined) return parseStringMatcher({ prefix: proto.prefix_match }, at);
  if (proto.suffix_match !== undefined) return parseStringMatcher({ suffix: proto.suffix_match }, at);
  if (proto.contains_match !== undefined) return parseStringMatcher({ contains: proto.contains_match }, at);
  return undefined;
}

function rangeMatcher({ start = 0n, end = 0n }: Message<"envoy.type.v3.Int64Range">): StringMatcher {
  return (value) => {
    if (!/^[+-]?\d+$/.test(value)) return false;
    // Beyond 64 bits nothing is in range, and BigInt is slow on long input.
    if (Math.abs(Number(value)) > 2 ** 63) return false;
    const number = BigInt(value);
    return number >= start && number < end;
  };
}
