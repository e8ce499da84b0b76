import { toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type FormatScope, OPERATORS, type Reader } from "./format-operators.ts";

export interface FormatOptions {
  /** Stands for a missing value: nothing in a header, a dash in a log. */
  readonly missing?: "" | "-";
}

export interface Format {
  /** The result, when the format has no operators. */
  readonly literal: string | undefined;
  /** Gives wire text, which may hold any byte. */
  render(scope: FormatScope): string;
}

/** Compiles one of Envoy's `%OPERATOR(argument):length%` format strings. Errors quote no literal text. */
export function parseFormat(text: string, at: FieldPath, { missing = "" }: FormatOptions = {}): Format {
  const token = /([^%]+)|%%|%([A-Z0-9_]+)(?:\((.*?)\))?(?::(\d+))?%/y;
  const parts: (string | Reader)[] = [];
  let literal = "";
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
    parts.push(parseOperator(name, argument, length, at));
  }
  if (parts.length === 0) return { literal, render: () => literal };
  return {
    literal: undefined,
    render(scope) {
      let result = "";
      for (const part of parts) result += typeof part === "string" ? part : (part(scope) ?? missing);
      return result + literal;
    },
  };
}

function parseOperator(name: string, argument: string, length: string | undefined, at: FieldPath): Reader {
  const operator = OPERATORS.get(name);
  if (operator === undefined) throw at.unsupported(`the format operator %${name}%`);
  if (operator.argument === "none" && argument !== "") throw at.unsupported(`an argument to %${name}%`);
  if (operator.argument === "required" && argument === "") throw at.error(`%${name}% needs an argument`);
  const read = operator.compile(argument, at);
  if (length === undefined) return read;
  if (!operator.truncates) throw at.error(`%${name}% takes no length`);
  const longest = Number(length);
  return (scope) => read(scope)?.slice(0, longest);
}
