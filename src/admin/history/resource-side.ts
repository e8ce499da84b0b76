import { type Json, type JsonObject, type TypeName, typeNameOf, type UnknownMessage } from "../../schema/message.ts";
import { REDACTED } from "../../schema/redact.ts";
import type { Schema } from "../../schema/schema.ts";
import { STEP_BYTES, type Steps } from "../../schema/steps.ts";
import { isTypedStruct } from "../../schema/well-known.ts";
import type { Side } from "./json-diff.ts";

type Forms = { raw: Record<string, Json>; shown: Record<string, Json> };

/** An encoded resource as one side of a diff. `unchecked` is for both sides of a rejected resource. */
export function* readSide(schema: Schema, typeName: string, bytes: Uint8Array, unchecked: boolean): Steps<Side> {
  function print(type: string, message: UnknownMessage): Forms {
    const redacted = schema.redact(type, message);
    const raw = schema.toJson(type, message);
    const shown = redacted === message ? raw : schema.toJson(type, redacted);
    return { raw: { ...raw }, shown: { ...(unchecked ? (withoutFreeForm(shown) as JsonObject) : shown) } };
  }

  /** The items of lists are printed one by one, unless their redaction depends on the field that holds them. */
  function* printInSteps(type: string, message: UnknownMessage): Steps<Forms> {
    const rest = { ...message };
    const lists: Forms = { raw: {}, shown: {} };
    for (const field of schema.describe(type).fieldsByNumber.values()) {
      const items = message[field.name];
      if (!Array.isArray(items) || field.kind !== "message" || field.sensitive) continue;
      if (schema.describe(field.typeName).wellKnown) continue;
      const printed: Forms[] = [];
      for (const item of items) {
        printed.push(yield* printInSteps(field.typeName, item));
        yield;
      }
      delete rest[field.name];
      lists.raw[field.name] = printed.map(({ raw }) => raw);
      lists.shown[field.name] = printed.map(({ shown }) => shown);
    }
    const { raw, shown } = print(type, rest);
    return { raw: Object.assign(raw, lists.raw), shown: Object.assign(shown, lists.shown) };
  }

  const message = (yield* schema.decodeInSteps(typeName as TypeName, bytes)) as UnknownMessage;
  return bytes.length <= STEP_BYTES ? print(typeName, message) : yield* printInSteps(typeName, message);
}

/** A TypedStruct that failed its checks may hold a secret under a misspelt type or field, where no rule finds it. */
function withoutFreeForm(json: Json): Json {
  if (typeof json !== "object" || json === null) return json;
  if (Array.isArray(json)) return json.map(withoutFreeForm);
  const type = (json as JsonObject)["@type"];
  const isFreeForm = typeof type === "string" && isCarrier(typeNameOf(type));
  return Object.fromEntries(
    Object.entries(json).map(([key, item]) => [key, isFreeForm && key === "value" ? REDACTED : withoutFreeForm(item)]),
  );
}

function isCarrier(typeName: string): boolean {
  return isTypedStruct(typeName) || typeName === "google.protobuf.Struct";
}
