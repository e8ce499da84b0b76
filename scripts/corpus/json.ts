export type Json = string | number | boolean | null | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

/** A copy with every object replaced, innermost first. `key` is the field that holds the object, or its list. */
export function rewriteObjects(value: Json, rewrite: (object: JsonObject, key: string) => Json, key = ""): Json {
  if (Array.isArray(value)) return value.map((item) => rewriteObjects(item, rewrite, key));
  if (typeof value !== "object" || value === null) return value;
  const entries = Object.entries(value).map(([name, item]) => [name, rewriteObjects(item, rewrite, name)]);
  return rewrite(Object.fromEntries(entries), key);
}
