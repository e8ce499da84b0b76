import { isDeepStrictEqual } from "node:util";
import { isObject } from "../../schema/json-object.ts";
import type { Json } from "../../schema/message.ts";
import type { FieldChange } from "./history-json.ts";

const MAX_VALUE_LENGTH = 2000;

/** One value in two forms. `raw` is only ever compared: every path and value that is given out comes from `shown`. */
export type Side = Readonly<{ raw: Json | undefined; shown: Json | undefined }>;

export const ABSENT: Side = Object.freeze({ raw: undefined, shown: undefined });

/** Gives undefined wherever the work can be put down for a while. */
type Changes = Generator<FieldChange | undefined, void, void>;

export function* diffJson(before: Side, after: Side, path = ""): Changes {
  const sides = [before.shown, after.shown].filter((shown) => shown !== undefined);
  const opens = sides.length === 2 || path === "" || sides.some((shown) => roomLeft(shown, MAX_VALUE_LENGTH) < 0);
  if (opens && sides.every(isObject)) yield* diffFields(before, after, path);
  else if (opens && sides.every(isList)) yield* diffItems(before, after, path);
  else if (before.shown !== after.shown) yield { path, before: clipped(before.shown), after: clipped(after.shown) };
  else if (!isDeepStrictEqual(before.raw, after.raw)) yield { path, redacted: true };
}

function* diffFields(before: Side, after: Side, path: string): Changes {
  const shown = new Set([...keysOf(before.shown), ...keysOf(after.shown)]);
  for (const key of shown) yield* diffJson(partOf(before, key), partOf(after, key), pathTo(path, key));
  const differsUnseen = (key: string): boolean =>
    !shown.has(key) && !isDeepStrictEqual(memberOf(before.raw, key), memberOf(after.raw, key));
  if (keysOf(before.raw).some(differsUnseen) || keysOf(after.raw).some(differsUnseen)) yield { path, redacted: true };
}

/** Items are matched by name or content, so that one insertion does not show as a change to all that follow. */
function* diffItems(before: Side, after: Side, path: string): Changes {
  const [oldCount, newCount] = [lengthOf(before.shown), lengthOf(after.shown)];
  /** The last comes first. */
  const places = new Map<string, number[]>();
  for (let index = oldCount - 1; index >= 0; index--) {
    const identity = identityOf(partOf(before, index));
    const list = places.get(identity) ?? [];
    list.push(index);
    places.set(identity, list);
    yield;
  }
  let [oldAt, newAt] = [0, 0];
  function* pairUpTo(oldEnd: number, newEnd: number): Changes {
    while (oldAt < oldEnd || newAt < newEnd) {
      const index = newAt < newEnd ? newAt : oldAt;
      const oldItem = oldAt < oldEnd ? partOf(before, oldAt++) : ABSENT;
      const newItem = newAt < newEnd ? partOf(after, newAt++) : ABSENT;
      yield* diffJson(oldItem, newItem, `${path}[${index}]`);
      yield;
    }
  }
  for (let index = 0; index < newCount; index++) {
    const list = places.get(identityOf(partOf(after, index)));
    let match = list?.pop();
    while (match !== undefined && match < oldAt) match = list?.pop();
    yield;
    if (match === undefined) continue;
    yield* pairUpTo(match, index);
    yield* pairUpTo(match + 1, index + 1);
  }
  yield* pairUpTo(oldCount, newCount);
}

function identityOf({ shown }: Side): string {
  return JSON.stringify(memberOf(shown, "name") ?? shown);
}

function partOf({ raw, shown }: Side, key: string | number): Side {
  return { raw: memberOf(raw, key), shown: memberOf(shown, key) };
}

function memberOf(json: Json | undefined, key: string | number): Json | undefined {
  if (typeof key === "number") return isList(json) ? json[key] : undefined;
  return isObject(json) && Object.hasOwn(json, key) ? json[key] : undefined;
}

function pathTo(path: string, key: string): string {
  if (!/^[\w@]+$/.test(key)) return `${path}[${JSON.stringify(key)}]`;
  return path === "" ? key : `${path}.${key}`;
}

/** Negative once the value is about this long in print. It looks no further than that. */
function roomLeft(json: Json, room: number): number {
  if (typeof json !== "object" || json === null) return room - String(json).length - 1;
  let left = room - 2;
  for (const [key, item] of isList(json) ? json.entries() : Object.entries(json)) {
    if (left < 0) break;
    left = roomLeft(item, left - String(key).length);
  }
  return left;
}

function clipped(json: Json | undefined): Json | undefined {
  if (json === undefined || roomLeft(json, MAX_VALUE_LENGTH) >= 0) return json;
  return `${(typeof json === "string" ? json : JSON.stringify(json)).slice(0, MAX_VALUE_LENGTH)}...`;
}

function keysOf(json: Json | undefined): string[] {
  return isObject(json) ? Object.keys(json) : [];
}

function lengthOf(json: Json | undefined): number {
  return isList(json) ? json.length : 0;
}

function isList(json: Json | undefined): json is readonly Json[] {
  return Array.isArray(json);
}
