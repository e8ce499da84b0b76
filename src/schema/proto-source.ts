import { createRequire } from "node:module";
import type * as Protobuf from "protobufjs";
import type { EnumSource, FieldSource, MessageSource } from "./descriptor.ts";
import type { RuleSource } from "./field-rules.ts";
import { isScalarKind, type ScalarKind } from "./scalars.ts";

type KindLookup = (typeName: string) => "message" | "enum" | undefined;

/** Types by full name. */
export type Definitions = Readonly<{ messages: Map<string, MessageSource>; enums: Map<string, EnumSource> }>;

/** Parses .proto text. Imports are not followed: a type from another file is found through `kindOf`. */
export function parseProtoSources(texts: readonly string[], kindOf: KindLookup): Definitions {
  // The parser is most of protobufjs, and many configs never need it.
  const protobuf: typeof Protobuf = createRequire(import.meta.url)("protobufjs");
  const root = new protobuf.Root();
  for (const text of texts) protobuf.parse(text, root, { keepCase: true });

  const types = new Map<string, Protobuf.Type>();
  const enums = new Map<string, EnumSource>();
  const collect = (node: Protobuf.ReflectionObject): void => {
    if (node instanceof protobuf.Type) types.set(node.fullName.slice(1), node);
    if (node instanceof protobuf.Enum) enums.set(node.fullName.slice(1), Object.entries(node.values));
    if (node instanceof protobuf.Namespace) node.nestedArray.forEach(collect);
  };
  collect(root);

  const anyKindOf: KindLookup = (name) => (types.has(name) ? "message" : enums.has(name) ? "enum" : kindOf(name));
  const messages = new Map<string, MessageSource>();
  for (const [name, type] of types) {
    messages.set(name, {
      fields: type.fieldsArray.map((field) => describeField(field, name, anyKindOf)),
      requiredOneofs: type.oneofsArray
        .filter((oneof) => oneof.options?.["(validate.required)"])
        .map(({ name }) => name),
    });
  }
  return { messages, enums };
}

function describeField(field: Protobuf.Field, scope: string, kindOf: KindLookup): FieldSource {
  const options = field.options ?? {};
  const optional = options.proto3_optional === true;
  if (field.name in Object.prototype) throw new Error(`${scope}: a field cannot be named "${field.name}"`);
  return {
    name: field.name,
    number: field.id,
    ...resolveType(field, scope, kindOf),
    jsonName: options.json_name,
    repeated: field.repeated,
    mapKey: "keyType" in field ? (field.keyType as ScalarKind) : undefined,
    oneof: optional ? undefined : field.partOf?.name,
    optional,
    sensitive: options["(udpa.annotations.sensitive)"] === true,
    deprecated: options.deprecated === true,
    rules: rulesOf(field),
  };
}

/** The innermost scope wins, as in protoc. */
function resolveType(field: Protobuf.Field, scope: string, kindOf: KindLookup): Pick<FieldSource, "kind" | "typeName"> {
  if (isScalarKind(field.type)) return { kind: field.type };
  const outer = field.type.startsWith(".") ? [] : scope.split(".");
  for (let length = outer.length; length >= 0; length--) {
    const typeName = [...outer.slice(0, length), field.type.replace(/^\./, "")].join(".");
    const kind = kindOf(typeName);
    if (kind) return { kind, typeName };
  }
  throw new Error(`${scope}.${field.name}: unknown type ${field.type}`);
}

function rulesOf(field: Protobuf.Field): RuleSource | undefined {
  let rules: Record<string, RuleSource[string]> | undefined;
  for (const option of field.parsedOptions ?? []) {
    for (const [kind, settings] of Object.entries<object>(option["(validate.rules)"] ?? {})) {
      rules ??= {};
      rules[kind] = { ...rules[kind], ...settings };
    }
  }
  return rules;
}
