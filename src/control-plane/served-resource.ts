import { FieldPath } from "../schema/field-path.ts";
import { type Any, typeNameOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { Support } from "../schema/support.ts";
import { kindOf } from "../xds/resource-parser.ts";

export interface ServedResource {
  readonly name: string;
  readonly body: Any;
}

/**
 * Encodes a resource from proto JSON with an "@type". Throws a ConfigError if it does not fit its type. Whether it
 * makes sense is for each client to say.
 */
export function encodeResource(schema: Schema, json: unknown): ServedResource {
  const rootOf = (kind: string, name: string): FieldPath =>
    FieldPath.root({ schema, support: new Support([]), resource: { kind, name } });
  const unknown = rootOf("resource", "");
  if (typeof json !== "object" || json === null || Array.isArray(json)) throw unknown.error("must be an object");
  const { "@type": typeUrl, ...fields } = json as Record<string, unknown>;
  if (typeof typeUrl !== "string") throw unknown.error('needs an "@type"');
  const typeName = typeNameOf(typeUrl);
  if (!schema.has(typeName)) throw unknown.field("@type").error(`unknown type ${JSON.stringify(typeName)}`);

  const name = fields.name ?? fields.cluster_name ?? fields.clusterName;
  const at = rootOf(kindOf(typeName), typeof name === "string" ? name : "");
  const message = schema.fromJson(typeName, fields, at);
  if (typeof name !== "string" || name === "") throw at.error("needs a name");
  return { name, body: schema.pack(typeName, message) };
}
