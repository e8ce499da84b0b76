import type { Json } from "./message.ts";

/** Keys that lead from the root of a JSON config to a secret. A path goes through lists, and `*` is any key. */
export type SecretPath = readonly string[];

type Leaf = boolean | number | string;

/** A copy in which each value at or beneath one of the paths is replaced. */
export function replaceSecrets(json: Json, paths: readonly SecretPath[], replace: (secret: Leaf) => Json): Json {
  if (json === null || paths.length === 0) return json;
  const secret = paths.some((path) => path.length === 0);
  if (typeof json !== "object") return secret ? replace(json) : json;
  if (Array.isArray(json)) return json.map((item) => replaceSecrets(item, paths, replace));
  const beneath = (key: string): readonly SecretPath[] =>
    secret ? paths : paths.filter(([first]) => first === key || first === "*").map((path) => path.slice(1));
  return Object.fromEntries(
    Object.entries(json).map(([key, item]) => [key, replaceSecrets(item, beneath(key), replace)]),
  );
}

export function secretsIn(json: Json, paths: readonly SecretPath[]): Leaf[] {
  const secrets: Leaf[] = [];
  replaceSecrets(json, paths, (secret) => secrets.push(secret));
  return secrets;
}
