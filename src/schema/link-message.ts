import {
  camelCase,
  type EnumDescriptor,
  type FieldDescriptor,
  type FieldSource,
  type MessageDescriptor,
  type MessageSource,
} from "./descriptor.ts";
import { compileRules } from "./field-rules.ts";
import { isScalarKind, SCALARS } from "./scalars.ts";
import { WELL_KNOWN_FORMS } from "./well-known.ts";

type EnumLookup = (typeName: string) => EnumDescriptor;

/** Turns a stored message definition into the tables that the codecs and the checker run on. */
export function linkMessage(
  name: string,
  source: MessageSource,
  enumOf: EnumLookup,
  fromPlugin: boolean,
): MessageDescriptor {
  const membersOf = (oneof: string): string[] =>
    source.fields.filter((field) => field.oneof === oneof).map((field) => field.name);
  const fields = source.fields.map((field) => linkField(field, field.oneof ? membersOf(field.oneof) : [], enumOf));
  return {
    name,
    fields,
    fieldsByName: new Map(fields.map((field) => [field.name, field])),
    fieldsByJsonName: new Map(fields.map((field) => [field.jsonName, field])),
    fieldsByNumber: new Map(fields.map((field) => [field.number, field])),
    mandatory: fields.flatMap((field) => {
      const problem = problemIfUnset(field);
      return problem ? [{ name: field.name, problem }] : [];
    }),
    requiredOneofs: source.requiredOneofs?.map(membersOf) ?? [],
    wellKnown: WELL_KNOWN_FORMS.get(name),
    fromPlugin,
  };
}

function linkField(source: FieldSource, oneofMembers: readonly string[], enumOf: EnumLookup): FieldDescriptor {
  const { name, number, kind, typeName = "", repeated = false, mapKey, oneof } = source;
  const enumType = kind === "enum" ? enumOf(typeName) : undefined;
  return {
    name,
    jsonName: source.jsonName ?? camelCase(name),
    number,
    kind,
    typeName,
    enum: enumType,
    repeated,
    mapKey,
    oneof,
    rivals: oneofMembers.filter((member) => member !== name),
    hasPresence: !repeated && !mapKey && (kind === "message" || oneof !== undefined || source.optional === true),
    zero: isScalarKind(kind) ? SCALARS[kind].zero : enumType?.names.get(0),
    sensitive: source.sensitive ?? false,
    deprecated: source.deprecated ?? false,
    rules: source.rules && compileRules(source.rules, enumType),
  };
}

function problemIfUnset({ rules, ...field }: FieldDescriptor): string | undefined {
  if (!rules || field.oneof) return undefined;
  if (field.repeated || field.mapKey) return rules.collection?.([]);
  if (field.hasPresence) return rules.required ? "is required" : undefined;
  return rules.value?.(field.zero);
}
