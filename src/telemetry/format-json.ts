import { toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Json, JsonObject } from "../schema/message.ts";
import type { FormatScope } from "./format-operators.ts";
import { parseFormat } from "./format-string.ts";

/** Gives JSON as wire text, or nothing when the value is missing. */
type Writer = (scope: FormatScope) => string | undefined;

/** Compiles Envoy's `json_format`: one line, with sorted keys, whose strings are format strings. */
export function parseJsonFormat(
  template: JsonObject,
  at: FieldPath,
  omitEmpty: boolean,
  forLog = false,
): (scope: FormatScope) => string {
  const write = parseValue(template, at, omitEmpty, forLog);
  return (scope) => `${write(scope) ?? "{}"}\n`;
}

function parseValue(template: Json, at: FieldPath, omitEmpty: boolean, forLog: boolean): Writer {
  if (template === null) return () => undefined;
  if (typeof template === "string")
    return parseFormat(template, at, { missing: omitEmpty ? "" : "-", forLog, inJson: true }).renderJson;
  if (typeof template !== "object") return () => String(template);
  const absent = omitEmpty ? undefined : "null";
  if (Array.isArray(template)) {
    const items = template.map((item: Json, index) => parseValue(item, at.index(index), omitEmpty, forLog));
    return (scope) => `[${items.flatMap((write) => write(scope) ?? absent ?? []).join(",")}]`;
  }
  const members = Object.entries(template)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(
      ([key, value]) => [toWireText(JSON.stringify(key)), parseValue(value, at.key(key), omitEmpty, forLog)] as const,
    );
  return (scope) => {
    const written = members.flatMap(([key, write]) => {
      const value = write(scope) ?? absent;
      return value === undefined ? [] : `${key}:${value}`;
    });
    return written.length === 0 && omitEmpty ? undefined : `{${written.join(",")}}`;
  };
}
