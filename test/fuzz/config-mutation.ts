import fc from "fast-check";
import { ConfigReader } from "../../src/runtime/config-reader.ts";
import { typeNameOf } from "../../src/schema/message.ts";
import { createServices } from "../../src/telemetry/services.ts";
import { recordingLog } from "../support/proxy.ts";

export const reader = new ConfigReader(createServices(recordingLog()));
const { schema, support } = reader;

/** What the language and Node say about a bug. A parser's wrapper would pass these off as config errors. */
export const INTERNAL_ERROR =
  /TypeError|RangeError|Cannot (read|set|convert|destructure|use|mix)|is not (a function|iterable|defined)|call stack|Invalid \w+( array)? (length|value)|\. Received |\[object Object\]|\bNaN\b/;

/** Fields that could lead the proxy to a socket or file that the test did not make, or make it wait for one. */
const LEADS_OUTSIDE =
  /^(\w*address(es)?|port_value|hostname|filename|environment_variable|watched_directory|google_grpc|type|cluster_type|\w*dns\w*|\w*original_dst\w*|\w*bind\w*|\w*config_source|\w*sds_config|eds_\w+|config_discovery)$/;

const NAMES = ["a", "a", "backend", "x-a", "__proto__", "constructor", "toString"];
const TEXTS = [
  ...NAMES,
  "",
  "/",
  "/a/{b}",
  "*",
  ":path",
  "host",
  "%",
  "%REQ(x-a)%",
  "(a",
  ".*",
  "\\1",
  "é\u{1f600}",
  "a\r\nb",
  "\0",
  "127.0.0.1",
  "5xx",
  "a".repeat(5000),
];
const UNSIGNED = [0, 1, 1, 2, 9, 100, 200, 503, 65_536, 2 ** 31 - 1, 2 ** 32 - 1];
const SIGNED = [-(2 ** 31), -1, ...UNSIGNED.slice(0, -1)];
const REALS = [0, 0.5, 1, 100, -1, 1e30, 1e-30, "NaN", "Infinity"];
const STRUCTS = [{}, { a: "a" }, JSON.parse('{"__proto__":{"constructor":[null,1,"%"]}}'), { toString: 1 }];
const VALUES = new Map([
  ["string", TEXTS],
  ["bytes", ["", "YQ==", "/wA="]],
  ["bool", [true, true, false]],
  ["uint32", UNSIGNED],
  ["uint64", [...UNSIGNED, "18446744073709551615"]],
  ["int64", [...SIGNED, "9223372036854775807"]],
  ["float", REALS],
  ["double", REALS],
  ["google.protobuf.Duration", ["0s", "0.000000001s", "0.05s", "1s", "-1s", "3000000s", "9000000000s"]],
  ["google.protobuf.Struct", STRUCTS],
  ["google.protobuf.Value", [...STRUCTS, "a", 1]],
  ["google.protobuf.ListValue", [[], STRUCTS]],
  ["google.protobuf.Any", [{}, { "@type": "a/unknown.Type" }, { "@type": "a/google.protobuf.Struct", value: {} }]],
]);

function fieldsOf(type) {
  const implemented = support.of(type.name)?.implemented;
  return type.fields.filter(
    ({ name }) => !LEADS_OUTSIDE.test(name) && (implemented === "all" || implemented?.has(name)),
  );
}

/** Changes proto JSON by its schema, keeping to implemented fields so that changes get as far as the parsers. */
export class Mutator {
  constructor(random) {
    this.random = random;
  }

  pick(list) {
    return list[Math.floor(this.random() * list.length)];
  }

  /** A copy with one field set or removed, mostly beneath the keys that `focus` matches. */
  mutate(resource, focus = /^/) {
    const copy = structuredClone(resource);
    const all = [...messagesIn(copy, undefined, "")].filter(({ type }) => fieldsOf(type).length > 0);
    const focused = all.filter(({ path }) => focus.test(path));
    const { json, type } = this.pick(focused.length > 0 && this.random() < 0.9 ? focused : all);
    // A resource under another name would be another resource.
    const field = this.pick(fieldsOf(type).filter(({ name }) => json !== copy || name !== "name"));
    if (field.name in json && this.random() < 0.3) delete json[field.name];
    else this.set(json, field, 0);
    return copy;
  }

  set(json, field, depth) {
    for (const rival of field.rivals) delete json[rival];
    const value = () => this.value(field, depth);
    if (field.mapKey) json[field.name] = { [field.mapKey === "string" ? this.pick(NAMES) : "1"]: value() };
    else json[field.name] = field.repeated ? Array.from({ length: this.pick([1, 1, 2]) }, value) : value();
  }

  value(field, depth) {
    if (field.enum) return this.pick([...field.enum.numbers.keys()]);
    if (field.kind === "string" && this.random() < 0.5) return this.pick(NAMES);
    if (field.kind !== "message") return this.pick(VALUES.get(field.kind) ?? SIGNED);
    if (VALUES.has(field.typeName)) return this.pick(VALUES.get(field.typeName));
    const type = schema.describe(field.typeName);
    if (type.wellKnown?.kind === "wrapper") return this.value(type.fields[0], depth);
    const json = {};
    const fields = depth < 5 ? fieldsOf(type) : [];
    const needed = [...type.mandatory.map(({ name }) => name), ...type.requiredOneofs.map((names) => this.pick(names))];
    for (const each of fields) {
      if (needed.includes(each.name) || this.random() < 1 / (fields.length + depth)) this.set(json, each, depth + 1);
    }
    return json;
  }
}

function* messagesIn(json, typeName, path) {
  const name = json["@type"] ? typeNameOf(json["@type"]) : typeName;
  if (!schema.has(name) || schema.describe(name).wellKnown) return;
  const type = schema.describe(name);
  yield { json, type, path };
  for (const field of fieldsOf(type)) {
    const value = json[field.name];
    if (
      field.kind !== "message" ||
      typeof value !== "object" ||
      (field.typeName !== "google.protobuf.Any" && VALUES.has(field.typeName))
    )
      continue;
    for (const [key, item] of field.repeated || field.mapKey ? Object.entries(value) : [["", value]]) {
      if (typeof item === "object") yield* messagesIn(item, field.typeName, `${path}.${field.name}${key}`);
    }
  }
}

/** The bytes with a few stretches replaced by the given pieces. */
export const spliced = (bytes, pieces) =>
  fc
    .array(fc.tuple(fc.noBias(fc.nat(bytes.length)), fc.constantFrom(0, 1, 1, 2, 20), pieces), {
      minLength: 1,
      maxLength: 3,
    })
    .map((edits) =>
      edits.reduce(
        (result, [at, length, piece]) =>
          Buffer.concat([result.subarray(0, at), Buffer.from(piece), result.subarray(at + length)]),
        Buffer.from(bytes),
      ),
    );

export const FEW_BYTES = fc.uint8Array({ maxLength: 2 });
