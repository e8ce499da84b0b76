import { fieldNamed, MAX_DEPTH } from "../../schema/descriptor.ts";
import { type Any, type Message, type TypeName, typeNameOf, type UnknownMessage } from "../../schema/message.ts";
import type { Schema } from "../../schema/schema.ts";
import { secretsIn } from "../../schema/secret-paths.ts";
import type { Steps } from "../../schema/steps.ts";
import { isTypedStruct } from "../../schema/well-known.ts";

const SECRET = "envoy.extensions.transport_sockets.tls.v3.Secret";
const DATA_SOURCE = "envoy.config.core.v3.DataSource";

/** True for a Secret, and for a resource with a value in any field that the schema marks as sensitive. */
export function* holdsSecret(schema: Schema, typeName: string, bytes: Uint8Array, depth = 0): Steps<boolean> {
  try {
    if (typeName === SECRET || depth > MAX_DEPTH) return true;
    return yield* search(schema, typeName, yield* schema.decodeInSteps(typeName as TypeName, bytes), depth);
  } catch {
    // What cannot be read cannot be cleared.
    return true;
  }
}

function* search(schema: Schema, typeName: string, message: unknown, depth: number): Steps<boolean> {
  if (typeName === "google.protobuf.Any") {
    const { type_url, value } = message as Any;
    const inner = typeNameOf(type_url);
    return schema.has(inner) && (yield* holdsSecret(schema, inner, value, depth + 1));
  }
  if (isTypedStruct(typeName)) {
    const { type_url = "", value = {} } = message as Message<"xds.type.v3.TypedStruct">;
    const inner = typeNameOf(type_url);
    const secrets = schema.secretsOfJsonType(inner);
    if (secrets !== undefined) return secretsIn(value, secrets).length > 0;
    return schema.has(inner) && (yield* search(schema, inner, schema.fromJson(inner, value), depth + 1));
  }
  const type = schema.describe(typeName);
  if (type.wellKnown) return false;
  for (const [name, value] of Object.entries(message as UnknownMessage)) {
    const field = fieldNamed(type, name);
    if (value === undefined || (!field.sensitive && field.kind !== "message")) continue;
    const items = field.mapKey || field.repeated ? (value as Map<string, unknown> | unknown[]).values() : [value];
    for (const item of items) {
      const secret = field.sensitive
        ? field.typeName !== DATA_SOURCE || isInline(item)
        : yield* search(schema, field.typeName, item, depth);
      if (secret) return true;
      if (field.repeated) yield;
    }
  }
  return false;
}

/** The name of a file or of a variable is no secret. */
function isInline(source: unknown): boolean {
  const { inline_bytes, inline_string } = source as Message<typeof DATA_SOURCE>;
  return inline_bytes !== undefined || inline_string !== undefined;
}
