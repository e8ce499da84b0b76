import type { FieldPath } from "../schema/field-path.ts";
import { isObject } from "../schema/json-object.ts";
import type { Json, JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseStringMatcher } from "./string-matcher.ts";
import { toWireText } from "./wire-text.ts";

export const metadataMatcherSupport: SupportTable = {
  "envoy.type.matcher.v3.MetadataMatcher": { implemented: ["filter", "path", "value", "invert"] },
  "envoy.type.matcher.v3.MetadataMatcher.PathSegment": { implemented: ["key"] },
  "envoy.type.matcher.v3.ValueMatcher": {
    implemented: [
      "null_match",
      "double_match",
      "string_match",
      "bool_match",
      "present_match",
      "list_match",
      "or_match",
    ],
  },
  "envoy.type.matcher.v3.ValueMatcher.NullMatch": { implemented: [] },
  "envoy.type.matcher.v3.DoubleMatcher": { implemented: ["range", "exact"] },
  "envoy.type.v3.DoubleRange": { implemented: ["start", "end"] },
  "envoy.type.matcher.v3.ListMatcher": { implemented: ["one_of"] },
  "envoy.type.matcher.v3.OrMatcher": { implemented: ["value_matchers"] },
};

export type MetadataMatcher = (metadata: ReadonlyMap<string, JsonObject>) => boolean;

type ValueMatcher = (value: Json | undefined) => boolean;

export function parseMetadataMatcher(
  proto: Message<"envoy.type.matcher.v3.MetadataMatcher">,
  at: FieldPath,
): MetadataMatcher {
  const { filter = "", invert = false } = proto;
  const keys = (proto.path ?? []).map(({ key = "" }) => key);
  const matches = parseValueMatcher(proto.value ?? {}, at.field("value"));
  return (metadata) => matches(valueAt(metadata.get(filter), keys)) !== invert;
}

export function valueAt(struct: JsonObject | undefined, keys: readonly string[]): Json | undefined {
  let value: Json | undefined = struct;
  for (const key of keys) value = isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  return value;
}

export function parseValueMatcher(proto: Message<"envoy.type.matcher.v3.ValueMatcher">, at: FieldPath): ValueMatcher {
  const { bool_match, double_match, list_match, or_match, present_match, string_match } = proto;
  if (proto.null_match !== undefined) return (value) => value === null;
  if (bool_match !== undefined) return (value) => value === bool_match;
  if (string_match !== undefined) {
    const matches = parseStringMatcher(string_match, at.field("string_match"));
    return (value) => typeof value === "string" && matches(toWireText(value));
  }
  if (double_match?.range !== undefined) {
    const { start = 0, end = 0 } = double_match.range;
    return (value) => typeof value === "number" && value >= start && value < end;
  }
  if (double_match !== undefined) {
    const { exact = 0 } = double_match;
    return (value) => value === exact;
  }
  if (list_match !== undefined) {
    const matches = parseValueMatcher(list_match.one_of ?? {}, at.field("list_match.one_of"));
    return (value) => Array.isArray(value) && value.some(matches);
  }
  if (or_match !== undefined) {
    const choices = at.each("or_match.value_matchers", or_match.value_matchers, parseValueMatcher);
    return (value) => choices.some((matches) => matches(value));
  }
  // As in Envoy, `present_match: false` matches nothing.
  return (value) => present_match === true && value !== undefined;
}
