import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { ConfigError } from "../../src/schema/config-error.ts";
import { parseConfigText, readConfigFile } from "../../src/schema/config-file.ts";

const parse = (text, label = "c.yaml") => parseConfigText(text, label).value;
const errorAt = (path) => new ConfigError({ kind: "Bootstrap", name: "" }, path, "is wrong");

describe("reading a file", () => {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-config-"));
  afterAll(() => rmSync(folder, { recursive: true }));
  const read = (name, bytes) => {
    writeFileSync(join(folder, name), bytes);
    return readConfigFile(join(folder, name));
  };

  it.each([
    ["bom.YAML", Buffer.from("\ufeffa: é\r\n")],
    ["bom.JSON", Buffer.from('\ufeff{"a": "é"}')],
    ["little.yml", Buffer.from("\ufeffa: é\r\n", "utf16le")],
    ["big.json", Buffer.from('\ufeff{"a": "é"}', "utf16le").swap16()],
    ["no-bom", Buffer.from("a: é", "utf16le")],
    ["loose.json", Buffer.from('{\n\t"a": "é",\n}')],
  ])("reads %s", async (name, bytes) => {
    expect((await read(name, bytes)).value).toEqual({ a: "é" });
  });

  it("names a file that is missing or is not text", async () => {
    await expect(readConfigFile(join(folder, "none"))).rejects.toThrow("none: cannot be read: ENOENT");
    await expect(read("latin1", Buffer.from("a: é", "latin1"))).rejects.toThrow("latin1:1: is not UTF-8");
    await expect(read("utf32", Buffer.from("a\0\0\0:\0\0\0"))).rejects.toThrow("utf32: is neither UTF-8 nor UTF-16");
  });
});

describe("parsing", () => {
  it("types unquoted YAML as Envoy does", () => {
    expect(parse("[1, -0x1F, 010, 089, 1.10, 99999999999, yes, Off, ~, '1', 'no']")).toEqual([
      1,
      -31,
      8,
      "089",
      "1.10",
      "99999999999",
      true,
      false,
      null,
      "1",
      "no",
    ]);
    expect(parse("on: 1\n404: 2\nempty:")).toEqual({ on: 1, 404: 2, empty: null });
  });

  it("keeps JSON's fractions as numbers and its long integers exact", () => {
    expect(parse('{"a": 1.5,}', "c.json")).toEqual({ a: 1.5 });
    expect(parse('{"a": 1.5, "b": 9007199254740993}')).toEqual({ a: 1.5, b: "9007199254740993" });
  });

  it("follows anchors and merge keys, and drops keys tagged !ignore", () => {
    const text = "!ignore shared: &s {a: 1, b: 2}\nx: {b: 3, <<: [*s, {a: 4, c: 5}]}\nz: *s\n---\n";
    expect(parse(text)).toEqual({ x: { a: 1, b: 3, c: 5 }, z: { a: 1, b: 2 } });
  });

  it("treats __proto__ as an ordinary key", () => {
    expect(JSON.stringify(parse("__proto__: {a: 1}"))).toBe('{"__proto__":{"a":1}}');
  });

  it.each([
    ["a: 1\nb: c: d", /^c.yaml:2: /],
    ['{\n"a": 1\n"b": 2}', /^c.yaml:[23]: /],
    ["a: 1\n\na: 2", 'c.yaml:3: the key "a" is given twice'],
    ["a: 1\nb: *nothing", "c.yaml:2: the alias has no complete anchor"],
    ["a: &a\n  b: *a", "c.yaml:2: the alias has no complete anchor"],
    ["a: 1\n---\nb: 2", "c.yaml:3: a second YAML document"],
    ["a:\n  <<: 1", "c.yaml:2: only maps can be merged"],
  ])("gives the line of the mistake in %j", (text, message) => {
    expect(() => parse(text)).toThrow(message);
  });

  it.each(['a: "x" hunter2', "a: [1] hunter2", "a: |hunter2\n  x", "a: !hunter2! x"])("does not quote %j", (text) => {
    expect(() => parse(text)).toThrow(/^c.yaml:1: (?!.*hunter2)/s);
  });

  it("bounds what aliases expand to", () => {
    const lines = Array.from({ length: 30 }, (_, i) => `k${i + 1}: &a${i + 1} [*a${i}, *a${i}]`);
    expect(() => parse(["k0: &a0 x", ...lines].join("\n"))).toThrow("aliases expand to too many values");
  });
});

describe("explaining an error", () => {
  const document = parseConfigText(
    `shared: &shared
  port_value: 1
staticResources:
  clusters:
    - name: a
    - name: b
      address: *shared
      merged:
        <<: *shared
  listeners:
    name: only
    typed_config:
      "@type": type.googleapis.com/xds.type.v3.TypedStruct
      value:
        headers:
          x.y: 1
`,
    "c.yaml",
  );

  it.each([
    [["clusters", 1, "name"], 6],
    [["clusters", 1, "address", "port_value"], 2],
    [["clusters", 1, "merged", "port_value"], 2],
    [["clusters", 0, "absent", "name"], 5],
    [["listeners", 0, "name"], 11],
    [["listeners", 0, "typed_config", "headers", { key: "x.y" }], 16],
  ])("finds %j on line %i", (path, line) => {
    const error = errorAt(path);
    expect(document.explain(error, ["static_resources"]).message).toBe(`c.yaml:${line}: ${error.message}`);
  });

  it("finds lines in JSON", () => {
    const json = parseConfigText(JSON.stringify({ a: [{ b: 1 }, { b: 2 }] }, null, "\t"), "c.json");
    expect(json.explain(errorAt(["a", 1, "b"])).message).toBe("c.json:7: Bootstrap: a[1].b: is wrong");
  });

  it("passes other errors through", () => {
    const error = new Error("other");
    expect(document.explain(error)).toBe(error);
  });
});
