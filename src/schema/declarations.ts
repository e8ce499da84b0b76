import { type FieldDescriptor, fieldNamed, type MessageDescriptor } from "./descriptor.ts";

/** Gives the descriptor of a message type that a field refers to. */
type Describe = (typeName: string) => MessageDescriptor;

const WELL_KNOWN_TYPES = {
  any: "Any",
  duration: "Duration",
  timestamp: "Duration",
  struct: "JsonObject",
  list: "readonly Json[]",
  value: "Json",
};

/** A message's TypeScript type, as a member of an interface `Messages`. Fields are optional unless `required`. */
export function declareMessage(type: MessageDescriptor, describe: Describe, required: readonly string[] = []): string {
  return `  "${type.name}": ${messageType(type, describe, required)};`;
}

function messageType(type: MessageDescriptor, describe: Describe, required: readonly string[]): string {
  const kind = type.wellKnown?.kind;
  if (kind) return kind === "wrapper" ? valueType(fieldNamed(type, "value"), describe) : WELL_KNOWN_TYPES[kind];
  const members = type.fields.map(
    (field) =>
      `    readonly ${field.name}${required.includes(field.name) ? "" : "?"}: ${fieldType(field, describe)};\n`,
  );
  return `{\n${members.join("")}  }`;
}

function fieldType(field: FieldDescriptor, describe: Describe): string {
  const value = valueType(field, describe);
  if (field.mapKey) return `ReadonlyMap<string, ${value}>`;
  return field.repeated ? `ReadonlyArray<${value}>` : value;
}

function valueType(field: FieldDescriptor, describe: Describe): string {
  if (field.enum) return Array.from(field.enum.numbers.keys(), (name) => `"${name}"`).join(" | ");
  if (field.kind !== "message") return field.kind === "bytes" ? "Uint8Array" : typeof field.zero;
  const type = describe(field.typeName);
  return type.wellKnown ? messageType(type, describe, []) : `Messages["${type.name}"]`;
}
