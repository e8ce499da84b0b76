// Node runs these hooks in a thread of their own, once a filter module is asked for.
import { readFile } from "node:fs/promises";
import type { LoadHook, ResolveHook } from "node:module";
import { extname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { transform } from "sucrase";

const OWN_CODE = new URL("..", import.meta.url).href;
const ENTRY_POINTS = new Map([
  ["nuncio", `${OWN_CODE}index${extname(import.meta.url)}`],
  ["nuncio/testing", `${OWN_CODE}testing${extname(import.meta.url)}`],
]);
const FROM_WORKING_DIRECTORY = "nuncio-filter:";
const MODULE_SYNTAX = /^[ \t]*(?:import[ {"'*]|export[ {*])/m;

export const resolve: ResolveHook = async (specifier, context, next) => {
  const own = ENTRY_POINTS.get(specifier);
  if (own !== undefined) return next(own, context);
  if (specifier.startsWith(FROM_WORKING_DIRECTORY)) {
    const parentURL = pathToFileURL(`${process.cwd()}/`).href;
    return next(specifier.slice(FROM_WORKING_DIRECTORY.length), { ...context, parentURL });
  }
  try {
    return await next(specifier, context);
  } catch (error) {
    if (!specifier.startsWith(".") || !/\.m?ts$/.test(context.parentURL ?? "")) throw error;
    // TypeScript spells an import of x.ts as "./x.js" or "./x" too.
    const source = specifier.replace(/(?:\.(m?)js)?$/, ".$1ts");
    return (async () => next(source, context))().catch(() => Promise.reject(error));
  }
};

export const load: LoadHook = async (url, context, next) => {
  if (!url.startsWith("file:") || url.startsWith(OWN_CODE)) return next(url, context);
  const path = fileURLToPath(url);
  const typed = /\.m?ts$/.test(path);
  if (!typed && (!/\.m?js$/.test(path) || url.includes("/node_modules/"))) return next(url, context);
  const text = await readFile(path, "utf8");
  if (!typed && !MODULE_SYNTAX.test(text)) return next(url, context);
  // JavaScript is parsed here too, because Node's own syntax errors do not say where.
  const stripped = withoutTypes(text, path);
  return { format: "module", source: typed ? stripped : text, shortCircuit: true };
};

/** Every line keeps its number, so stack traces need no source map. */
function withoutTypes(text: string, path: string): string {
  try {
    return transform(text, { transforms: ["typescript"], disableESTransforms: true }).code;
  } catch (error) {
    const { message, loc } = error as Error & { loc?: { line: number } };
    throw new SyntaxError(`${path}${loc ? `:${loc.line}` : ""}: ${message.replace(/ \(\d+:\d+\)$/, "")}`);
  }
}
