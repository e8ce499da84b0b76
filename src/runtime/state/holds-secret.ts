import { type Any, type Message, typeNameOf, type UnknownMessage } from "../../schema/message.ts";
import type { Schema } from "../../schema/schema.ts";
import { isTypedStruct } from "../../schema/well-known.ts";

const SECRET = "envoy.extensions.transport_sockets.tls.v3.Secret";
const DATA_SOURCE = "envoy.config.core.v3.DataSource";

/** True for a Secret, and for a resource with a value in any field that the schema marks as sensitive. */
export function holdsSecret(schema: Schema, typeName: string, bytes: Uint8Array): boolean {
  try {
    return typeName === SECRET || search(schema, typeName, schema.decode(typeName, bytes));
  } catch {
    // What cannot be read cannot be cleared.
    return true;
  }
}

function search(schema: Schema, typeName: string, message: unknown): boolean {
  if (typeName === "google.protobuf.Any") {
    const { type_url, value } = message as Any;
    const inner = typeNameOf(type_url);
    return schema.has(inner) && holdsSecret(schema, inner, value);
  }
  if (isTypedStruct(typeName)) {
    const { type_url = "", value = {} } = message as Message<"xds.type.v3.TypedStruct">;
    const inner = typeNameOf(type_url);
    return schema.has(inner) && search(schema, inner, schema.fromJson(inner, value));
  }
  const type = schema.describe(typeName);
  if (type.wellKnown) return false;
  return type.fields.some((field) => {
    const value = (message as UnknownMessage)[field.name];
    if (value === undefined) return false;
    const items: readonly unknown[] =
      field.mapKey || field.repeated ? [...(value as Map<string, unknown> | unknown[]).values()] : [value];
    if (field.sensitive) return items.some((item) => field.typeName !== DATA_SOURCE || isInline(item));
    return field.kind === "message" && items.some((item) => search(schema, field.typeName, item));
  });
}

/** The name of a file or of a variable is no secret. */
function isInline(source: unknown): boolean {
  const { inline_bytes, inline_string } = source as Message<typeof DATA_SOURCE>;
  return inline_bytes !== undefined || inline_string !== undefined;
}
