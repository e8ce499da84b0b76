import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { readTextFile } from "../schema/config-file.ts";
import type { ProtoText } from "../schema/plug-in-types.ts";

const IMPORT = /^[ \t]*import\s+(?:public\s+)?["']([^"']+)["']/gm;
const IN_THE_SCHEMA = /^(?:envoy|google|udpa|validate|xds)\//;

/** A .proto file, after the files that it imports. Imports that the built-in schema covers are not read. */
export function readProtoFiles(file: string, seen = new Set<string>()): ProtoText[] {
  const path = resolve(file);
  if (seen.has(path)) return [];
  seen.add(path);
  const text = readTextFile(path);
  const imported = Array.from(text.matchAll(IMPORT), ([, name = ""]) => name)
    .filter((name) => !IN_THE_SCHEMA.test(name))
    .flatMap((name) => readProtoFiles(findImport(name, path), seen));
  return [...imported, { path, text }];
}

/** An import is spelled from the root of its tree, which is the importer's folder or one above it. */
function findImport(name: string, importer: string): string {
  for (let folder = dirname(importer); ; folder = dirname(folder)) {
    if (existsSync(resolve(folder, name))) return resolve(folder, name);
    if (folder === dirname(folder)) throw new Error(`${importer}: cannot find the import "${name}"`);
  }
}
