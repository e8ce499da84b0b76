import { toWireText } from "../match/wire-text.ts";
import { ConfigError } from "../schema/config-error.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { escapeLogText } from "./format-escape.ts";
import { LOG_OPERATORS } from "./format-log.ts";
import { type FormatScope, OPERATORS, type Operator, type Reader } from "./format-operators.ts";

export interface FormatOptions {
  /** Stands for a missing value: nothing in a header, a dash in a log. */
  readonly missing?: "" | "-";
  /** Adds the operators of access logs, escapes control characters, and makes an operator that we lack inert. */
  readonly forLog?: boolean;
  /** The rendered text goes into a JSON string, which does its own escaping. */
  readonly inJson?: boolean;
  /** What looks like an operator may be a part of the secret, so errors do not name it. */
  readonly secret?: boolean;
}

export interface Format {
  /** The result, when the format has no operators. */
  readonly literal: string | undefined;
  /** Gives wire text, which may hold any byte. */
  render(scope: FormatScope): string;
  /** Gives a JSON value. An operator that stands alone keeps its type, and gives nothing when it has no value. */
  renderJson(scope: FormatScope): string | undefined;
}

/** Compiles one of Envoy's `%OPERATOR(argument):length%` format strings. Errors quote no literal text. */
export function parseFormat(text: string, at: FieldPath, options: FormatOptions = {}): Format {
  const { missing = "", forLog = false, inJson = false, secret = false } = options;
  const token = /([^%]+)|%%|%([A-Z0-9_]+)(?:\((.*?)\))?(?::(\d+))?%/y;
  const parts: (string | Reader)[] = [];
  let literal = "";
  let numeric = false;
  let structured: Reader | undefined;
  while (token.lastIndex < text.length) {
    const position = token.lastIndex + 1;
    const match = token.exec(text);
    if (match === null) throw at.error(`the % at character ${position} starts no operator; write %% for a literal %`);
    const [, plain = "%", name, argument = "", length] = match;
    if (name === undefined) {
      literal += toWireText(plain);
      continue;
    }
    if (literal !== "") parts.push(literal);
    literal = "";
    const operator = OPERATORS.get(name) ?? (forLog ? LOG_OPERATORS.get(name) : undefined);
    try {
      const read = parseOperator(name, operator, argument, length, at);
      numeric = operator?.numeric ?? false;
      structured = inJson && length === undefined ? operator?.compileJson?.(argument, at) : undefined;
      parts.push(forLog && !inJson && !numeric ? escaping(read) : read);
    } catch (error) {
      if (secret) throw at.error(`the % at character ${position} starts no usable operator; write %% for a literal %`);
      if (!forLog || !(error instanceof ConfigError)) throw error;
      at.inert(`logged as a missing value: ${error.problem}`);
      parts.push(() => undefined);
    }
  }
  if (parts.length === 0) return { literal, render: () => literal, renderJson: () => JSON.stringify(literal) };
  const render = (scope: FormatScope): string => {
    let result = "";
    for (const part of parts) result += typeof part === "string" ? part : (part(scope) ?? missing);
    return result + literal;
  };
  const alone = parts.length === 1 && literal === "" ? parts[0] : undefined;
  return {
    literal: undefined,
    render,
    renderJson(scope) {
      if (typeof alone !== "function") return JSON.stringify(render(scope));
      if (structured !== undefined) return structured(scope);
      const value = alone(scope);
      if (numeric) return value || undefined;
      return value === undefined ? undefined : JSON.stringify(value);
    },
  };
}

function escaping(read: Reader): Reader {
  return (scope) => {
    const value = read(scope);
    return value && escapeLogText(value);
  };
}

function parseOperator(
  name: string,
  operator: Operator | undefined,
  argument: string,
  length: string | undefined,
  at: FieldPath,
): Reader {
  if (operator === undefined) throw at.unsupported(`the format operator %${name}%`);
  if (operator.argument === "none" && argument !== "") throw at.unsupported(`an argument to %${name}%`);
  if (operator.argument === "required" && argument === "") throw at.error(`%${name}% needs an argument`);
  const read = operator.compile(argument, at);
  if (length === undefined) return read;
  if (!operator.truncates) throw at.error(`%${name}% takes no length`);
  const longest = Number(length);
  return (scope) => read(scope)?.slice(0, longest);
}
