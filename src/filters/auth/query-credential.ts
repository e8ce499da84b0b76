import { percentDecode, splitQuery } from "../../match/query.ts";
import { withSortedQuery } from "../sorted-query.ts";

/** Removes the parameter under every spelling of its name. */
export function withoutParameter(path: string, name: string): string {
  const kept = splitQuery(path).filter(([key]) => percentDecode(key) !== name);
  return withSortedQuery(path, kept);
}

/** The decoded value of the first parameter with this decoded name. */
export function findDecodedParameter(path: string, name: string): string | undefined {
  const found = splitQuery(path).find(([key]) => percentDecode(key) === name);
  return found && percentDecode(found[1]);
}
