import { withoutQuery } from "../http/head.ts";

/** The path with these parameters as its query, sorted by name as Envoy does when it edits one. */
export function withSortedQuery(
  path: string,
  parameters: readonly (readonly [name: string, value: string])[],
  encode: (query: string) => string = (query) => query,
): string {
  if (parameters.length === 0) return withoutQuery(path);
  const sorted = parameters.toSorted(([a], [b]) => Number(a > b) - Number(a < b));
  return `${withoutQuery(path)}?${encode(sorted.map(([name, value]) => `${name}=${value}`).join("&"))}`;
}
