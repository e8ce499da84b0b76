import type { Headers } from "./scenario.ts";

export function toPairs(headers: Headers = []): [string, string][] {
  if (Array.isArray(headers)) return headers;
  return Object.entries(headers).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
}

export const hasHeader = (pairs, name) => pairs.some(([other]) => other.toLowerCase() === name);

/** The form that is compared: each name as it was spelled, with its value or its values in order. */
export function groupHeaders(pairs) {
  const groups = new Map();
  for (const [name, value] of pairs) groups.set(name, groups.has(name) ? [groups.get(name), value].flat() : value);
  return Object.fromEntries(groups);
}

/** The same from Node's `rawHeaders`. */
export function groupRawHeaders(flat) {
  return groupHeaders(flat.flatMap((name, i) => (i % 2 === 0 ? [[name, flat[i + 1]]] : [])));
}
