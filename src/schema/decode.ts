import type { Reader } from "protobufjs";
import protobuf from "protobufjs/minimal.js";
import {
  type FieldDescriptor,
  type Fields,
  isSet,
  MAX_DEPTH,
  type MessageDescriptor,
  UNKNOWN_FIELDS,
} from "./descriptor.ts";
import { BYTES_PER_CHECK, HeapFullError, requireHeapRoom } from "./heap-room.ts";
import { type Any, typeNameOf } from "./message.ts";
import { LENGTH_DELIMITED, SCALARS, type ScalarKind, wireTypeOf } from "./scalars.ts";
import { STEP_BYTES, type Steps } from "./steps.ts";
import type { TypeTable } from "./type-table.ts";

/** A list or map that grows is copied whole, and a `Struct` is copied again. These are the bytes for each item. */
const LIST_GROWTH = 12;
const MAP_GROWTH = 128;
const ITEMS_PER_CHECK = 16 * 1024;

export class MalformedMessageError extends Error {
  override readonly name = "MalformedMessageError";
}

export function decode(types: TypeTable, type: MessageDescriptor, bytes: Uint8Array, depth = 0): unknown {
  try {
    return readMessage(types, type, readerOf(bytes), depth, undefined);
  } catch (cause) {
    throw malformed(type, cause);
  }
}

/** As `decode`, with pauses between the items of lists. */
export function* decodeInSteps(types: TypeTable, type: MessageDescriptor, bytes: Uint8Array): Steps<unknown> {
  try {
    return yield* readInSteps(types, type, readerOf(bytes), 0);
  } catch (cause) {
    throw malformed(type, cause);
  }
}

function readerOf(bytes: Uint8Array): Reader {
  return protobuf.Reader.create(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
}

function malformed(type: MessageDescriptor, cause: unknown): MalformedMessageError {
  const subject = cause instanceof HeapFullError ? `this ${type.name} is` : `not a valid ${type.name}:`;
  return new MalformedMessageError(`${subject} ${(cause as Error).message}`, { cause });
}

/** Gives undefined if the type is unknown, or the bytes are malformed or nested too deeply. */
export function openAny(
  types: TypeTable,
  any: Any,
  depth: number,
): Readonly<{ type: MessageDescriptor; message: unknown }> | undefined {
  const type = types.find(typeNameOf(any.type_url));
  try {
    return type && { type, message: decode(types, type, any.value, depth) };
  } catch {
    return undefined;
  }
}

/** A message field that occurs twice on the wire is merged into its `earlier` value. */
function readMessage(
  types: TypeTable,
  type: MessageDescriptor,
  reader: Reader,
  depth: number,
  earlier: unknown,
): unknown {
  if (depth > MAX_DEPTH) throw new Error(`nested more than ${MAX_DEPTH} levels deep`);
  const { wellKnown } = type;
  const fields: Fields = earlier === undefined ? {} : (wellKnown?.toFields(earlier) ?? (earlier as Fields));
  while (reader.pos < reader.len) readNextField(types, type, reader, depth, fields);
  return wellKnown ? wellKnown.fromFields(fields) : fields;
}

function* readInSteps(types: TypeTable, type: MessageDescriptor, reader: Reader, depth: number): Steps<unknown> {
  if (reader.len - reader.pos <= STEP_BYTES || type.wellKnown || depth > MAX_DEPTH) {
    return readMessage(types, type, reader, depth, undefined);
  }
  const fields: Fields = {};
  while (reader.pos < reader.len) {
    const start = reader.pos;
    const tag = reader.tag();
    const field = type.fieldsByNumber.get(tag >>> 3);
    if (field?.repeated && field.kind === "message" && (tag & 7) === LENGTH_DELIMITED) {
      const outerEnd = enter(reader);
      append(fields, field.name, yield* readInSteps(types, types.get(field.typeName), reader, depth + 1));
      reader.len = outerEnd;
      watchHeap(start, reader.pos);
      yield;
    } else {
      reader.pos = start;
      readNextField(types, type, reader, depth, fields);
    }
  }
  return fields;
}

function readNextField(types: TypeTable, type: MessageDescriptor, reader: Reader, depth: number, fields: Fields): void {
  const start = reader.pos;
  const tag = reader.tag();
  const field = type.fieldsByNumber.get(tag >>> 3);
  if (!field || !readField(types, field, tag & 7, reader, depth, fields)) {
    reader.skipType(tag & 7, depth, tag >>> 3);
    fields[UNKNOWN_FIELDS] ??= [];
    fields[UNKNOWN_FIELDS].push(new Uint8Array(reader.buf.subarray(start, reader.pos)));
  }
  watchHeap(start, reader.pos);
}

/** Checks the heap when the bytes just read cross a multiple of `BYTES_PER_CHECK`. */
function watchHeap(start: number, end: number): void {
  if ((start ^ end) >= BYTES_PER_CHECK) requireHeapRoom();
}

/** Gives false, having read nothing, if the wire type is not the field's. */
function readField(
  types: TypeTable,
  field: FieldDescriptor,
  wireType: number,
  reader: Reader,
  depth: number,
  fields: Fields,
): boolean {
  const { name } = field;
  if (field.mapKey) {
    if (wireType !== LENGTH_DELIMITED) return false;
    fields[name] ??= new Map();
    readMapEntry(types, field, field.mapKey, reader, depth, fields[name] as Map<string, unknown>);
  } else if (wireType !== wireTypeOf(field.kind)) {
    if (!field.repeated || wireType !== LENGTH_DELIMITED) return false;
    const outerEnd = enter(reader);
    while (reader.pos < reader.len) append(fields, name, readValue(types, field, reader, depth, undefined));
    reader.len = outerEnd;
  } else if (field.repeated) {
    append(fields, name, readValue(types, field, reader, depth, undefined));
  } else {
    const value = readValue(types, field, reader, depth, fields[name]);
    for (const rival of field.rivals) if (fields[rival] !== undefined) delete fields[rival];
    if (isSet(field, value)) fields[name] = value;
    else delete fields[name];
  }
  return true;
}

function append(fields: Fields, name: string, item: unknown): void {
  const list = fields[name] as unknown[] | undefined;
  if (!list) fields[name] = [item];
  else if (list.push(item) % ITEMS_PER_CHECK === 0) requireHeapRoom(list.length * LIST_GROWTH);
}

function readValue(types: TypeTable, field: FieldDescriptor, reader: Reader, depth: number, earlier: unknown): unknown {
  if (field.kind === "enum") {
    const number = reader.int32();
    return field.enum?.names.get(number) ?? number;
  }
  if (field.kind !== "message") return SCALARS[field.kind].read(reader);
  const outerEnd = enter(reader);
  const message = readMessage(types, types.get(field.typeName), reader, depth + 1, earlier);
  reader.len = outerEnd;
  return message;
}

function readMapEntry(
  types: TypeTable,
  field: FieldDescriptor,
  keyKind: ScalarKind,
  reader: Reader,
  depth: number,
  map: Map<string, unknown>,
): void {
  const outerEnd = enter(reader);
  let key = SCALARS[keyKind].zero;
  let value = field.zero;
  while (reader.pos < reader.len) {
    const tag = reader.tag();
    if (tag === ((1 << 3) | wireTypeOf(keyKind))) key = SCALARS[keyKind].read(reader);
    else if (tag === ((2 << 3) | wireTypeOf(field.kind))) value = readValue(types, field, reader, depth, value);
    else reader.skipType(tag & 7, depth, tag >>> 3);
  }
  // An entry with no value stands for the empty message, which is what the exhausted reader yields.
  if (value === undefined) value = readMessage(types, types.get(field.typeName), reader, depth + 1, undefined);
  reader.len = outerEnd;
  map.set(String(key), value);
  if (map.size % ITEMS_PER_CHECK === 0) requireHeapRoom(map.size * MAP_GROWTH);
}

/** Confines the reader to the length-delimited value that comes next, and gives the limit to restore. */
function enter(reader: Reader): number {
  const outerEnd = reader.len;
  const end = reader.size() + reader.pos;
  if (end > outerEnd) throw new Error("a field is cut short");
  reader.len = end;
  return outerEnd;
}
