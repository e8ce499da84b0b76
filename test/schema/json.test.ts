import { describe, expect, it } from "vitest";
import { typeUrlOf } from "../../src/schema/message.ts";
import { nearestName } from "../../src/schema/nearest-name.ts";
import { Schema } from "../../src/schema/schema.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const schema = new Schema();
const normalise = (json, type = CLUSTER) => schema.toJson(type, schema.fromJson(type, json));
const extension = (typed_config) => ({ cluster_type: { typed_config } });

describe("reading JSON", () => {
  it.each([
    ["camelCase", { altStatName: "a" }, { alt_stat_name: "a" }],
    ["an enum in any case", { lb_policy: "ring_Hash" }, { lb_policy: "RING_HASH" }],
    ["an enum by number", { lb_policy: "2" }, { lb_policy: "RING_HASH" }],
    ["one item for a list", { filters: { name: "a" } }, { filters: [{ name: "a" }] }],
    ["lists and nulls in a list", { filters: [[{ name: "a" }], null, {}] }, { filters: [{ name: "a" }, {}] }],
    ["null for a field", { name: null, filters: null, metadata: null }, {}],
    ["null in a map", { metadata: { filter_metadata: { a: null } } }, { metadata: { filter_metadata: { a: {} } } }],
    ["a number as text", { max_requests_per_connection: "1e3" }, { max_requests_per_connection: 1000 }],
    ["a boolean as text", { respect_dns_ttl: "True" }, { respect_dns_ttl: true }],
    ["a wrapper spelled out", { max_requests_per_connection: { value: 0 } }, { max_requests_per_connection: 0 }],
    ["a duration spelled out", { connect_timeout: { seconds: 1, nanos: 5000 } }, { connect_timeout: "1.000005s" }],
    ["a negative duration", { connect_timeout: "-0.25s" }, { connect_timeout: "-0.250s" }],
    ["defaults", { name: "", lb_policy: "ROUND_ROBIN", filters: [] }, {}],
  ])("takes %s", (_, json, printed) => {
    expect(normalise(json)).toEqual(printed);
  });

  it.each([
    [{ conect_timeout: "1s" }, `conect_timeout: unknown field of ${CLUSTER}; did you mean "connect_timeout"?`],
    [{ lb_policy: "ROUND_ROBBIN" }, 'lb_policy: unknown value "ROUND_ROBBIN"; did you mean "ROUND_ROBIN"?'],
    [{ type: "zzz" }, "type: must be one of STATIC, STRICT_DNS, LOGICAL_DNS, EDS, ORIGINAL_DST"],
    [{ filters: [{}, { name: 5 }] }, "filters[1].name: must be a string, not a number"],
    [{ connect_timeout: "500ms" }, 'connect_timeout: must be a duration such as "1.5s"'],
    [{ max_requests_per_connection: -1 }, "max_requests_per_connection: must be a whole number from 0 to 4294967295"],
    [{ max_requests_per_connection: 1.5 }, "max_requests_per_connection: must be a whole number from 0 to 4294967295"],
    [{ type: "EDS", cluster_type: {} }, "cluster_type: cannot be set together with type"],
    [{ alt_stat_name: "a", altStatName: "b" }, 'alt_stat_name: is also given as "altStatName"'],
    [{ metadata: { filter_metadata: { a: [] } } }, 'metadata.filter_metadata["a"]: must be an object, not a list'],
    [extension({ a: 1 }), 'cluster_type.typed_config: needs an "@type" such as "type.googleapis.com/package.Message"'],
    [JSON.parse('{"__proto__": {}}'), `__proto__: unknown field of ${CLUSTER}`],
  ])("refuses %j", (json, message) => {
    expect(() => schema.fromJson(CLUSTER, json)).toThrow(
      expect.objectContaining({ code: "XDS_INVALID_CONFIG", message: `Cluster: ${message}` }),
    );
  });

  it("refuses bytes that are not base64", () => {
    expect(() => schema.fromJson("envoy.config.core.v3.DataSource", { inline_bytes: "a b" })).toThrow("base64");
  });

  it("accepts only as much nesting as can be decoded again", () => {
    let value = 1;
    let refused = 0;
    for (let depth = 0; depth < 60; depth++) {
      value = { a: value };
      const json = { metadata: { filter_metadata: { x: value } } };
      let cluster = {};
      try {
        cluster = schema.fromJson(CLUSTER, json);
      } catch (error) {
        expect(error.problem).toBe("is nested too deeply");
        refused++;
      }
      expect(schema.decode(CLUSTER, schema.encode(CLUSTER, cluster))).toEqual(cluster);
    }
    expect(refused).toBe(11);
  });

  it("carries an Any of unknown type as a TypedStruct", () => {
    expect(normalise(extension({ "@type": typeUrlOf("acme.Thing"), size: 3 }))).toEqual(
      extension({
        "@type": typeUrlOf("xds.type.v3.TypedStruct"),
        type_url: typeUrlOf("acme.Thing"),
        value: { size: 3 },
      }),
    );
  });
});

describe("printing JSON", () => {
  it.each([
    [{ "@type": typeUrlOf("envoy.type.v3.Int64Range"), start: "-9007199254740993" }],
    [{ "@type": typeUrlOf("google.protobuf.StringValue"), value: "a" }],
    [{ "@type": typeUrlOf("google.protobuf.FloatValue"), value: 0.1 }],
    [{ "@type": typeUrlOf("google.protobuf.Struct"), value: { a: [null, true] } }],
    [{ "@type": typeUrlOf("google.protobuf.Timestamp"), value: "2026-01-31T12:00:00.120Z" }],
    [{ "@type": typeUrlOf("google.protobuf.Empty") }],
    [{}],
  ])("expands the Any %j", (any) => {
    expect(normalise(extension(any))).toEqual(extension(any));
  });

  it.each(["acme.Thing", CLUSTER])("prints only the type of a %s that it cannot open", (typeName) => {
    const cluster = extension({ type_url: typeUrlOf(typeName), value: Uint8Array.of(0xff) });
    expect(schema.toJson(CLUSTER, cluster)).toEqual(extension({ "@type": typeUrlOf(typeName) }));
  });
});

it.each([
  ["nmae", "name"],
  ["VirtualHost", "virtual_hosts"],
  ["timeout", undefined],
])("finds the name nearest to %s", (name, nearest) => {
  expect(nearestName(name, ["domains", "name", "virtual_hosts"])).toBe(nearest);
});
