import { ConfigError } from "../schema/config-error.ts";
import { type Any, type Duration, toMs, typeNameOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { WRAPPER } from "../xds/ads-method.ts";
import { kindOf } from "../xds/resource-parser.ts";
import { nameInJson, packResource } from "../xds/response-file.ts";

export interface ServedResource {
  readonly name: string;
  readonly body: Any;
  readonly ttl?: Duration;
}

/**
 * Encodes a resource from proto JSON with an "@type", or a discovery `Resource` that gives one a TTL. Throws a
 * ConfigError if it does not fit its type. Whether it makes sense is for each client to say.
 */
export function encodeResource(schema: Schema, json: unknown): ServedResource {
  const packed = packResource(schema, json);
  if (typeNameOf(packed.type_url) !== WRAPPER) return named(json, packed);
  const { resource, ttl, name: wrapperName } = schema.decode(WRAPPER, packed.value);
  const id = { kind: "Resource", name: wrapperName ?? "" };
  if (resource === undefined) throw new ConfigError(id, [], "needs a resource");
  if (ttl !== undefined && toMs(ttl) <= 0) throw new ConfigError(id, ["ttl"], "must be at least 1ms");
  const served = named((json as Record<string, unknown>).resource, resource);
  if (wrapperName !== undefined && wrapperName !== served.name) {
    throw new ConfigError(id, ["name"], "must be the name of the resource");
  }
  return { ...served, ttl };
}

function named(json: unknown, body: Any): ServedResource {
  const name = nameInJson(json);
  if (name === "") throw new ConfigError({ kind: kindOf(typeNameOf(body.type_url)), name }, [], "needs a name");
  return { name, body };
}
