import { describe, expect, it } from "vitest";
import { typeUrlOf } from "../../src/schema/message.ts";
import { Schema } from "../../src/schema/schema.ts";

const EXTENSION = "envoy.config.core.v3.TypedExtensionConfig";
const CERTIFICATE = "envoy.extensions.transport_sockets.tls.v3.TlsCertificate";
const HIDDEN = "[redacted]";
const HIDDEN_BYTES = Buffer.from(HIDDEN).toString("base64");

const schema = new Schema();
schema.addProto(`syntax = "proto3"; package test;
  message Plugin { string label = 1; Inner secret = 2 [(udpa.annotations.sensitive) = true]; }
  message Inner {
    repeated string words = 1; bytes raw = 2; uint32 pin = 3; map<string, string> named = 4;
    google.protobuf.Struct free = 5; google.protobuf.StringValue wrapped = 6; google.protobuf.Any any = 7;
  }`);

const redacted = (type, json) => schema.toJson(type, schema.redact(type, schema.fromJson(type, json)));
const plain = (type, json) => ({ typed_config: { "@type": typeUrlOf(type), ...json } });
const carried = (carrier) => (type, value) => plain(carrier, { type_url: typeUrlOf(type), value });

describe.each([
  ["an Any", plain],
  ["an Any in an Any", (type, json) => plain(EXTENSION, plain(type, json))],
  ["an xds TypedStruct", carried("xds.type.v3.TypedStruct")],
  ["a udpa TypedStruct", carried("udpa.type.v1.TypedStruct")],
])("redaction through %s", (_, wrap) => {
  it("hides a private key but not the certificate", () => {
    const pair = (key) => ({ certificate_chain: { inline_string: "public" }, private_key: { inline_string: key } });
    expect(redacted(EXTENSION, wrap(CERTIFICATE, pair("key")))).toEqual(wrap(CERTIFICATE, pair(HIDDEN)));
  });

  it("hides the values of credential headers only", () => {
    const type = "nuncio.filters.v1.AttemptHeaders";
    const headers = (value) => ({
      headers: [
        { name: "X-Api-Key", value },
        { name: "x-other", value: "shown" },
      ],
    });
    expect(redacted(EXTENSION, wrap(type, headers("key")))).toEqual(wrap(type, headers(HIDDEN)));
  });
});

it.each(["Authorization", "proxy-authorization", "cookie", "set-cookie", "x-api-key"])("hides a %s header", (key) => {
  const type = "envoy.config.core.v3.HeaderValue";
  expect(redacted(type, { key, value: "a", raw_value: "YQ==" })).toEqual({
    key,
    value: HIDDEN,
    raw_value: HIDDEN_BYTES,
  });
});

it("hides everything beneath a plug-in's sensitive field, keeping map keys", () => {
  const secret = { words: ["a"], raw: "YQ==", pin: 1, named: { k: "v" }, free: { s: "a", n: 1 }, wrapped: "a" };
  expect(redacted("test.Plugin", { label: "shown", secret })).toEqual({
    label: "shown",
    secret: { words: [HIDDEN], raw: HIDDEN_BYTES, named: { k: HIDDEN }, free: { s: HIDDEN, n: null }, wrapped: HIDDEN },
  });
});

it("empties payloads that may hold secrets but cannot be read", () => {
  const opaque = (type) => ({ type_url: typeUrlOf(type), value: Buffer.from("secret") });
  expect(schema.redact("test.Plugin", { secret: { any: opaque("no.Such") } }).secret.any.value).toHaveLength(0);
  expect(schema.redact(EXTENSION, { typed_config: opaque(CERTIFICATE) }).typed_config.value).toHaveLength(0);
  const misspelt = carried("xds.type.v3.TypedStruct")(CERTIFICATE, { privat_key: { inline_string: "secret" } });
  expect(JSON.stringify(redacted(EXTENSION, misspelt))).not.toContain("secret");
});

it("leaves its input alone, and gives back a message with no secrets as it is", () => {
  const certificate = { private_key: { inline_string: "key" } };
  schema.redact(CERTIFICATE, certificate);
  expect(certificate.private_key.inline_string).toBe("key");
  const harmless = schema.fromJson(EXTENSION, plain(CERTIFICATE, { certificate_chain: { filename: "a" } }));
  expect(schema.redact(EXTENSION, harmless)).toBe(harmless);
});
