import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import type { Test } from "../facts.ts";
import type { CelOptions } from "./compile.ts";

const EXPR = "google.api.expr.v1alpha1.Expr";
const SOURCE_INFO = "it only places the expression in its source text";
const CHECKER_OUTPUT = "names and types are resolved from the expression itself";

/** The two packages of CEL messages have the same fields and the same wire form. */
const syntaxSupport = (cel: "google.api.expr.v1alpha1" | "cel.expr"): SupportTable => ({
  [`${cel}.ParsedExpr`]: { implemented: ["expr"], inert: { source_info: SOURCE_INFO } },
  [`${cel}.CheckedExpr`]: {
    implemented: ["expr"],
    inert: {
      source_info: SOURCE_INFO,
      reference_map: CHECKER_OUTPUT,
      type_map: CHECKER_OUTPUT,
      expr_version: CHECKER_OUTPUT,
    },
  },
  [`${cel}.Expr`]: {
    implemented: ["id", "const_expr", "ident_expr", "select_expr", "call_expr", "list_expr", "struct_expr"],
  },
  [`${cel}.Constant`]: {
    implemented: [
      "null_value",
      "bool_value",
      "int64_value",
      "uint64_value",
      "double_value",
      "string_value",
      "bytes_value",
    ],
  },
  [`${cel}.Expr.Ident`]: { implemented: ["name"] },
  [`${cel}.Expr.Select`]: { implemented: ["operand", "field", "test_only"] },
  [`${cel}.Expr.Call`]: { implemented: ["target", "function", "args"] },
  [`${cel}.Expr.CreateList`]: { implemented: ["elements"] },
  [`${cel}.Expr.CreateStruct`]: { implemented: ["entries"] },
  [`${cel}.Expr.CreateStruct.Entry`]: { implemented: ["id", "map_key", "value"] },
});

export const celSupport: SupportTable = {
  ...syntaxSupport("google.api.expr.v1alpha1"),
  ...syntaxSupport("cel.expr"),
  "xds.type.v3.CelExpression": {
    implemented: ["parsed_expr", "checked_expr", "cel_expr_parsed", "cel_expr_checked", "cel_expr_string"],
  },
  "envoy.config.core.v3.CelExpressionConfig": { implemented: ["enable_string_conversion", "enable_string_concat"] },
};

/** The test works once the resource at `at` has been accepted. */
export function parseCelCondition(expr: Message<typeof EXPR>, at: FieldPath, options: CelOptions = {}): Test {
  return load(at.schema.encode(EXPR, expr), at, options);
}

export function parseCelExpression(proto: Message<"xds.type.v3.CelExpression">, at: FieldPath): Test {
  const tree = proto.cel_expr_checked ?? proto.cel_expr_parsed ?? proto.checked_expr ?? proto.parsed_expr;
  if (tree !== undefined) return parseCelCondition(tree.expr ?? {}, at);
  if (proto.cel_expr_string === undefined) throw at.error("needs an expression");
  return load(proto.cel_expr_string, at.field("cel_expr_string"), {});
}

function load(source: string | Uint8Array, at: FieldPath, options: CelOptions): Test {
  let loaded: Test = () => {
    throw new Error("a CEL expression is used before it has loaded");
  };
  at.waitFor(
    import("./compile.ts").then(({ compileCel }) => {
      loaded = compileCel(source, at, options);
    }),
  );
  return (facts) => loaded(facts);
}
