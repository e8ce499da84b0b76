import { ConfigError } from "./config-error.ts";
import { openAny } from "./decode.ts";
import {
  type FieldDescriptor,
  type Fields,
  fieldNamed,
  isSet,
  type MessageDescriptor,
  mapValues,
  UNKNOWN_FIELDS,
} from "./descriptor.ts";
import { encode } from "./encode.ts";
import type { FieldPath } from "./field-path.ts";
import { fromJson } from "./from-json.ts";
import { type Any, type JsonObject, typeNameOf } from "./message.ts";
import { replaceSecrets } from "./secret-paths.ts";
import { toJson } from "./to-json.ts";
import type { TypeTable } from "./type-table.ts";
import { isTypedStruct } from "./well-known.ts";

export const REDACTED = "[redacted]";
const HEADER_VALUE = "envoy.config.core.v3.HeaderValue";
const ATTEMPT_HEADERS = "nuncio.filters.v1.AttemptHeaders";
const SECRET_HEADERS: ReadonlySet<string> = new Set([
  "authorization",
  "proxy-authorization",
  "cookie",
  "set-cookie",
  "x-api-key",
]);

type TypedStruct = Readonly<{ type_url?: string; value?: JsonObject }>;

/** Hides secrets. Whatever holds none is given back as the same object, so its bytes stay as received. */
export class Redactor {
  readonly #types: TypeTable;
  readonly #at: FieldPath;

  constructor(types: TypeTable, at: FieldPath) {
    this.#types = types;
    this.#at = at;
  }

  message(type: MessageDescriptor, message: unknown, sensitive: boolean, depth: number): unknown {
    const { wellKnown } = type;
    if (wellKnown?.kind === "any") return this.#any(message as Any, sensitive, depth);
    if (wellKnown) {
      return sensitive ? wellKnown.fromFields(this.#fields(type, wellKnown.toFields(message), true, depth)) : message;
    }
    if (isTypedStruct(type.name)) return this.#typedStruct(message as TypedStruct, sensitive, depth);
    const fields = this.#fields(type, message as Fields, sensitive, depth);
    if (type.name === HEADER_VALUE) return redactHeader(fields, fields.key);
    if (type.name !== ATTEMPT_HEADERS || !Array.isArray(fields.headers)) return fields;
    const headers = fields.headers.map((header: Fields) => redactHeader(header, header.name));
    return headers.every((header, i) => header === (fields.headers as Fields[])[i]) ? fields : { ...fields, headers };
  }

  #fields(type: MessageDescriptor, fields: Fields, sensitive: boolean, depth: number): Fields {
    let result = sensitive ? { ...fields } : fields;
    if (sensitive) delete result[UNKNOWN_FIELDS];
    for (const name of Object.keys(fields)) {
      const field = fieldNamed(type, name);
      if (!isSet(field, fields[name])) continue;
      const redacted = this.#field(field, fields[name], sensitive || field.sensitive, depth);
      if (Object.is(redacted, fields[name])) continue;
      if (result === fields) result = { ...fields };
      if (redacted === undefined) delete result[name];
      else result[name] = redacted;
    }
    return result;
  }

  #field(field: FieldDescriptor, value: unknown, sensitive: boolean, depth: number): unknown {
    if (field.kind === "message") {
      const type = this.#types.get(field.typeName);
      let changed = false;
      const redacted = mapValues(field, value, (item) => {
        const result = this.message(type, item, sensitive, depth + 1);
        changed ||= result !== item;
        return result;
      });
      return changed ? redacted : value;
    }
    if (!sensitive) return value;
    if (field.kind === "string") return mapValues(field, value, () => REDACTED);
    if (field.kind === "bytes") return mapValues(field, value, redactedBytes);
    return field.mapKey ? mapValues(field, value, () => field.zero) : undefined;
  }

  #any(any: Any, sensitive: boolean, depth: number): Any {
    const payload = openAny(this.#types, any, depth + 1);
    if (!payload) {
      // A known type that will not decode may hold secrets that cannot be found.
      const name = typeNameOf(any.type_url);
      const suspect = sensitive || this.#types.find(name) !== undefined || this.#types.jsonTypes.has(name);
      return suspect ? { type_url: any.type_url, value: new Uint8Array() } : any;
    }
    const redacted = this.message(payload.type, payload.message, sensitive, depth + 1);
    if (redacted === payload.message) return any;
    return { type_url: any.type_url, value: encode(this.#types, payload.type, redacted) };
  }

  #typedStruct(carrier: TypedStruct, sensitive: boolean, depth: number): TypedStruct {
    const { value, ...withoutValue } = carrier;
    if (!value) return carrier;
    const secrets = this.#types.jsonTypes.get(typeNameOf(carrier.type_url ?? ""));
    if (secrets?.length && !sensitive) {
      return { ...carrier, value: replaceSecrets(value, secrets, () => REDACTED) as JsonObject };
    }
    const named = this.#types.find(typeNameOf(carrier.type_url ?? ""));
    const type = named && !named.wellKnown ? named : this.#types.get("google.protobuf.Struct");
    try {
      const message = fromJson(this.#types, type, value, this.#at, depth + 1);
      const redacted = this.message(type, message, sensitive, depth + 1);
      return redacted === message ? carrier : { ...carrier, value: toJson(this.#types, type, redacted) as JsonObject };
    } catch (error) {
      // Content that does not fit its type may hold a secret under a misspelt name.
      if (error instanceof ConfigError) return withoutValue;
      throw error;
    }
  }
}

export function isSecretHeader(name: string): boolean {
  return SECRET_HEADERS.has(name.toLowerCase());
}

function redactHeader(header: Fields, name: unknown): Fields {
  if (typeof name !== "string" || !isSecretHeader(name)) return header;
  const redacted = { ...header };
  if (header.value !== undefined) redacted.value = REDACTED;
  if (header.raw_value !== undefined) redacted.raw_value = redactedBytes();
  return redacted;
}

function redactedBytes(): Uint8Array {
  return new TextEncoder().encode(REDACTED);
}
