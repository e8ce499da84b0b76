import { parse } from "@bufbuild/cel";
import { ExprSchema } from "@bufbuild/cel-spec/cel/expr/syntax_pb.js";
import { toJson } from "@bufbuild/protobuf";

/** The syntax tree that a control plane would send for this text. */
export const expr = (text) => toJson(ExprSchema, parse(text).expr);
