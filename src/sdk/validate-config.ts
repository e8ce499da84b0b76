import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { FieldPath } from "../schema/field-path.ts";
import type { Json, JsonObject } from "../schema/message.ts";
import { type SecretPath, secretsIn } from "../schema/secret-paths.ts";
import { messageOf } from "../telemetry/logger.ts";

const WITHHELD = "is not valid (the reason is withheld, as it may quote a sensitive field)";

/** Gives the validator's output, or throws its first issue at that issue's field. */
export function validateConfig(
  validator: StandardSchemaV1,
  json: JsonObject,
  secrets: readonly SecretPath[],
  at: FieldPath,
): unknown {
  let result: ReturnType<StandardSchemaV1["~standard"]["validate"]>;
  try {
    result = validator["~standard"].validate(structuredClone(json));
  } catch (error) {
    throw at.error(secretsIn(json, secrets).length > 0 ? WITHHELD : `the validator threw: ${messageOf(error)}`);
  }
  if (result instanceof Promise) {
    result.catch(() => {});
    throw at.error("the filter's validator is asynchronous, or threw; a check that must wait belongs in setup");
  }
  if (result.issues === undefined) return result.value;
  const { message = "is not valid", path = [] } = result.issues[0] ?? {};
  const keys = path.map((segment) => (typeof segment === "object" ? segment.key : segment));
  const here = keys.reduce(descend, at);
  throw here.error(mayQuoteSecret(message, keys, json, secrets) ? WITHHELD : message);
}

function descend(at: FieldPath, key: PropertyKey): FieldPath {
  if (typeof key === "number") return at.index(key);
  return /^\w+$/.test(String(key)) ? at.field(String(key)) : at.key(String(key));
}

/** Some validators print what they were given, perhaps cut short, so an issue with a secret is never passed on. */
function mayQuoteSecret(
  message: string,
  keys: PropertyKey[],
  json: JsonObject,
  secrets: readonly SecretPath[],
): boolean {
  const names = keys.filter((key) => typeof key !== "number");
  const isSecret = secrets.some((path) =>
    path.every((key, i) => key === names[i] || (key === "*" && i < names.length)),
  );
  if (isSecret) return keys.reduce<Json | undefined>((value, key) => Object(value)[key], json) !== undefined;
  return secretsIn(json, secrets).some((secret) => secret !== "" && message.includes(String(secret)));
}
