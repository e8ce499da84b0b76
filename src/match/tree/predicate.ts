import { isIP } from "node:net";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Any, Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { parseCelExpression } from "../cel/condition.ts";
import { parseCidrRanges } from "../cidr.ts";
import { allOf, anyOf, not, type Test } from "../facts.ts";
import { parseValueMatcher } from "../metadata-matcher.ts";
import { parseStringMatcher } from "../string-matcher.ts";
import { configOf, type Input, type InputParser, type TextReader, textOf } from "./input.ts";

const PREDICATE = "xds.type.matcher.v3.Matcher.MatcherList.Predicate";
const IP = "envoy.extensions.matching.input_matchers.ip.v3.Ip";
const METADATA = "envoy.extensions.matching.input_matchers.metadata.v3.Metadata";
const CEL = "xds.type.matcher.v3.CelMatcher";

export const predicateSupport: SupportTable = {
  [PREDICATE]: { implemented: ["single_predicate", "or_matcher", "and_matcher", "not_matcher"] },
  "xds.type.matcher.v3.Matcher.MatcherList.Predicate.PredicateList": { implemented: ["predicate"] },
  "xds.type.matcher.v3.Matcher.MatcherList.Predicate.SinglePredicate": {
    implemented: ["input", "value_match", "custom_match"],
  },
  "xds.type.matcher.v3.StringMatcher": {
    implemented: ["exact", "prefix", "suffix", "contains", "safe_regex", "ignore_case"],
  },
  "xds.type.matcher.v3.RegexMatcher": { implemented: ["google_re2", "regex"] },
  [IP]: { implemented: ["cidr_ranges"], inert: { stat_prefix: "Nuncio does not keep these stats" } },
  [METADATA]: { implemented: ["value", "invert"] },
  [CEL]: { implemented: ["expr_match"], inert: { description: "it is only a comment" } },
};

export function parsePredicate<Subject>(
  proto: Message<typeof PREDICATE>,
  at: FieldPath,
  parseInput: InputParser<Subject>,
): Test<Subject> {
  const nested = (each: Message<typeof PREDICATE>, eachAt: FieldPath): Test<Subject> =>
    parsePredicate(each, eachAt, parseInput);
  if (proto.or_matcher) return anyOf(at.each("or_matcher.predicate", proto.or_matcher.predicate, nested));
  if (proto.and_matcher) return allOf(at.each("and_matcher.predicate", proto.and_matcher.predicate, nested));
  if (proto.not_matcher) return not(nested(proto.not_matcher, at.field("not_matcher")));
  const single = proto.single_predicate ?? {};
  const singleAt = at.field("single_predicate");
  const input = parseInput(...configOf(single.input, singleAt.field("input")));
  if (single.value_match === undefined) {
    return parseCustomMatch(input, ...configOf(single.custom_match, singleAt.field("custom_match")));
  }
  const matchAt = singleAt.field("value_match");
  return testText(textOf(input, matchAt), parseStringMatcher(single.value_match, matchAt));
}

function testText<Subject>(read: TextReader<Subject>, matches: Test<string>): Test<Subject> {
  return (subject) => {
    const text = read(subject);
    return text !== undefined && matches(text);
  };
}

function parseCustomMatch<Subject>(input: Input<Subject>, config: Any, at: FieldPath): Test<Subject> {
  const typeName = at.typeOf(config);
  switch (typeName) {
    case IP: {
      const inRange = parseCidrRanges(at.unpack(config, IP).cidr_ranges ?? [], at.field("cidr_ranges"));
      return testText(textOf(input, at), (text) => isIP(text) !== 0 && inRange(text));
    }
    case METADATA: {
      if (input.kind !== "metadata") throw at.error("needs a DynamicMetadataInput");
      const { value = {}, invert = false } = at.unpack(config, METADATA);
      const matches = parseValueMatcher(value, at.field("value"));
      return (subject) => matches(input.read(subject)) !== invert;
    }
    case CEL: {
      if (input.kind !== "attributes") throw at.error("needs an HttpAttributesCelMatchInput");
      const holds = parseCelExpression(at.unpack(config, CEL).expr_match ?? {}, at.field("expr_match"));
      return (subject) => holds(input.read(subject));
    }
    default:
      throw at.unsupported(`the input matcher ${typeName}`);
  }
}
