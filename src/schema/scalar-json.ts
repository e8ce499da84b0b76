import type { EnumDescriptor } from "./descriptor.ts";
import type { FieldPath } from "./field-path.ts";
import type { Json } from "./message.ts";
import { nearestName } from "./nearest-name.ts";
import { SCALARS, type ScalarKind } from "./scalars.ts";

const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;
const MAX_LISTED_NAMES = 12;

/** Says what sort of value was found without quoting it, as it may be secret. */
export function expected(what: string, json: unknown): string {
  if (json === null || json === undefined) return `must be ${what}, not null`;
  if (Array.isArray(json)) return `must be ${what}, not a list`;
  return `must be ${what}, not ${typeof json === "object" ? "an object" : `a ${typeof json}`}`;
}

export function scalarFromJson(kind: ScalarKind, json: unknown, at: FieldPath): unknown {
  const { range, zero } = SCALARS[kind];
  if (range) {
    const whole = integerOf(json);
    if (whole === undefined || whole < range[0] || whole > range[1]) {
      throw at.error(`must be a whole number from ${range[0]} to ${range[1]}`);
    }
    return typeof zero === "bigint" ? whole : Number(whole);
  }
  switch (kind) {
    case "string":
      if (typeof json !== "string") throw at.error(expected("a string", json));
      return json;
    case "bool":
      if (typeof json === "boolean") return json;
      if (typeof json === "string" && /^(true|t|yes|y|1)$/i.test(json)) return true;
      if (typeof json === "string" && /^(false|f|no|n|0)$/i.test(json)) return false;
      throw at.error(expected("true or false", json));
    case "bytes":
      if (typeof json !== "string" || !isBase64(json)) throw at.error("must be base64 text");
      return new Uint8Array(Buffer.from(json, "base64"));
    default:
      return floatFromJson(kind, json, at);
  }
}

function isBase64(text: string): boolean {
  const digits = text.replace(/={1,2}$/, "");
  return !/[^\w+/-]/.test(digits) && digits.length % 4 !== 1;
}

function integerOf(json: unknown): bigint | undefined {
  if (typeof json === "string" && /^[+-]?\d{1,20}$/.test(json)) return BigInt(json);
  const number = typeof json === "string" && DECIMAL.test(json) ? Number(json) : json;
  return Number.isInteger(number) ? BigInt(number as number) : undefined;
}

function floatFromJson(kind: ScalarKind, json: unknown, at: FieldPath): number {
  if (json === "NaN" || json === "Infinity" || json === "-Infinity") return Number(json);
  const number = typeof json === "string" && DECIMAL.test(json) ? Number(json) : json;
  if (typeof number !== "number") throw at.error(expected("a number", json));
  const rounded = kind === "float" ? Math.fround(number) : number;
  if (!Number.isFinite(rounded)) throw at.error(`is too large for a ${kind}`);
  return rounded;
}

export function enumFromJson(type: EnumDescriptor, json: unknown, at: FieldPath): string | number {
  const named = typeof json === "string" ? (type.numbers.get(json) ?? numberIgnoringCase(type, json)) : undefined;
  if (named !== undefined || integerOf(json) !== undefined) {
    const number = named ?? (scalarFromJson("int32", json, at) as number);
    return type.names.get(number) ?? number;
  }
  const names = [...type.numbers.keys()];
  const nearest = typeof json === "string" ? nearestName(json, names) : undefined;
  if (nearest) throw at.error(`unknown value "${json}"; did you mean "${nearest}"?`);
  const listed = names.slice(0, MAX_LISTED_NAMES).join(", ");
  throw at.error(`must be one of ${listed}${names.length > MAX_LISTED_NAMES ? ", ..." : ""}`);
}

function numberIgnoringCase(type: EnumDescriptor, text: string): number | undefined {
  const wanted = text.toUpperCase();
  for (const [name, number] of type.numbers) if (name.toUpperCase() === wanted) return number;
  return undefined;
}

export function scalarToJson(kind: ScalarKind, value: unknown): Json {
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64");
  if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))) return String(value);
  return kind === "float" ? shortestFloat(value as number) : (value as Json);
}

/** 0.1 as a float would otherwise print as 0.10000000149011612. */
function shortestFloat(value: number): number {
  for (let digits = 6; digits <= 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Object.is(Math.fround(short), value)) return short;
  }
  return value;
}
