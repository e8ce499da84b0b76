import protobuf from "protobufjs/minimal.js";
import { type Any, typeNameOf, typeUrlOf } from "../schema/message.ts";
import { LENGTH_DELIMITED } from "../schema/scalars.ts";
import type { Schema } from "../schema/schema.ts";
import { DELTA_RESPONSE, RESPONSE, WRAPPER } from "./ads-method.ts";

/** Field 2 in both kinds of response. */
const RESOURCES_TAG = (2 << 3) | LENGTH_DELIMITED;
/** In one response, for those that it holds and for those that it removes. */
const MAX_RESOURCES = 1_000_000;

/** A response of either variant. Its resources are decoded as they are reached, so that the work can be spread out. */
export interface Envelope {
  readonly typeName: string;
  readonly nonce: string | undefined;
  readonly version: string;
  readonly resources: Iterable<Any>;
  readonly removed: readonly string[];
}

export function readEnvelope(schema: Schema, bytes: Buffer): Envelope {
  const { rest, bounds } = setResourcesApart(bytes);
  const { type_url = "", nonce, version_info = "" } = schema.decode(RESPONSE, rest);
  const resources = lazily(bytes, bounds, (value) => schema.decode("google.protobuf.Any", value));
  return { typeName: typeNameOf(type_url), nonce, version: version_info, resources, removed: [] };
}

export function readDeltaEnvelope(schema: Schema, bytes: Buffer): Envelope {
  const { rest, bounds } = setResourcesApart(bytes);
  const response = schema.decode(DELTA_RESPONSE, rest);
  limitCount((response.removed_resources?.length ?? 0) + (response.removed_resource_names?.length ?? 0));
  const type_url = typeUrlOf(WRAPPER);
  return {
    typeName: typeNameOf(response.type_url ?? ""),
    nonce: response.nonce,
    version: response.system_version_info ?? "",
    resources: lazily(bytes, bounds, (value) => ({ type_url, value })),
    removed: (response.removed_resources ?? []).concat(
      (response.removed_resource_names ?? []).flatMap(({ name }) => name ?? []),
    ),
  };
}

/** `bounds` holds the start and end of each resource in turn, and `rest` is the message without them. */
function setResourcesApart(bytes: Buffer): { rest: Buffer; bounds: number[] } {
  const reader = protobuf.Reader.create(bytes);
  const bounds: number[] = [];
  const pieces: Buffer[] = [];
  let pieceStart = 0;
  while (reader.pos < reader.len) {
    const fieldStart = reader.pos;
    const tag = reader.tag();
    if (tag !== RESOURCES_TAG) {
      reader.skipType(tag & 7, 0, tag >>> 3);
      continue;
    }
    if (fieldStart > pieceStart) pieces.push(bytes.subarray(pieceStart, fieldStart));
    limitCount(bounds.length / 2 + 1);
    const length = reader.uint32();
    bounds.push(reader.pos, reader.pos + length);
    pieceStart = reader.skip(length).pos;
  }
  pieces.push(bytes.subarray(pieceStart));
  return { rest: Buffer.concat(pieces), bounds };
}

function limitCount(resources: number): void {
  if (resources > MAX_RESOURCES) throw new Error(`a response names more than ${MAX_RESOURCES} resources`);
}

function lazily(bytes: Buffer, bounds: readonly number[], open: (value: Buffer) => Any): Iterable<Any> {
  return {
    *[Symbol.iterator](): Iterator<Any> {
      for (let index = 0; index < bounds.length; index += 2)
        yield open(bytes.subarray(bounds[index], bounds[index + 1]));
    },
  };
}
