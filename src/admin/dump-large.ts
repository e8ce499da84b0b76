import protobuf from "protobufjs/minimal.js";
import type { FieldDescriptor } from "../schema/descriptor.ts";
import { typeNameOf, type UnknownMessage } from "../schema/message.ts";
import { LENGTH_DELIMITED } from "../schema/scalars.ts";
import type { Schema } from "../schema/schema.ts";
import type { Steps } from "../schema/steps.ts";

/** A message of more bytes is taken apart, so that no one step of a dump holds up traffic. */
export const LARGE_BYTES = 16 * 1024;

const ANY = "google.protobuf.Any";
const MAX_INDENT = 32;

/** The types that grow with a mesh. In none of them does one field mark another as secret, so each is redacted alone. */
const DIVISIBLE: ReadonlySet<string> = new Set([
  "envoy.config.bootstrap.v3.Bootstrap",
  "envoy.config.bootstrap.v3.Bootstrap.StaticResources",
  "envoy.config.cluster.v3.Cluster",
  "envoy.config.endpoint.v3.ClusterLoadAssignment",
  "envoy.config.endpoint.v3.LocalityLbEndpoints",
  "envoy.config.listener.v3.Filter",
  "envoy.config.listener.v3.FilterChain",
  "envoy.config.listener.v3.Listener",
  "envoy.config.route.v3.RouteConfiguration",
  "envoy.config.route.v3.VirtualHost",
  "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
]);

interface Divided {
  readonly type: string;
  /** Present if the message was in an `Any`. */
  readonly typeUrl: string | undefined;
  /** The fields that are not among the parts, redacted. */
  readonly rest: UnknownMessage;
  /** Not yet redacted. */
  readonly parts: ReadonlyMap<FieldDescriptor, readonly Uint8Array[]>;
}

function divide(schema: Schema, type: string, bytes: Uint8Array, depth: number, typeUrl?: string): Divided | undefined {
  if (bytes.length <= LARGE_BYTES || depth > MAX_INDENT) return undefined;
  if (type === ANY) {
    const { type_url, value } = schema.decode(ANY, bytes) as Readonly<{ type_url: string; value: Uint8Array }>;
    return divide(schema, typeNameOf(type_url), value, depth + 1, type_url);
  }
  if (!DIVISIBLE.has(type) && (typeUrl !== undefined || !type.startsWith("envoy.admin.v3."))) return undefined;
  const { fieldsByNumber } = schema.describe(type);
  const parts = new Map<FieldDescriptor, Uint8Array[]>();
  const others: Uint8Array[] = [];
  const seen = new Set<string>();
  const reader = protobuf.Reader.create(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  while (reader.pos < reader.len) {
    const start = reader.pos;
    const tag = reader.tag();
    const field = fieldsByNumber.get(tag >>> 3);
    // Fields that replace or merge with each other have to be decoded together.
    if (field && !field.repeated && !field.mapKey) {
      if (seen.has(field.name) || field.rivals.some((rival) => seen.has(rival))) return undefined;
      seen.add(field.name);
    }
    if (field && (tag & 7) === LENGTH_DELIMITED && standsAlone(field)) {
      const list = parts.get(field) ?? [];
      parts.set(field, list);
      list.push(reader.bytes());
    } else {
      reader.skipType(tag & 7, 0, tag >>> 3);
      others.push(bytes.subarray(start, reader.pos));
    }
  }
  return { type, typeUrl, rest: redacted(schema, type, Buffer.concat(others)), parts };
}

function standsAlone({ kind, sensitive, mapKey, typeName }: FieldDescriptor): boolean {
  return kind === "message" && !sensitive && !mapKey && (typeName === ANY || !typeName.startsWith("google.protobuf."));
}

function redacted(schema: Schema, type: string, bytes: Uint8Array): UnknownMessage {
  return schema.redact(type, schema.decode(type, bytes));
}

export function indented(value: unknown, depth: number): string {
  return JSON.stringify(value, null, 1).replaceAll("\n", `\n${" ".repeat(depth)}`);
}

/** A message's JSON, redacted, in pieces. `leading` comes before its fields. */
export function* printLarge(
  schema: Schema,
  type: string,
  bytes: Uint8Array,
  depth: number,
  leading?: object,
): Generator<string> {
  const divided = divide(schema, type, bytes, depth);
  if (divided === undefined) {
    yield indented({ ...leading, ...schema.toJson(type, redacted(schema, type, bytes)) }, depth);
    return;
  }
  const margin = `\n${" ".repeat(depth + 1)}`;
  let separator = "{";
  for (const [name, value] of Object.entries({ "@type": divided.typeUrl, ...leading })) {
    if (value === undefined) continue;
    yield `${separator}${margin}"${name}": ${JSON.stringify(value)}`;
    separator = ",";
  }
  const rest = schema.toJson(divided.type, divided.rest);
  for (const field of schema.describe(divided.type).fields.toSorted((a, b) => a.number - b.number)) {
    const parts = divided.parts.get(field);
    if (parts === undefined && !Object.hasOwn(rest, field.name)) continue;
    yield `${separator}${margin}"${field.name}": ${parts ? "" : indented(rest[field.name], depth + 1)}`;
    separator = ",";
    for (const [index, part] of parts?.entries() ?? []) {
      if (field.repeated) yield `${index === 0 ? "[" : ","}${margin} `;
      yield* printLarge(schema, field.typeName, part, depth + (field.repeated ? 2 : 1));
    }
    if (parts && field.repeated) yield `${margin}]`;
  }
  yield separator === "{" ? "{}" : `${margin.slice(0, -1)}}`;
}

/** A message's bytes, redacted. */
export function* redactLarge(schema: Schema, type: string, bytes: Uint8Array, depth = 0): Steps<Uint8Array> {
  const divided = divide(schema, type, bytes, depth);
  yield;
  if (divided === undefined) return schema.encode(type, redacted(schema, type, bytes));
  const pieces = [schema.encode(divided.type, divided.rest)];
  for (const [field, parts] of divided.parts) {
    for (const part of parts)
      pieces.push(asField(field.number, yield* redactLarge(schema, field.typeName, part, depth + 1)));
  }
  const value = Buffer.concat(pieces);
  return divided.typeUrl === undefined ? value : schema.encode(ANY as string, { type_url: divided.typeUrl, value });
}

/** An encoded message as a field of another. Encoded messages, joined, decode as their merger. */
export function asField(number: number, bytes: Uint8Array): Uint8Array {
  return protobuf.Writer.create()
    .uint32((number << 3) | LENGTH_DELIMITED)
    .bytes(bytes)
    .finish();
}
