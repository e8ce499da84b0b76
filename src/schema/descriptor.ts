import type { FieldRules, RuleSource } from "./field-rules.ts";
import type { ScalarKind } from "./scalars.ts";
import type { WellKnownForm } from "./well-known.ts";

/** A field as stored in proto/generated. For a map, `kind` and `typeName` describe the values. */
export type FieldSource = Readonly<{
  name: string;
  number: number;
  kind: ScalarKind | "enum" | "message";
  typeName?: string;
  /** Given only when it is not the camelCase form of the name. */
  jsonName?: string;
  repeated?: boolean;
  mapKey?: ScalarKind;
  oneof?: string;
  optional?: boolean;
  sensitive?: boolean;
  deprecated?: boolean;
  rules?: RuleSource;
}>;

export type MessageSource = Readonly<{ fields: readonly FieldSource[]; requiredOneofs?: readonly string[] }>;
export type EnumSource = readonly (readonly [name: string, number: number])[];

/** One file of proto/generated. Names are relative to the package. */
export type PackageSource = Readonly<{
  messages: Readonly<Record<string, MessageSource>>;
  enums: Readonly<Record<string, EnumSource>>;
}>;

export type EnumDescriptor = Readonly<{
  numbers: ReadonlyMap<string, number>;
  names: ReadonlyMap<number, string>;
}>;

export type FieldDescriptor = Readonly<{
  name: string;
  jsonName: string;
  number: number;
  kind: FieldSource["kind"];
  /** The message or enum type; empty for a scalar. */
  typeName: string;
  enum: EnumDescriptor | undefined;
  /** True for a list, false for a map. */
  repeated: boolean;
  mapKey: ScalarKind | undefined;
  oneof: string | undefined;
  /** The other members of its oneof. */
  rivals: readonly string[];
  /** Whether being set to the default differs from being unset. */
  hasPresence: boolean;
  /** The default of one scalar or enum value. */
  zero: unknown;
  sensitive: boolean;
  deprecated: boolean;
  rules: FieldRules | undefined;
}>;

export type MessageDescriptor = Readonly<{
  name: string;
  fields: readonly FieldDescriptor[];
  fieldsByName: ReadonlyMap<string, FieldDescriptor>;
  fieldsByJsonName: ReadonlyMap<string, FieldDescriptor>;
  fieldsByNumber: ReadonlyMap<number, FieldDescriptor>;
  /** The fields whose rules are broken by leaving them out, each with what is then wrong. */
  mandatory: readonly Readonly<{ name: string; problem: string }>[];
  /** The member names of each oneof that must be set. */
  requiredOneofs: readonly (readonly string[])[];
  /** Set for the google.protobuf types that are not held as an object of their fields. */
  wellKnown: WellKnownForm | undefined;
  fromPlugin: boolean;
}>;

/** Holds the wire bytes of the fields that the schema does not know. */
export const UNKNOWN_FIELDS = Symbol("unknown fields");

/** A message field by field, as generic code builds and reads it. */
export type Fields = { [name: string]: unknown; [UNKNOWN_FIELDS]?: Uint8Array[] };

/** The nesting limit of protobuf's own parsers. */
export const MAX_DEPTH = 100;

/** Whether the value counts as set. Messages written by hand may spell out defaults. */
export function isSet(field: FieldDescriptor, value: unknown): boolean {
  if (value === undefined) return false;
  if (field.hasPresence) return true;
  if (field.mapKey) return (value as ReadonlyMap<string, unknown>).size > 0;
  if (field.repeated || field.kind === "bytes") return (value as ArrayLike<unknown>).length > 0;
  return !Object.is(value, field.zero);
}

export function fieldNamed(type: MessageDescriptor, name: string): FieldDescriptor {
  const field = type.fieldsByName.get(name);
  if (!field) throw new TypeError(`${type.name} has no field "${name}"`);
  return field;
}

/** Applies `convert` to a field's one value, or to each value of its list or map. */
export function mapValues(field: FieldDescriptor, value: unknown, convert: (item: unknown) => unknown): unknown {
  if (field.repeated) return (value as readonly unknown[]).map((item) => convert(item));
  if (!field.mapKey) return convert(value);
  return new Map(Array.from(value as ReadonlyMap<string, unknown>, ([key, item]) => [key, convert(item)]));
}

export function camelCase(name: string): string {
  return name.replace(/_+(.?)/g, (_, letter: string) => letter.toUpperCase());
}
