import {
  type CelFunc,
  type CelInput,
  CelScalar,
  celEnv,
  celFunc,
  celMethod,
  listType,
  parse,
  plan,
} from "@bufbuild/cel";
import { type Expr, type Expr_Call, ExprSchema } from "@bufbuild/cel-spec/cel/expr/syntax_pb.js";
import { fromBinary } from "@bufbuild/protobuf";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { Test } from "../facts.ts";
import { compileSearch } from "../regex.ts";
import { ATTRIBUTES, type Attribute } from "./attributes.ts";

export type CelOptions = Message<"envoy.config.core.v3.CelExpressionConfig">;

const { BOOL, BYTES, DYN, STRING } = CelScalar;

/** Keeps evaluation well within the stack. */
const MAX_DEPTH = 200;
const TOO_DEEP = `is nested more than ${MAX_DEPTH} deep`;
/** The limit of CEL's own parsers. */
const MAX_TEXT_LENGTH = 100_000;

/** Operators that the library evaluates itself, and does not list among its functions. */
const SPECIAL_FORMS: readonly string[] = ["_&&_", "_||_", "_?_:_", "_[_]"];

/** As in Envoy, an expression holds only if its value is true: one that ends in an error does not. */
export function compileCel(source: string | Uint8Array, at: FieldPath, options: CelOptions): Test {
  const expr = read(source, at);
  const needs = new Needs(at);
  needs.visit(expr);
  const { patterns, functions } = needs;
  const env = celEnv({ funcs: [...regexFunctions(patterns), ...disabledOverloads(options)] });
  for (const name of functions) {
    if (name === "string" && !options.enable_string_conversion) {
      throw at.error("calls string(), which needs cel_config.enable_string_conversion");
    }
    if (!SPECIAL_FORMS.includes(name) && !env.funcs.find(name)) throw at.unsupported(`the CEL function ${name}`);
  }
  const evaluate = plan(env, expr);
  const uses = [...needs.attributes].map(([name, attribute]) => ({ names: name.split("."), attribute }));
  return (facts) => {
    const variables: Record<string, CelInput> = Object.create(null);
    for (const { names, attribute } of uses) {
      const [variable = "", field] = names;
      const value = attribute(facts);
      if (field !== undefined) variables[variable] ??= new Map();
      if (value === undefined) continue;
      if (field === undefined) variables[variable] = value;
      else (variables[variable] as Map<string, CelInput>).set(field, value);
    }
    return evaluate(variables) === true;
  };
}

function read(source: string | Uint8Array, at: FieldPath): Expr {
  if (typeof source === "string" && source.length > MAX_TEXT_LENGTH) {
    throw at.error(`is longer than ${MAX_TEXT_LENGTH} characters`);
  }
  try {
    return typeof source === "string" ? parse(source).expr : fromBinary(ExprSchema, source);
  } catch (error) {
    if (error instanceof RangeError && typeof source === "string") throw at.error(TOO_DEEP);
    // The library's message may quote the expression.
    const place = /\d+:\d+/.exec(String(error));
    throw at.error(`is not a valid CEL expression${place ? ` (at ${place[0]})` : ""}`);
  }
}

function regexFunctions(patterns: ReadonlyMap<string, Test<string>>): CelFunc[] {
  const matches = (text: string, pattern: string): boolean => patterns.get(pattern)?.(text) === true;
  return [
    celFunc("matches", [STRING, STRING], BOOL, matches),
    celMethod("matches", STRING, [STRING], BOOL, function (pattern) {
      return matches(this, pattern);
    }),
  ];
}

/** Envoy switches these off, so an expression that reaches one must fail here too. */
function disabledOverloads({ enable_string_concat }: CelOptions): CelFunc[] {
  return [listType(DYN), ...(enable_string_concat ? [] : [STRING, BYTES])].map((type) =>
    celFunc("_+_", [type, type], DYN, () => {
      throw new Error("concatenation is off");
    }),
  );
}

function literalText(expr: Expr | undefined): string | undefined {
  const constant = expr?.exprKind.case === "constExpr" ? expr.exprKind.value.constantKind : undefined;
  return constant?.case === "stringValue" ? constant.value : undefined;
}

/**
 * What an expression uses. Anything that could not be supplied is refused now: as an error at run time it would
 * switch a DENY rule off.
 */
class Needs {
  readonly attributes = new Map<string, Attribute>();
  readonly patterns = new Map<string, Test<string>>();
  readonly functions = new Set<string>();
  private depth = 0;

  constructor(private readonly at: FieldPath) {}

  /** `field` is what the parent node selects from this one. */
  visit(expr: Expr | undefined, field?: string): void {
    if (++this.depth > MAX_DEPTH) throw this.at.error(TOO_DEEP);
    const node = expr?.exprKind;
    switch (node?.case) {
      case "constExpr":
        if (node.value.constantKind.case === undefined) throw this.at.error("has a constant with no value");
        break;
      case "identExpr":
        this.useAttribute(node.value.name, field);
        break;
      case "selectExpr":
        this.visit(node.value.operand, node.value.field);
        break;
      case "callExpr":
        this.visitCall(node.value);
        break;
      case "listExpr":
        for (const element of node.value.elements) this.visit(element);
        break;
      case "structExpr":
        if (node.value.messageName !== "") throw this.at.unsupported("a message literal in CEL");
        for (const { keyKind, value } of node.value.entries) {
          this.visit(keyKind.case === "mapKey" ? keyKind.value : undefined);
          this.visit(value);
        }
        break;
      case "comprehensionExpr":
        throw this.at.unsupported("a CEL comprehension (all, exists, map, filter)");
      default:
        throw this.at.error("has an empty expression");
    }
    this.depth--;
  }

  private visitCall({ function: name, target, args }: Expr_Call): void {
    this.functions.add(name);
    const operands = target === undefined ? args : [target, ...args];
    if (SPECIAL_FORMS.includes(name) && args.length !== (name === "_?_:_" ? 3 : 2)) {
      throw this.at.error(`gives ${name} the wrong number of arguments`);
    }
    const literal = literalText(operands[1]);
    for (const operand of operands) this.visit(operand, name === "_[_]" ? literal : undefined);
    if (name !== "matches") return;
    if (literal === undefined) throw this.at.unsupported("matches() with a pattern that is not a literal");
    this.patterns.set(literal, compileSearch(literal, this.at));
  }

  private useAttribute(variable: string, field: string | undefined): void {
    const name = field === undefined || ATTRIBUTES.has(variable) ? variable : `${variable}.${field}`;
    const attribute = ATTRIBUTES.get(name);
    if (attribute === undefined) throw this.at.unsupported(`the CEL attribute ${name}`);
    this.attributes.set(name, attribute);
  }
}
