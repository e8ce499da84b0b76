import type { Schema } from "./schema.ts";
import type { SecretPath } from "./secret-paths.ts";

export type ProtoText = Readonly<{ path: string; text: string }>;

/** A config type that a plug-in brings: a message in the last of some files, or JSON that it checks itself. */
export type PlugInType =
  Readonly<{ name: string; protos: readonly ProtoText[] }> | Readonly<{ name: string; secrets: readonly SecretPath[] }>;

/** A file that several types share is added once. */
export function addPlugInTypes(schema: Schema, types: readonly PlugInType[]): void {
  const files = types.flatMap((type) => ("protos" in type ? type.protos : []));
  addProtoFiles(schema, [...new Map(files.map((file) => [file.text, file])).values()]);
  for (const type of types) {
    if ("secrets" in type) schema.addJsonType(type.name, type.secrets);
    else if (!schema.has(type.name) || !schema.describe(type.name).fromPlugin) {
      throw new Error(`${type.protos.at(-1)?.path}: there is no message ${type.name}`);
    }
  }
}

/** Gives the names of the messages that they define. */
export function addProtoFiles(schema: Schema, files: readonly ProtoText[]): string[] {
  return files.flatMap(({ path, text }) => {
    try {
      return schema.addProto(text);
    } catch (error) {
      throw new Error(`${path}: ${(error as Error).message}`);
    }
  });
}
