import { describe, expect, it } from "vitest";
import { FieldPath } from "../../src/schema/field-path.ts";
import { typeUrlOf } from "../../src/schema/message.ts";
import { Schema } from "../../src/schema/schema.ts";
import { Support } from "../../src/schema/support.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const schema = new Schema();
const table = {
  [CLUSTER]: {
    implemented: ["name", "connect_timeout", "lb_policy", "eds_cluster_config", "cluster_type"],
    inert: { filters: "no effect" },
  },
  "envoy.config.cluster.v3.Cluster.CustomClusterType": { implemented: "all", inert: { name: "only a label" } },
};
const root = () =>
  FieldPath.root({ schema, support: new Support([table]), resource: { kind: "Cluster", name: "web" } });

function check(json) {
  const at = root();
  at.check(CLUSTER, schema.fromJson(CLUSTER, { name: "web", ...json }));
  return at.notes;
}

describe("a field path", () => {
  it("names the resource and the field in errors", () => {
    expect(root().field("a").index(0).field("b.c").key("k").error("is wrong")).toMatchObject({
      code: "XDS_INVALID_CONFIG",
      message: 'Cluster "web": a[0].b.c["k"]: is wrong',
      resource: { kind: "Cluster", name: "web" },
      path: ["a", 0, "b", "c", { key: "k" }],
      problem: "is wrong",
    });
    expect(root().unsupported("magic").message).toBe('Cluster "web": magic is not implemented by Nuncio');
  });

  it("maps a list with each item's path", () => {
    expect(root().each("f", ["x", "y"], (item, at, i) => `${item} ${at} ${i}`)).toEqual(["x f[0] 0", "y f[1] 1"]);
    expect(root().each("f", undefined, String)).toEqual([]);
  });

  it("collects notes and pending work for the whole resource", async () => {
    const at = root();
    at.field("a").warn("careful");
    at.field("b").waitFor(Promise.reject(new Error("late")));
    expect(at.field("c").notes).toEqual([{ kind: "warning", path: "a", text: "careful" }]);
    await expect(Promise.all(at.pending)).rejects.toThrow("late");
  });
});

describe("the three classes of config", () => {
  it("accepts implemented fields, and defaults of any field", () => {
    expect(check({ connect_timeout: "1s", respect_dns_ttl: false, eds_cluster_config: {} })).toEqual([]);
  });

  it("refuses a field that nobody classified", () => {
    expect(() => check({ respect_dns_ttl: true })).toThrow("respect_dns_ttl: this field is not implemented by Nuncio");
    expect(() => check({ eds_cluster_config: { service_name: "a" } })).toThrow("eds_cluster_config.service_name: this");
  });

  it("notes an inert field, and validates beneath it without classifying", () => {
    expect(check({ filters: [{ name: "a" }] })).toEqual([{ kind: "inert", path: "filters", text: "no effect" }]);
    expect(() => check({ filters: [{}] })).toThrow("filters[0].name: must not be empty");
  });

  it("does not open an Any", () => {
    const typed_config = { "@type": typeUrlOf(CLUSTER), respect_dns_ttl: true };
    expect(check({ cluster_type: { name: "a", typed_config } })).toMatchObject([{ path: "cluster_type.name" }]);
  });

  it("enforces Envoy's own rules", () => {
    expect(() => check({ name: "" })).toThrow("name: must not be empty");
    expect(() => check({ connect_timeout: "0s" })).toThrow("connect_timeout: must be greater than 0s");
    expect(() => check({ connect_timeout: "9223372036s" })).toThrow("must be at most 9223372035s");
    expect(() => check({ lb_policy: 99 })).toThrow("lb_policy: 99 is not a value of");
  });

  it("refuses unknown wire fields", () => {
    const cluster = schema.decode(CLUSTER, Buffer.from("0a0161f87f01", "hex"));
    expect(() => root().check(CLUSTER, cluster)).toThrow(`unknown field number 2047 of ${CLUSTER}`);
  });

  it("lets only one table declare a field", () => {
    expect(new Support([table, table]).entries().map(([name]) => name)).toEqual(Object.keys(table));
    const [name, type] = ["name", "type"].map((field) => ({ [CLUSTER]: { implemented: [field] } }));
    expect(new Support([name, type]).of(CLUSTER).implemented).toEqual(new Set(["name", "type"]));
    expect(() => new Support([name, { ...name }])).toThrow(`${CLUSTER}.name is declared in two support tables`);
  });
});

describe("unpacking", () => {
  const carried = (carrier) => (value) => schema.pack(carrier, { type_url: typeUrlOf(CLUSTER), value });

  it.each([
    ["a plain Any", (cluster) => schema.pack(CLUSTER, cluster)],
    ["an xds TypedStruct", carried("xds.type.v3.TypedStruct")],
    ["a udpa TypedStruct", carried("udpa.type.v1.TypedStruct")],
  ])("opens and checks %s", (_, wrap) => {
    const at = root().field("config");
    expect(at.typeOf(wrap({ name: "a" }))).toBe(CLUSTER);
    expect(at.unpack(wrap({ name: "a" }), CLUSTER)).toEqual({ name: "a" });
    expect(() => at.unpack(wrap({}), CLUSTER)).toThrow("config.name: must not be empty");
    expect(() => at.unpack(wrap({}), "envoy.type.v3.Percent")).toThrow(
      `must hold envoy.type.v3.Percent, not ${CLUSTER}`,
    );
  });

  it.each([CLUSTER, "xds.type.v3.TypedStruct"])("reports a malformed %s at its path", (typeName) => {
    const any = { type_url: typeUrlOf(typeName), value: Uint8Array.of(0xff) };
    expect(() => root().field("config").unpack(any, CLUSTER)).toThrow(`Cluster "web": config: not a valid ${typeName}`);
  });
});
