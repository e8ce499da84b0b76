import { existsSync, statSync } from "node:fs";
import { register } from "node:module";
import { extname, isAbsolute } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { DumpPredicate } from "../registry/dump-predicate.ts";
import type { FilterDefinition } from "../registry/filter.ts";
import { messageOf } from "../telemetry/logger.ts";
import { dumpFilterOf } from "./define-dump-filter.ts";
import { optionsOf } from "./define-filter.ts";
import { plugInOf } from "./register-filter.ts";

const OWN_CODE = fileURLToPath(new URL("..", import.meta.url));

/** Runs each module, named as a file or a package, and gives the filters that it exports as its default. */
export async function loadFilters(modules: readonly string[] = []): Promise<(FilterDefinition | DumpPredicate)[]> {
  if (modules.length === 0) return [];
  register(`./module-hooks${extname(import.meta.url)}`, import.meta.url);
  const filters = new Map<unknown, FilterDefinition | DumpPredicate>();
  for (const name of modules) {
    try {
      const exported = [(await import(specifierOf(name))).default].flat();
      if (exported.length === 0 || !exported.every((filter) => optionsOf(filter) ?? dumpFilterOf(filter))) {
        throw new Error("its default export must be the result of defineFilter, or a list of them");
      }
      for (const filter of exported) filters.set(filter, plugInOf(filter));
    } catch (error) {
      throw new Error(`cannot load the filter module ${name}: ${placeOf(error)}${messageOf(error)}`, { cause: error });
    }
  }
  return [...filters.values()];
}

function specifierOf(name: string): string {
  if (existsSync(name) && statSync(name).isFile()) return pathToFileURL(name).href;
  if (name.startsWith(".") || isAbsolute(name) || name.includes(":")) throw new Error("there is no such file");
  return `nuncio-filter:${name}`;
}

/** The innermost line of the user's own code in the error's stack. */
function placeOf(error: unknown): string {
  const stack = error instanceof Error ? (error.stack ?? "").replace(error.message, "") : "";
  for (const [, file = "", line] of stack.matchAll(/(?<=^|[ (])((?:file:\/\/)?\/[^\n:()]+):(\d+)/gm)) {
    const path = file.startsWith("file:") ? fileURLToPath(file) : file;
    if (!path.startsWith(OWN_CODE) && !path.includes("/node_modules/")) return `${path}:${line}: `;
  }
  return "";
}
