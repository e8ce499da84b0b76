import { withoutQuery } from "../../http/head.ts";
import { percentDecode, splitQuery } from "../../match/query.ts";

/** Removes the parameter under every spelling of its name. The rest are sorted by name, as in Envoy. */
export function withoutParameter(path: string, name: string): string {
  const kept = splitQuery(path).filter(([key]) => percentDecode(key) !== name);
  if (kept.length === 0) return withoutQuery(path);
  kept.sort(([a], [b]) => Number(a > b) - Number(a < b));
  return `${withoutQuery(path)}?${kept.map(([key, value]) => `${key}=${value}`).join("&")}`;
}

/** The decoded value of the first parameter with this decoded name. */
export function findDecodedParameter(path: string, name: string): string | undefined {
  const found = splitQuery(path).find(([key]) => percentDecode(key) === name);
  return found && percentDecode(found[1]);
}
