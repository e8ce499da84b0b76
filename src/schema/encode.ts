import type { Writer } from "protobufjs";
import protobuf from "protobufjs/minimal.js";
import { openAny } from "./decode.ts";
import {
  type FieldDescriptor,
  type Fields,
  fieldNamed,
  isSet,
  type MessageDescriptor,
  UNKNOWN_FIELDS,
} from "./descriptor.ts";
import type { Any } from "./message.ts";
import { LENGTH_DELIMITED, SCALARS, type ScalarKind, wireTypeOf } from "./scalars.ts";
import type { TypeTable } from "./type-table.ts";

/** Fields go out in order of number and map entries in order of key, so equal messages give equal bytes. */
export function encode(types: TypeTable, type: MessageDescriptor, message: unknown): Uint8Array {
  return new Encoder(types, false).finish(type, message);
}

/** As `encode`, but the payload of each Any is encoded afresh too, where its type is known. */
export function encodeCanonically(types: TypeTable, type: MessageDescriptor, message: unknown): Uint8Array {
  return new Encoder(types, true).finish(type, message);
}

class Encoder {
  readonly #writer: Writer = protobuf.Writer.create();
  readonly #types: TypeTable;
  readonly #opensAny: boolean;

  constructor(types: TypeTable, opensAny: boolean) {
    this.#types = types;
    this.#opensAny = opensAny;
  }

  finish(type: MessageDescriptor, message: unknown, depth = 0): Uint8Array {
    this.#message(type, message, depth);
    // Copied out of the writer's pooled buffer, which a long-lived result would otherwise pin.
    return new Uint8Array(this.#writer.finish(true));
  }

  #message(type: MessageDescriptor, message: unknown, depth: number): void {
    const fields = type.wellKnown?.toFields(message) ?? (message as Fields);
    if (this.#opensAny && type.wellKnown?.kind === "any") {
      const payload = openAny(this.#types, message as Any, depth + 1);
      if (payload) fields.value = new Encoder(this.#types, true).finish(payload.type, payload.message, depth + 1);
    }
    for (const field of fieldsInWireOrder(type, fields)) {
      const value = fields[field.name];
      if (!isSet(field, value)) continue;
      if (field.mapKey) this.#map(field, field.mapKey, value as ReadonlyMap<string, unknown>, depth);
      else if (field.repeated) this.#list(field, value as readonly unknown[], depth);
      else this.#tagged(field.number, field, value, depth);
    }
    for (const bytes of fields[UNKNOWN_FIELDS] ?? []) this.#writer.raw(bytes);
  }

  #map(field: FieldDescriptor, keyKind: ScalarKind, map: ReadonlyMap<string, unknown>, depth: number): void {
    for (const key of [...map.keys()].sort()) {
      this.#tag(field.number, LENGTH_DELIMITED).fork();
      SCALARS[keyKind].write(this.#tag(1, wireTypeOf(keyKind)), typedKey(keyKind, key));
      this.#tagged(2, field, map.get(key), depth);
      this.#writer.ldelim();
    }
  }

  #list(field: FieldDescriptor, list: readonly unknown[], depth: number): void {
    if (wireTypeOf(field.kind) === LENGTH_DELIMITED) {
      for (const item of list) this.#tagged(field.number, field, item, depth);
      return;
    }
    this.#tag(field.number, LENGTH_DELIMITED).fork();
    for (const item of list) this.#value(field, item, depth);
    this.#writer.ldelim();
  }

  #tagged(number: number, field: FieldDescriptor, value: unknown, depth: number): void {
    this.#tag(number, wireTypeOf(field.kind));
    this.#value(field, value, depth);
  }

  #tag(number: number, wireType: number): Writer {
    return this.#writer.uint32((number << 3) | wireType);
  }

  #value(field: FieldDescriptor, value: unknown, depth: number): void {
    if (field.kind === "message") {
      this.#writer.fork();
      this.#message(this.#types.get(field.typeName), value, depth + 1);
      this.#writer.ldelim();
    } else if (field.kind === "enum") {
      const number = typeof value === "number" ? value : field.enum?.numbers.get(value as string);
      if (number === undefined) throw new TypeError(`${field.typeName} has no value "${value}"`);
      this.#writer.int32(number);
    } else {
      SCALARS[field.kind].write(this.#writer, value);
    }
  }
}

function fieldsInWireOrder(type: MessageDescriptor, fields: Fields): FieldDescriptor[] {
  const present = Object.keys(fields).map((name) => fieldNamed(type, name));
  // Decoded messages are in order already, and noticing that is much cheaper than sorting.
  let previous = 0;
  for (const { number } of present) {
    if (number < previous) return present.sort((a, b) => a.number - b.number);
    previous = number;
  }
  return present;
}

function typedKey(kind: ScalarKind, key: string): unknown {
  if (kind === "string") return key;
  if (kind === "bool") return key === "true";
  return typeof SCALARS[kind].zero === "bigint" ? BigInt(key) : Number(key);
}
