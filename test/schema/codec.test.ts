import fc from "fast-check";
import protobuf from "protobufjs";
import { describe, expect, it } from "vitest";
import { MalformedMessageError } from "../../src/schema/decode.ts";
import { grpcMethod } from "../../src/schema/grpc-method.ts";
import { toMs, typeNameOf, typeUrlOf } from "../../src/schema/message.ts";
import { Schema } from "../../src/schema/schema.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const STRUCT = "google.protobuf.Struct";
const RUNS = { seed: 1, numRuns: 300 };

const int32 = fc.integer();
const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const int64 = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
const uint64 = fc.bigInt(0n, 2n ** 64n - 1n);
const scalars = {
  int32,
  sint32: int32,
  sfixed32: int32,
  uint32,
  fixed32: uint32,
  int64,
  sint64: int64,
  sfixed64: int64,
  uint64,
  fixed64: uint64,
  float: fc.float({ noNaN: true }),
  double: fc.double({ noNaN: true }),
  bool: fc.boolean(),
  string: fc.string({ unit: "binary", size: "medium" }),
  bytes: fc.uint8Array(),
};
const kinds = Object.keys(scalars);
const PROTO = `syntax = "proto3"; package test;
  message All {
    ${kinds.map((kind, i) => `${kind} one_${kind} = ${i + 1};`).join(" ")}
    ${kinds.map((kind, i) => `repeated ${kind} many_${kind} = ${i + 21};`).join(" ")}
    enum Colour { RED = 0; BLUE = 1; }
    Colour colour = 40;
    repeated Colour colours = 41;
    map<string, All> named = 42;
    map<int32, string> numbered = 43;
    oneof choice { string text = 44; All child = 45; }
    optional uint32 maybe = 46;
  }`;

const schema = new Schema();
schema.addProto(PROTO);
const reference = protobuf.parse(PROTO, { keepCase: true }).root.lookupType("test.All");

const nonDefault = (arbitrary) => arbitrary.filter((value) => Boolean(value) && value.length !== 0);
const flat = fc.record(
  {
    ...Object.fromEntries(kinds.map((kind) => [`one_${kind}`, nonDefault(scalars[kind])])),
    ...Object.fromEntries(kinds.map((kind) => [`many_${kind}`, fc.array(scalars[kind], { minLength: 1 })])),
    colour: fc.constant("BLUE"),
    colours: fc.array(fc.constantFrom("RED", "BLUE"), { minLength: 1 }),
    numbered: fc.tuple(int32, fc.string()).map(([key, value]) => new Map([[String(key), value]])),
    maybe: fc.nat(2),
  },
  { requiredKeys: [] },
);
const message = fc.tuple(flat, flat, fc.constantFrom("text", "child", "named")).map(([outer, inner, name]) => ({
  ...outer,
  [name]: { text: "", child: inner, named: new Map([["k", inner]]) }[name],
}));

function forReference(value) {
  if (typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value instanceof Uint8Array) return value;
  if (Array.isArray(value)) return value.map(forReference);
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  return Object.fromEntries(entries.map(([key, item]) => [key, forReference(item)]));
}

const hex = (bytes) => Buffer.from(bytes).toString("hex");
const fromHex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

describe("the wire codec", () => {
  it("writes the same bytes as protobufjs, and reads them back", () => {
    fc.assert(
      fc.property(message, (original) => {
        const theirs = reference.encode(reference.fromObject(forReference(original))).finish();
        expect(hex(schema.encode("test.All", original))).toBe(hex(theirs));
        expect(schema.decode("test.All", theirs)).toEqual(original);
      }),
      RUNS,
    );
  });

  it("round-trips every kind of field through JSON", () => {
    fc.assert(
      fc.property(message, (original) => {
        expect(schema.fromJson("test.All", schema.toJson("test.All", original))).toEqual(original);
      }),
      RUNS,
    );
  });

  it("round-trips any JSON as a Struct", () => {
    fc.assert(
      fc.property(fc.jsonValue({ maxDepth: 5 }), (value) => {
        expect(schema.decode(STRUCT, schema.encode(STRUCT, { value }))).toEqual({ value });
      }),
      RUNS,
    );
  });

  it("treats __proto__ as an ordinary Struct key", () => {
    const struct = schema.decode(STRUCT, schema.encode(STRUCT, JSON.parse('{"__proto__": {"a": 1}}')));
    expect(JSON.stringify(struct)).toBe('{"__proto__":{"a":1}}');
    expect(struct.constructor).toBeUndefined();
  });

  it("drops defaults but keeps wrappers and oneof members", () => {
    const kept = { type: "STATIC", per_connection_buffer_limit_bytes: 0, connect_timeout: { seconds: 0, nanos: 0 } };
    const bytes = schema.encode(CLUSTER, { ...kept, name: "", lb_policy: "ROUND_ROBIN", health_checks: [] });
    expect(hex(bytes)).toBe("100022002a00");
    expect(schema.decode(CLUSTER, bytes)).toStrictEqual(kept);
    expect(schema.decode(CLUSTER, fromHex("0a0161 0a00"))).toStrictEqual({});
  });

  it("merges a repeated message field, and lets the last oneof member win", () => {
    expect(schema.decode(CLUSTER, fromHex("22020801 22021002")).connect_timeout).toEqual({ seconds: 1, nanos: 2 });
    expect(schema.decode(CLUSTER, fromHex("1003 b20200"))).toStrictEqual({ cluster_type: {} });
  });

  it("reads unpacked lists and map entries with parts left out", () => {
    expect(schema.decode("test.All", fromHex("a80101 a80102 d20200"))).toEqual({
      many_int32: [1, 2],
      named: new Map([["", {}]]),
    });
  });

  it("keeps unknown fields and enum numbers through a round trip", () => {
    const bytes = fromHex("0a0161 3063 f87f01");
    const cluster = schema.decode(CLUSTER, bytes);
    expect(Object.entries(cluster)).toEqual([
      ["name", "a"],
      ["lb_policy", 99],
    ]);
    expect(hex(schema.encode(CLUSTER, cluster))).toBe(hex(bytes));
  });

  it.each([
    ["a string cut short", "0a05 61"],
    ["a string that runs past its message", "1a02 1203 616161"],
    ["a message cut short", "1a05 12"],
    ["invalid UTF-8", "0a01 ff"],
    ["field number 0", "0001"],
  ])("refuses %s", (_, bytes) => {
    expect(() => schema.decode(CLUSTER, fromHex(bytes))).toThrow(MalformedMessageError);
  });

  it("bounds nesting", () => {
    let deep = {};
    for (let i = 0; i < 101; i++) deep = { child: deep };
    expect(() => schema.decode("test.All", schema.encode("test.All", deep))).toThrow("more than 100 levels");
  });

  it("refuses to encode a field that the type lacks", () => {
    expect(() => schema.encode(CLUSTER, { nmae: "a" })).toThrow('has no field "nmae"');
  });
});

describe("canonical bytes", () => {
  const holding = (payload, typeName = "test.All") =>
    schema.encode(CLUSTER, { cluster_type: { typed_config: { type_url: typeUrlOf(typeName), value: payload } } });
  const canonical = (...args) => hex(schema.canonical(CLUSTER, holding(...args)));
  const payload = (named) => reference.encode({ named }).finish();

  it("ignore the order of map entries inside an Any, but not their content", () => {
    const ab = payload({ a: {}, b: {} });
    const ba = payload({ b: {}, a: {} });
    expect(hex(ab)).not.toBe(hex(ba));
    expect(canonical(ab)).toBe(canonical(ba));
    expect(canonical(ab)).not.toBe(canonical(payload({ a: {}, c: {} })));
  });

  it("leave unknown and malformed payloads as they are", () => {
    expect(canonical(fromHex("ff"))).toBe(hex(holding(fromHex("ff"))));
    expect(canonical(fromHex("1001 0801"), "no.Such")).toBe(hex(holding(fromHex("1001 0801"), "no.Such")));
  });
});

it("describes an RPC to grpc-js", () => {
  const method = grpcMethod(schema, "/a.B/C", CLUSTER, STRUCT, { requestStream: true, responseStream: false });
  expect(method).toMatchObject({ path: "/a.B/C", requestStream: true, responseStream: false });
  expect(method.requestSerialize({ name: "a" })).toStrictEqual(fromHex("0a0161"));
  expect(method.requestDeserialize(fromHex("0a0161"))).toEqual({ name: "a" });
  expect(method.responseDeserialize(method.responseSerialize({ a: 1 }))).toEqual({ a: 1 });
});

it("converts durations and type URLs", () => {
  expect([toMs({ seconds: 1, nanos: 500_900_000 }), toMs(undefined)]).toEqual([1500, undefined]);
  expect([typeNameOf("example.com/x/a.B"), typeNameOf("a.B")]).toEqual(["a.B", "a.B"]);
});
