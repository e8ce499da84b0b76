import type { Fields } from "./descriptor.ts";
import type { Any, Duration, Json, JsonObject } from "./message.ts";
import { SCALARS, type ScalarKind } from "./scalars.ts";

/** How a google.protobuf type converts between its fields and the handier value that stands for it in memory. */
export type WellKnownForm = Readonly<{
  kind: "any" | "duration" | "timestamp" | "struct" | "list" | "value" | "wrapper";
  fromFields(fields: Fields): unknown;
  toFields(value: unknown): Fields;
}>;

function wrapper(kind: ScalarKind): WellKnownForm {
  return {
    kind: "wrapper",
    fromFields: (fields) => fields.value ?? SCALARS[kind].zero,
    toFields: (value) => ({ value }),
  };
}

function time(kind: "duration" | "timestamp"): WellKnownForm {
  return {
    kind,
    fromFields: (fields) => ({ seconds: Number(fields.seconds ?? 0), nanos: fields.nanos ?? 0 }),
    toFields: (value) => ({ seconds: BigInt((value as Duration).seconds), nanos: (value as Duration).nanos }),
  };
}

const any: WellKnownForm = {
  kind: "any",
  fromFields: (fields) => ({ type_url: fields.type_url ?? "", value: fields.value ?? SCALARS.bytes.zero }),
  toFields: (value) => ({ type_url: (value as Any).type_url, value: (value as Any).value }),
};

const struct: WellKnownForm = {
  kind: "struct",
  fromFields({ fields }) {
    // With no prototype, keys such as "__proto__" and "constructor" are ordinary keys.
    const object: Record<string, Json> = Object.create(null);
    for (const [key, value] of (fields as Map<string, Json> | undefined) ?? []) object[key] = value;
    return object;
  },
  toFields: (value) => ({ fields: new Map(Object.entries(value as JsonObject).filter(([, v]) => v !== undefined)) }),
};

const list: WellKnownForm = {
  kind: "list",
  fromFields: (fields) => fields.values ?? [],
  toFields: (values) => ({ values }),
};

const jsonValue: WellKnownForm = {
  kind: "value",
  fromFields: (fields) =>
    fields.string_value ?? fields.number_value ?? fields.bool_value ?? fields.struct_value ?? fields.list_value ?? null,
  toFields(value) {
    if (typeof value === "string") return { string_value: value };
    if (typeof value === "number") return { number_value: value };
    if (typeof value === "boolean") return { bool_value: value };
    if (value === null) return { null_value: "NULL_VALUE" };
    return Array.isArray(value) ? { list_value: value } : { struct_value: value };
  },
};

export const WELL_KNOWN_FORMS: ReadonlyMap<string, WellKnownForm> = new Map([
  ["google.protobuf.Any", any],
  ["google.protobuf.Duration", time("duration")],
  ["google.protobuf.Timestamp", time("timestamp")],
  ["google.protobuf.Struct", struct],
  ["google.protobuf.ListValue", list],
  ["google.protobuf.Value", jsonValue],
  ["google.protobuf.BoolValue", wrapper("bool")],
  ["google.protobuf.StringValue", wrapper("string")],
  ["google.protobuf.BytesValue", wrapper("bytes")],
  ["google.protobuf.FloatValue", wrapper("float")],
  ["google.protobuf.DoubleValue", wrapper("double")],
  ["google.protobuf.Int32Value", wrapper("int32")],
  ["google.protobuf.UInt32Value", wrapper("uint32")],
  ["google.protobuf.Int64Value", wrapper("int64")],
  ["google.protobuf.UInt64Value", wrapper("uint64")],
]);

export const TYPED_STRUCT = "xds.type.v3.TypedStruct";

export function isTypedStruct(typeName: string): boolean {
  return typeName === TYPED_STRUCT || typeName === "udpa.type.v1.TypedStruct";
}
