import { LocalReply } from "../http/local-reply.ts";
import type { FilterHooks } from "../registry/filter.ts";
import { nearestName } from "../schema/nearest-name.ts";

const PARTS = ["Headers", "Chunk", "Body", "Trailers"];
const HOOKS = [...PARTS.flatMap((part) => [`onRequest${part}`, `onResponse${part}`]), "onDone"];
const NOT_HOOKS = "create must return an object of hooks";

/** Throws unless `create` gave hooks. A module runs with no type check, and a hook that is missed stops no request. */
export function checkHooks(created: unknown): FilterHooks {
  if (created instanceof Promise) {
    created.catch(() => {});
    throw new TypeError(`${NOT_HOOKS}, and cannot be async`);
  }
  if (created instanceof LocalReply) throw new TypeError(`${NOT_HOOKS}: return reply() from a hook`);
  if (typeof created !== "object" || created === null) throw new TypeError(NOT_HOOKS);
  const prototype: unknown = Object.getPrototypeOf(created);
  if (prototype === Object.prototype || prototype === null) checkLiteral(created);
  else checkInstance(created);
  for (const name of HOOKS) {
    const hook: unknown = Reflect.get(created, name);
    if (hook !== undefined && hook !== null && typeof hook !== "function")
      throw new TypeError(`${name} must be a function`);
  }
  const { bufferLimit = 0 }: FilterHooks = created;
  if (typeof bufferLimit !== "number" || !(bufferLimit >= 0))
    throw new TypeError("bufferLimit must be a number of bytes");
  return created;
}

function checkLiteral(hooks: object): void {
  let other: string | undefined;
  for (const key in hooks) {
    if (HOOKS.includes(key) || key === "bufferLimit") continue;
    const meant = hookMeantBy(key, hooks) ?? hookMeantBy(key, hooks, `on${key}`);
    if (meant !== undefined || key.startsWith("on")) throw notAHook(key, meant);
    other ??= key;
  }
  if (other !== undefined && !hasHook(hooks)) throw new TypeError(`what create returned has no hook, only "${other}"`);
}

/** A class may have methods of its own, so only a near miss is refused. */
function checkInstance(hooks: object): void {
  // An array, a Response or another of the platform's own objects.
  if (!hasHook(hooks) && Object.prototype.toString.call(hooks) !== "[object Object]") throw new TypeError(NOT_HOOKS);
  let holder: object | null = hooks;
  for (; holder !== null && holder !== Object.prototype; holder = Object.getPrototypeOf(holder)) {
    for (const key of Object.getOwnPropertyNames(holder)) {
      const meant = HOOKS.includes(key) ? undefined : hookMeantBy(key, hooks);
      if (meant !== undefined) throw notAHook(key, meant);
    }
  }
}

/** The missing hook that a method looks like a misspelling of. */
function hookMeantBy(key: string, hooks: object, spelling = key): string | undefined {
  if (!/^on/i.test(spelling) || typeof Reflect.get(hooks, key) !== "function") return undefined;
  const hook = nearestHook(spelling);
  return hook === undefined || hook in hooks ? undefined : hook;
}

function nearestHook(name: string): string | undefined {
  const [, start, rest = ""] = /^(onRequest|onResponse)([A-Z].*)?$/.exec(name) ?? [];
  if (start === undefined) return nearestName(name, HOOKS);
  // The long start that they share would make `onResponseError` near to `onResponseBody`.
  const part = nearestName(rest, PARTS) ?? PARTS.find((whole) => whole.startsWith(rest));
  return part && start + part;
}

function hasHook(hooks: object): boolean {
  return HOOKS.some((hook) => hook in hooks);
}

function notAHook(key: string, meant: string | undefined): TypeError {
  return new TypeError(`${key} is not a hook${meant === undefined ? "" : `; did you mean ${meant}?`}`);
}
