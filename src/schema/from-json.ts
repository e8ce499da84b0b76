import {
  type FieldDescriptor,
  type Fields,
  fieldNamed,
  isSet,
  MAX_DEPTH,
  type MessageDescriptor,
} from "./descriptor.ts";
import { encode } from "./encode.ts";
import type { FieldPath } from "./field-path.ts";
import { isObject } from "./json-object.ts";
import { type Any, type Json, typeNameOf, typeUrlOf } from "./message.ts";
import { nearestName } from "./nearest-name.ts";
import { enumFromJson, expected, scalarFromJson } from "./scalar-json.ts";
import type { ScalarKind } from "./scalars.ts";
import { parseDuration, parseTimestamp } from "./time-text.ts";
import type { TypeTable } from "./type-table.ts";
import { TYPED_STRUCT } from "./well-known.ts";

type Entries = Readonly<Record<string, unknown>>;

/** Reads proto JSON, and the looser forms that Envoy also takes. */
export function fromJson(types: TypeTable, type: MessageDescriptor, json: unknown, at: FieldPath, depth = 0): unknown {
  checkDepth(depth, at);
  const { wellKnown } = type;
  if (!wellKnown) return readFields(types, type, objectAt(json, at), at, depth);
  switch (wellKnown.kind) {
    case "any":
      return readAny(types, objectAt(json, at), at, depth);
    case "struct":
      return copyJson(objectAt(json, at), at, depth);
    case "value":
      return copyJson(json, at, depth + 1);
    case "list":
      if (!Array.isArray(json)) throw at.error(expected("a list", json));
      return copyJson(json, at, depth);
  }
  // Envoy also takes these spelled out as messages: {seconds: 1}, {value: true}.
  if (isObject(json)) return wellKnown.fromFields(readFields(types, type, json, at, depth));
  if (wellKnown.kind === "wrapper") return readValue(types, fieldNamed(type, "value"), json, at, depth);
  const [parse, example] =
    wellKnown.kind === "duration" ? [parseDuration, "1.5s"] : [parseTimestamp, "2026-01-31T12:00:00Z"];
  const time = typeof json === "string" ? parse(json) : undefined;
  if (!time) throw at.error(`must be a ${wellKnown.kind} such as "${example}"`);
  return time;
}

function checkDepth(depth: number, at: FieldPath): void {
  if (depth > MAX_DEPTH) throw at.error("is nested too deeply");
}

function objectAt(json: unknown, at: FieldPath): Entries {
  if (!isObject(json)) throw at.error(expected("an object", json));
  return json;
}

function readFields(types: TypeTable, type: MessageDescriptor, json: Entries, at: FieldPath, depth: number): Fields {
  const fields: Fields = {};
  for (const key of Object.keys(json)) {
    const field = type.fieldsByName.get(key) ?? type.fieldsByJsonName.get(key);
    if (!field) {
      const nearest = nearestName(key, type.fieldsByName.keys());
      throw at.field(key).error(`unknown field of ${type.name}${nearest ? `; did you mean "${nearest}"?` : ""}`);
    }
    const item = json[key];
    if (item === undefined || (item === null && !(field.hasPresence && takesNull(field)))) continue;
    const here = at.field(field.name);
    if (key !== field.name && (json[field.name] ?? null) !== null) throw here.error(`is also given as "${key}"`);
    const rival = field.rivals.find((name) => fields[name] !== undefined);
    if (rival) throw here.error(`cannot be set together with ${rival}`);
    const value = readField(types, field, item, here, depth);
    if (isSet(field, value)) fields[field.name] = value;
  }
  return fields;
}

function takesNull({ typeName }: FieldDescriptor): boolean {
  return typeName === "google.protobuf.Value" || typeName === "google.protobuf.NullValue";
}

function takesList({ typeName }: FieldDescriptor): boolean {
  return typeName === "google.protobuf.Value" || typeName === "google.protobuf.ListValue";
}

function readField(types: TypeTable, field: FieldDescriptor, json: unknown, at: FieldPath, depth: number): unknown {
  if (field.mapKey) return readMap(types, field, field.mapKey, objectAt(json, at), at, depth);
  if (!field.repeated) return readValue(types, field, json, at, depth);
  const list: unknown[] = [];
  (Array.isArray(json) ? json : [json]).forEach((item, i) => {
    // Envoy flattens a list in a list, which is how a YAML alias splices in shared items.
    const items = Array.isArray(item) && !takesList(field) ? item.flat(MAX_DEPTH) : [item];
    for (const each of items) {
      if (each !== null || takesNull(field)) list.push(readValue(types, field, each, at.index(i), depth));
    }
  });
  return list;
}

function readMap(
  types: TypeTable,
  field: FieldDescriptor,
  keyKind: ScalarKind,
  json: Entries,
  at: FieldPath,
  depth: number,
): Map<string, unknown> {
  const map = new Map<string, unknown>();
  for (const [key, item] of Object.entries(json)) {
    const here = at.key(key);
    const value = item === null ? emptyValue(types, field) : readValue(types, field, item, here, depth);
    map.set(String(scalarFromJson(keyKind, key, here)), value);
  }
  return map;
}

function emptyValue(types: TypeTable, field: FieldDescriptor): unknown {
  if (field.kind !== "message") return field.zero;
  const { wellKnown } = types.get(field.typeName);
  return wellKnown ? wellKnown.fromFields({}) : {};
}

function readValue(types: TypeTable, field: FieldDescriptor, json: unknown, at: FieldPath, depth: number): unknown {
  if (field.kind === "message") return fromJson(types, types.get(field.typeName), json, at, depth + 1);
  if (field.enum) return json === null && takesNull(field) ? field.zero : enumFromJson(field.enum, json, at);
  return scalarFromJson(field.kind as ScalarKind, json, at);
}

function readAny(types: TypeTable, json: Entries, at: FieldPath, depth: number): Any {
  const { "@type": typeUrl, ...content } = json;
  if (typeUrl === undefined && Object.keys(content).length === 0) return { type_url: "", value: new Uint8Array() };
  if (typeof typeUrl !== "string" || !typeUrl.includes("/")) {
    throw at.error(`needs an "@type" such as "${typeUrlOf("package.Message")}"`);
  }
  const type = types.find(typeNameOf(typeUrl));
  if (!type) {
    // Only the extension point knows whether an unknown extension is optional.
    const carrier = { type_url: typeUrl, value: copyJson(content, at, depth + 2) };
    return { type_url: typeUrlOf(TYPED_STRUCT), value: encode(types, types.get(TYPED_STRUCT), carrier) };
  }
  const message = type.wellKnown
    ? readWellKnownPayload(types, type, content, at, depth + 1)
    : fromJson(types, type, content, at, depth + 1);
  return { type_url: typeUrl, value: encode(types, type, message) };
}

function readWellKnownPayload(
  types: TypeTable,
  type: MessageDescriptor,
  json: Entries,
  at: FieldPath,
  depth: number,
): unknown {
  const stray = Object.keys(json).find((key) => key !== "value");
  if (stray !== undefined) throw at.field(stray).error(`unknown field; the content of a ${type.name} goes in "value"`);
  if (json.value === undefined) return type.wellKnown?.fromFields({});
  return fromJson(types, type, json.value, at.field("value"), depth);
}

/** Each level is two messages on the wire (a Struct and a Value), and what is accepted here must decode again. */
function copyJson(json: unknown, at: FieldPath, depth: number): Json {
  if (json === null || typeof json === "string" || typeof json === "number" || typeof json === "boolean") return json;
  checkDepth(depth + 1, at);
  if (Array.isArray(json)) return json.map((item, i) => copyJson(item, at.index(i), depth + 2));
  const copy: Record<string, Json> = Object.create(null);
  for (const [key, item] of Object.entries(objectAt(json, at))) {
    if (item !== undefined) copy[key] = copyJson(item, at.key(key), depth + 2);
  }
  return copy;
}
