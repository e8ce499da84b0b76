import { openAny } from "./decode.ts";
import {
  type FieldDescriptor,
  type Fields,
  fieldNamed,
  isSet,
  type MessageDescriptor,
  mapValues,
} from "./descriptor.ts";
import type { Any, Duration, Json, JsonObject } from "./message.ts";
import { scalarToJson } from "./scalar-json.ts";
import { formatDuration, formatTimestamp } from "./time-text.ts";
import type { TypeTable } from "./type-table.ts";

/** Proto JSON as Envoy's admin port prints it: snake_case, in order of field number, without defaults. */
export function toJson(types: TypeTable, type: MessageDescriptor, message: unknown, depth = 0): Json {
  switch (type.wellKnown?.kind) {
    case undefined:
      return printFields(types, type, message as Fields, depth);
    case "any":
      return printAny(types, message as Any, depth);
    case "duration":
      return formatDuration(message as Duration);
    case "timestamp":
      return formatTimestamp(message as Duration) ?? (message as Duration);
    case "wrapper":
      return printValue(types, fieldNamed(type, "value"), message, depth);
    default:
      return message as Json;
  }
}

function printFields(types: TypeTable, type: MessageDescriptor, fields: Fields, depth: number): JsonObject {
  const json: Record<string, Json> = {};
  const present = Object.keys(fields).map((name) => fieldNamed(type, name));
  for (const field of present.sort((a, b) => a.number - b.number)) {
    if (!isSet(field, fields[field.name])) continue;
    const printed = mapValues(field, fields[field.name], (item) => printValue(types, field, item, depth));
    json[field.name] = printed instanceof Map ? Object.fromEntries(printed) : printed;
  }
  return json;
}

function printValue(types: TypeTable, field: FieldDescriptor, value: unknown, depth: number): Json {
  if (field.kind === "message") return toJson(types, types.get(field.typeName), value, depth + 1);
  if (field.kind === "enum") return field.typeName === "google.protobuf.NullValue" ? null : (value as Json);
  return scalarToJson(field.kind, value);
}

function printAny(types: TypeTable, any: Any, depth: number): JsonObject {
  if (any.type_url === "") return {};
  const payload = openAny(types, any, depth + 1);
  if (!payload) return { "@type": any.type_url };
  const json = toJson(types, payload.type, payload.message, depth + 1);
  return { "@type": any.type_url, ...(payload.type.wellKnown ? { value: json } : (json as JsonObject)) };
}
