import { describe, expect, it } from "vitest";
import { FieldPath } from "../../src/schema/field-path.ts";
import { Schema } from "../../src/schema/schema.ts";
import { Support } from "../../src/schema/support.ts";
import { TypeTable } from "../../src/schema/type-table.ts";

function problemWith(body, json) {
  const schema = new Schema();
  schema.addProto(`syntax = "proto3"; package test; enum E { A = 0; B = 1; } message M { ${body} }`);
  const at = FieldPath.root({ schema, support: new Support([]), resource: { kind: "M", name: "" } });
  const message = schema.fromJson("test.M", json);
  try {
    at.check("test.M", message);
  } catch (error) {
    return error.message;
  }
}

describe("validation rules", () => {
  it.each([
    ["string", "string.min_len = 1", "a", undefined, "must not be empty"],
    ["string", "string.max_len = 1", "😀", "ab", "must have at most 1 character"],
    ["string", "string.max_bytes = 2", "é", "éa", "must have at most 2 bytes"],
    ["string", 'string = {prefix: "%" ignore_empty: true}', "", "a", 'must start with "%"'],
    ["string", 'string.suffix = "%"', "a%", "a", 'must end with "%"'],
    ["string", 'string = {in: ["a", "b"]}', "b", "c", "must be one of a, b"],
    ["string", 'string.pattern = "^a+$"', "aa", "ab", "must match ^a+$"],
    ["string", "string.well_known_regex = HTTP_HEADER_NAME", ":a-b", "a b", "must be a valid HTTP header name"],
    ["string", "string.well_known_regex = HTTP_HEADER_VALUE", "é\t", "\x7f", "must be a valid HTTP header value"],
    [
      "string",
      "string = {well_known_regex: HTTP_HEADER_NAME strict: false}",
      "a b",
      "\n",
      "must not contain NUL, CR or LF",
    ],
    ["bytes", "bytes.max_len = 1", "YQ==", "YWE=", "must have at most 1 byte"],
    ["bool", "bool.const = true", true, false, "must be true"],
    ["uint32", "uint32 = {gte: 200 lt: 600}", 200, 600, "must be at least 200 and less than 600"],
    ["int32", "int32 = {gt: 10 lt: 5}", 4, 7, "must be greater than 10 or less than 5"],
    ["uint32", "uint32 = {gte: 5 ignore_empty: true}", 0, 4, "must be at least 5"],
    ["uint64", "uint64.lte = 9", "9", "10", "must be at most 9"],
    ["double", "double.gte = 0", 0, "NaN", "must be at least 0"],
    ["float", "float.lte = 0.1", 0.1, 0.11, "must be at most 0.1"],
    ["E", "enum = {not_in: [0]}", "B", undefined, "must not be A"],
    ["E", "enum.defined_only = true", 1, 7, "7 is not a value of test.E"],
    ["google.protobuf.UInt32Value", "uint32.gt = 0", undefined, 0, "must be greater than 0"],
    ["google.protobuf.BoolValue", "message.required = true", false, undefined, "is required"],
    ["google.protobuf.Any", "any.required = true", {}, undefined, "is required"],
    ["google.protobuf.Duration", "duration = {required: true}", "0s", undefined, "is required"],
    ["google.protobuf.Duration", "duration = {gt: {}}", "0.000000001s", "0s", "must be greater than 0s"],
    ["google.protobuf.Duration", "duration = {lte: {seconds: 5}}", "5s", "-1s", "must not be negative"],
    ["repeated string", "repeated.min_items = 1", ["a"], [], "must not be empty"],
    ["repeated string", "repeated.max_items = 1", ["a"], ["a", "b"], "must have at most 1 item"],
    ["repeated string", "repeated.unique = true", ["a", "b"], ["a", "a"], "must not repeat an item"],
    ["map<string, string>", "map.min_pairs = 1", { a: "" }, {}, "must not be empty"],
  ])("%s with %s", (type, rule, good, bad, problem) => {
    const body = `${type} f = 1 [(validate.rules).${rule}];`;
    expect(problemWith(body, { f: good })).toBeUndefined();
    expect(problemWith(body, { f: bad })).toBe(`M: f: ${problem}`);
  });

  it("names the item, key or value at fault", () => {
    const nonEmpty = "{string: {min_len: 1}}";
    const list = `repeated string f = 1 [(validate.rules).repeated = {items: ${nonEmpty}}];`;
    const map = `map<string, string> f = 1 [(validate.rules).map = {keys: ${nonEmpty} values: ${nonEmpty}}];`;
    expect(problemWith(list, { f: ["a", ""] })).toBe("M: f[1]: must not be empty");
    expect(problemWith(map, { f: { "": "a" } })).toBe('M: f[""]: the key must not be empty');
    expect(problemWith(map, { f: { a: "" } })).toBe('M: f["a"]: must not be empty');
  });

  it("requires a oneof, and checks only the member that is set", () => {
    const body = `oneof o { option (validate.required) = true;
      string a = 1 [(validate.rules).string.min_len = 1]; bool b = 2; }`;
    expect(problemWith(body, {})).toBe("M: one of a, b is required");
    expect(problemWith(body, { a: "" })).toBe("M: a: must not be empty");
    expect(problemWith(body, { b: false })).toBeUndefined();
  });

  it("descends into messages unless told to skip", () => {
    const field = "envoy.config.core.v3.HeaderValue f = 1";
    expect(problemWith(`${field};`, { f: {} })).toBe("M: f.key: must not be empty");
    expect(problemWith(`${field} [(validate.rules).message.skip = true];`, { f: {} })).toBeUndefined();
  });
});

describe("the type table", () => {
  it("links every shipped type, so that no rule or reference is beyond it", () => {
    const types = new TypeTable();
    const names = types.messageNames();
    const referenced = names.flatMap((name) => types.get(name).fields.filter(({ kind }) => kind === "message"));
    expect(referenced.filter(({ typeName }) => !types.find(typeName))).toEqual([]);
    expect(names).toEqual(
      expect.arrayContaining(["envoy.admin.v3.ConfigDump", "stats.PluginConfig", "nuncio.filters.v1.AttemptHeaders"]),
    );
  });

  it.each(["envoy.api.v2.Cluster", "__proto__", "../../package", "envoy.config.route.v3", ""])("lacks %j", (name) => {
    expect(new Schema().has(name)).toBe(false);
  });

  it.each([
    ["message B { Missing m = 1; }", "test.B.m: unknown type Missing"],
    ["message B { string s = 1 [(validate.rules).string.email = true]; }", "string.email is not implemented"],
    ["message B { string constructor = 1; }", 'cannot be named "constructor"'],
  ])("adds nothing from a faulty proto: %s", (text, problem) => {
    const schema = new Schema();
    expect(() => schema.addProto(`syntax = "proto3"; package test; message A {} ${text}`)).toThrow(problem);
    expect(schema.has("test.A")).toBe(false);
  });

  it("refuses to redefine a type, and keeps schemas apart", () => {
    const schema = new Schema();
    schema.addProto('syntax = "proto3"; package test; message A {}');
    expect([schema.has("test.A"), new Schema().has("test.A")]).toEqual([true, false]);
    expect(() => schema.addProto('syntax = "proto3"; package envoy.type.v3; message Percent {}')).toThrow("already");
  });
});
