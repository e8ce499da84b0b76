import { extname } from "node:path";
import { readConfigBytes } from "../schema/bounded-file.ts";
import { ConfigError, type PathSegment } from "../schema/config-error.ts";
import { readConfigFile } from "../schema/config-file.ts";
import { FieldPath } from "../schema/field-path.ts";
import { type Any, typeNameOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { Support } from "../schema/support.ts";
import { messageOf } from "../telemetry/logger.ts";
import { RESPONSE, WRAPPER } from "./ads-method.ts";
import { kindOf } from "./resource-parser.ts";
import type { TimeSlice } from "./time-slice.ts";
import type { Update } from "./transport.ts";

export type ResponseFile = Required<Pick<Update, "version" | "resources" | "explain">>;

/** Reads a DiscoveryResponse in YAML, JSON or binary. Rejects with an error that names the file and line. */
export async function readResponseFile(path: string, schema: Schema, slice: TimeSlice): Promise<ResponseFile> {
  const extension = extname(path).toLowerCase();
  if (extension === ".pb_text") throw new Error(`${path}: the protobuf text format is not implemented by Nuncio`);
  if (extension === ".pb") return readBinary(path, schema);

  const document = await readConfigFile(path);
  const { value } = document;
  // More likely a save in progress than a wish to delete what the file held.
  if (value === null || value === undefined) throw new Error(`${path}: is empty; write "resources: []" for none`);
  const { envelope, items } = takeResources(value);
  let prefix: PathSegment[] = [];
  try {
    const { version_info = "", resources: single = [] } = schema.fromJson(RESPONSE, envelope);
    const resources = [...single];
    for (const [index, json] of items.entries()) {
      if (slice.spent) await slice.next();
      prefix = ["resources", index];
      resources.push(packResource(schema, json));
    }
    const explain = (error: unknown, index: number): string => {
      const wrapped = typeNameOf(resources[index]?.type_url ?? "") === WRAPPER;
      const located =
        error instanceof ConfigError ? error : new ConfigError({ kind: "", name: "" }, [], messageOf(error));
      return document.explain(located, ["resources", index, ...(wrapped ? ["resource"] : [])]).message;
    };
    return { version: version_info, resources, explain };
  } catch (error) {
    throw document.explain(error, prefix);
  }
}

/** Encodes proto JSON that has an "@type". Throws a ConfigError if it does not fit that type. */
export function packResource(schema: Schema, json: unknown): Any {
  const rootOf = (kind: string, name: string): FieldPath =>
    FieldPath.root({ schema, support: new Support([]), resource: { kind, name } });
  const unknown = rootOf("resource", "");
  if (typeof json !== "object" || json === null || Array.isArray(json)) throw unknown.error("must be an object");
  const { "@type": typeUrl, ...fields } = json as Record<string, unknown>;
  if (typeof typeUrl !== "string") throw unknown.error('needs an "@type"');
  const typeName = typeNameOf(typeUrl);
  if (!schema.has(typeName)) throw unknown.field("@type").error(`unknown type ${JSON.stringify(typeName)}`);
  return schema.pack(typeName, schema.fromJson(typeName, fields, rootOf(kindOf(typeName), nameInJson(fields))));
}

export function nameInJson(json: unknown): string {
  const { name, cluster_name, clusterName } = (json ?? {}) as Record<string, unknown>;
  const found = name ?? cluster_name ?? clusterName;
  return typeof found === "string" ? found : "";
}

function takeResources(value: NonNullable<unknown>): { envelope: unknown; items: readonly unknown[] } {
  if (typeof value !== "object" || !("resources" in value)) return { envelope: value, items: [] };
  const { resources, ...envelope } = value;
  return Array.isArray(resources) ? { envelope, items: resources } : { envelope: value, items: [] };
}

async function readBinary(path: string, schema: Schema): Promise<ResponseFile> {
  const explain = (error: unknown): string => `${path}: ${messageOf(error)}`;
  try {
    const { version_info = "", resources = [] } = schema.decode(RESPONSE, await readConfigBytes(path));
    return { version: version_info, resources, explain };
  } catch (cause) {
    throw new Error(explain(cause), { cause });
  }
}
