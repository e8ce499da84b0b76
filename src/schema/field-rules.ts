import type { EnumDescriptor } from "./descriptor.ts";
import type { Any, Duration } from "./message.ts";
import { isScalarKind } from "./scalars.ts";
import { formatDuration, parseDuration } from "./time-text.ts";

type Settings = Readonly<Record<string, unknown>>;

/** A protoc-gen-validate FieldRules message, such as `{string: {min_len: 1}}`. */
export type RuleSource = Readonly<Record<string, Settings>>;

/** Says what is wrong with a value, if anything. It never quotes the value, which may be secret. */
type Test<T = unknown> = (value: T) => string | undefined;

export type FieldRules = Readonly<{
  required: boolean;
  /** Rules are not applied inside the field's message. */
  skip: boolean;
  /** For a list or map as a whole. */
  collection: Test | undefined;
  key: Test | undefined;
  /** For the field's one value, or each value of its list or map. */
  value: Test | undefined;
}>;

/** Throws on a rule that it cannot enforce. */
export function compileRules(source: RuleSource, enumType: EnumDescriptor | undefined): FieldRules {
  const { message, repeated, map, ...typed } = source;
  const { items, values, keys, ...limits } = { ...repeated, ...map } as Record<string, RuleSource | undefined>;
  const elementSource = items ?? values;
  const element = elementSource && compileRules(elementSource, enumType);
  const [kind, settings] = Object.entries(typed)[0] ?? [];
  const { required, ...constraints } = settings ?? {};
  return {
    required: message?.required === true || required === true,
    skip: element?.skip ?? message?.skip === true,
    collection: allOf(limits, collectionRule),
    key: keys && compileRules(keys, undefined).value,
    value: kind ? allOf(constraints, (name) => valueRule(kind, name, constraints, enumType)) : element?.value,
  };
}

function allOf(
  settings: Settings,
  compile: (name: string, setting: unknown) => Test<never> | undefined,
): Test | undefined {
  const { ignore_empty: ignoreEmpty, ...rules } = settings;
  const tests = Object.entries(rules).flatMap(([name, setting]) => (compile(name, setting) as Test | undefined) ?? []);
  if (tests.length === 0) return undefined;
  return (value) => {
    if (ignoreEmpty && (typeof value === "object" ? sizeOf(value as Sized) === 0 : !value)) return undefined;
    for (const test of tests) {
      const problem = test(value);
      if (problem) return problem;
    }
    return undefined;
  };
}

function must<T>(holds: (value: T) => boolean, problem: string): Test<T> {
  return (value) => (holds(value) ? undefined : problem);
}

function cannotEnforce(kind: string, name: string): never {
  throw new Error(`the validation rule ${kind}.${name} is not implemented by Nuncio`);
}

type Sized = ArrayLike<unknown> | ReadonlyMap<unknown, unknown>;

function sizeOf(value: Sized): number {
  return "length" in value ? value.length : value.size;
}

function sizeRule<T>(name: string, setting: unknown, measure: (value: T) => number, unit: string): Test<T> {
  const limit = Number(setting);
  const amount = `${limit} ${unit}${limit === 1 ? "" : "s"}`;
  if (name.startsWith("max_")) return must((value) => measure(value) <= limit, `must have at most ${amount}`);
  if (!name.startsWith("min_")) return must((value) => measure(value) === limit, `must have exactly ${amount}`);
  return must((value) => measure(value) >= limit, limit === 1 ? "must not be empty" : `must have at least ${amount}`);
}

function collectionRule(name: string, setting: unknown): Test<never> | undefined {
  if (/^(min|max)_(items|pairs)$/.test(name)) return sizeRule(name, setting, sizeOf, "item");
  if (name !== "unique") return cannotEnforce("repeated", name);
  if (!setting) return undefined;
  return must((list: unknown[]) => new Set(list.map(String)).size === list.length, "must not repeat an item");
}

function valueRule(kind: string, name: string, settings: Settings, enumType?: EnumDescriptor): Test<never> | undefined {
  const setting = settings[name];
  switch (kind) {
    case "string":
      return stringRule(name, settings);
    case "bytes":
      return /^(min_|max_)?len$/.test(name) ? sizeRule(name, setting, sizeOf, "byte") : cannotEnforce(kind, name);
    case "bool":
      return memberRule(kind, name, setting, (value) => value);
    case "any":
      return memberRule(kind, name, setting, (any: Any) => any.type_url);
    case "enum": {
      // Every enum field is held to its defined values, with or without this rule.
      if (name === "defined_only") return undefined;
      const names = [setting].flat().map((number) => enumType?.names.get(Number(number)) ?? number);
      return memberRule(kind, name, names, (value) => value);
    }
    case "duration":
      return orderedRule(kind, name, settings, (bound) => nanosIn(durationOf(bound)), nanosIn);
    case "float":
      return orderedRule(kind, name, settings, (bound) => Math.fround(Number(bound)), Math.fround);
    case "double":
      return orderedRule(kind, name, settings, Number, Number);
    default:
      if (!isScalarKind(kind)) return cannotEnforce(kind, name);
      return orderedRule(
        kind,
        name,
        settings,
        (bound) => BigInt(bound as string),
        (value: number | bigint) => value,
      );
  }
}

function memberRule<T>(kind: string, name: string, setting: unknown, keyOf: (value: T) => unknown): Test<T> {
  const members = [setting].flat();
  const keys = new Set(members.map(String));
  const listed = members.map((member) => (member === "" ? '""' : member)).join(", ");
  const choice = members.length === 1 ? listed : `one of ${listed}`;
  if (name === "not_in") return must((value) => !keys.has(String(keyOf(value))), `must not be ${choice}`);
  if (name !== "in" && name !== "const") return cannotEnforce(kind, name);
  return must((value) => keys.has(String(keyOf(value))), `must be ${choice}`);
}

type Ordered = number | bigint;

const COMPARISONS = [
  { name: "gt", words: "greater than", holds: (value: Ordered, bound: Ordered): boolean => value > bound },
  { name: "gte", words: "at least", holds: (value: Ordered, bound: Ordered): boolean => value >= bound },
  { name: "lt", words: "less than", holds: (value: Ordered, bound: Ordered): boolean => value < bound },
  { name: "lte", words: "at most", holds: (value: Ordered, bound: Ordered): boolean => value <= bound },
] as const;

function orderedRule<T>(
  kind: string,
  name: string,
  settings: Settings,
  boundOf: (setting: unknown) => Ordered,
  measure: (value: T) => Ordered,
): Test<T> | undefined {
  if (!COMPARISONS.some((comparison) => comparison.name === name)) {
    return memberRule(kind, name, [settings[name]].flat().map(boundOf), measure);
  }
  const [first, second] = COMPARISONS.filter((comparison) => comparison.name in settings).map((comparison) => {
    const setting = settings[comparison.name];
    const bound = boundOf(setting);
    const text = `${comparison.words} ${kind === "duration" ? formatDuration(durationOf(setting)) : setting}`;
    return { name: comparison.name, bound, text, holds: (value: T) => comparison.holds(measure(value), bound) };
  });
  // The first bound's test covers both.
  if (first?.name !== name) return undefined;
  if (!second) return must(first.holds, `must be ${first.text}`);
  // A lower bound above the upper one excludes the range between them.
  return first.bound > second.bound
    ? must((value) => first.holds(value) || second.holds(value), `must be ${first.text} or ${second.text}`)
    : must((value) => first.holds(value) && second.holds(value), `must be ${first.text} and ${second.text}`);
}

function durationOf(setting: unknown): Duration {
  return { seconds: 0, nanos: 0, ...(typeof setting === "string" ? parseDuration(setting) : (setting as object)) };
}

function nanosIn({ seconds, nanos }: Duration): bigint {
  return BigInt(seconds) * 1_000_000_000n + BigInt(nanos);
}

function characterCount(text: string): number {
  return /[\ud800-\udbff]/.test(text) ? Array.from(text).length : text.length;
}

function stringRule(name: string, settings: Settings): Test<string> | undefined {
  const setting = settings[name];
  const text = String(setting);
  switch (name) {
    case "len":
    case "min_len":
    case "max_len":
      return sizeRule(name, setting, characterCount, "character");
    case "len_bytes":
    case "min_bytes":
    case "max_bytes":
      return sizeRule(name, setting, (value: string) => Buffer.byteLength(value), "byte");
    case "prefix":
      return must((value) => value.startsWith(text), `must start with "${text}"`);
    case "suffix":
      return must((value) => value.endsWith(text), `must end with "${text}"`);
    case "contains":
      return must((value) => value.includes(text), `must contain "${text}"`);
    case "not_contains":
      return must((value) => !value.includes(text), `must not contain "${text}"`);
    case "pattern":
      return patternRule(new RegExp(text), `must match ${text}`);
    case "well_known_regex":
      return headerRule(text, settings.strict !== false);
    case "strict":
      return undefined;
    default:
      return memberRule("string", name, setting, (value) => value);
  }
}

function patternRule(pattern: RegExp, problem: string): Test<string> {
  return must((value) => pattern.test(value), problem);
}

function headerRule(which: string, strict: boolean): Test<string> {
  if (!strict) return patternRule(/^[^\0\n\r]*$/, "must not contain NUL, CR or LF");
  return which === "HTTP_HEADER_NAME"
    ? patternRule(/^:?[\w!#$%&'*+,.^|~`-]+$/, "must be a valid HTTP header name")
    : patternRule(/^[\t -~\u0080-\uffff]*$/, "must be a valid HTTP header value");
}
