import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { defineFilter, protoFile, reply } from "nuncio";
import { testFilter } from "nuncio/testing";
import { expect, it, onTestFinished } from "vitest";
import { z } from "zod";
import { fetchDump } from "../../src/admin/dump-client.ts";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { addPlugInTypes } from "../../src/schema/plug-in-types.ts";
import { Schema } from "../../src/schema/schema.ts";
import { declareProtoFile } from "../../src/sdk/proto-declarations.ts";
import { definitionOf } from "../../src/sdk/register-filter.ts";
import {
  adsBootstrap,
  discovered,
  listener,
  resource,
  router,
  routeTable,
  startTestProxy,
  typed,
  until,
} from "../support/proxy.ts";
import { folderWith } from "./folder.ts";

const TYPE = "test.Greeting";
const PROTOS = {
  "test/greeting.proto": `syntax = "proto3"; package test;
    import "test/login.proto";
    import "validate/validate.proto";
    message Greeting { string text = 1 [(validate.rules).string.min_len = 2]; repeated Login logins = 2; }`,
  "test/login.proto": `syntax = "proto3"; package test;
    message Login {
      string user = 1;
      string password = 2 [(udpa.annotations.sensitive) = true];
      google.protobuf.Duration life = 3;
      envoy.type.v3.Percent share = 4;
    }`,
};

const greetingFile = () => join(folderWith(PROTOS), "test/greeting.proto");
const byProto = () => protoFile(greetingFile()).message(TYPE);
const bySchema = () => ({
  type: TYPE,
  schema: z.strictObject({
    text: z.string().min(2),
    logins: z.array(z.object({ user: z.string(), password: z.string() })).optional(),
  }),
  sensitive: ["logins.password"],
});
const inStruct = (carrier) => (value) => typed(carrier, { type_url: `type.googleapis.com/${TYPE}`, value });
const [xds, udpa] = [inStruct("xds.type.v3.TypedStruct"), inStruct("udpa.type.v1.TypedStruct")];

const greeter = (config) =>
  defineFilter({
    name: "greeter",
    config,
    override: config,
    create: ({ config, override }) => ({
      onRequestHeaders: () => reply(200, `${(override ?? config).text} ${config.logins?.[0].password}`),
    }),
  });

async function startGreeter(source, config, override, options) {
  const definition = definitionOf(greeter(source));
  const schema = new Schema();
  if ("file" in source) addPlugInTypes(schema, definition.types);
  const server = await AdsServer.start({ schema });
  onTestFinished(() => server.close());
  const nacks = [];
  server.on("answer", ({ error }) => error && nacks.push(error));
  const direct = (prefix, fields) => ({ match: { prefix }, direct_response: { status: 404 }, ...fields });
  const routes = routeTable("routes", [direct("/own", { typed_per_filter_config: { hello: override } }), direct("/")]);
  const web = resource.listener(listener({ routes, filters: [discovered("hello", [TYPE]), router()] }));
  const push = (next, ...more) => server.set([web, resource.filter("hello", next), ...more]);
  push(config);
  const proxy = await startTestProxy(adsBootstrap(server.port), { filters: [definition], ...options });
  return { ...proxy, push, nacks, definition };
}

it.each([
  ["a proto in an Any", byProto, (fields) => typed(TYPE, fields)],
  ["a proto in a TypedStruct", byProto, udpa],
  ["a validator in an xds TypedStruct", bySchema, xds],
  ["a validator in a udpa TypedStruct", bySchema, udpa],
])("takes ECDS and overrides, NACKs by path and keeps secrets, for %s", async (_name, source, wrap) => {
  const stateDir = folderWith({});
  const config = wrap({ text: "hi", logins: [{ user: "ada", password: "hunter2" }] });
  const proxy = await startGreeter(source(), config, wrap({ text: "own" }), { stateDir });
  expect((await proxy.send()).body).toBe("hi hunter2");
  expect((await proxy.send({ path: "/own" })).body).toBe("own hunter2");

  const overRpc = await fetchDump(`127.0.0.1:${proxy.adminPort}`, {}, proxy.definition.types);
  for (const dump of [(await proxy.admin("/config_dump")).body, overRpc]) {
    expect(dump).toMatch(/"user": "ada"/);
    expect(dump).toMatch(/"password": "\[redacted\]"/);
    expect(dump).not.toContain("hunter2");
  }
  const file = join(stateDir, "config.state");
  const saved = await until(() => existsSync(file) && readFileSync(file, "utf8"));
  expect(saved).toContain('"withheld":["hello"]');
  expect(saved).toContain('{"name":"web"');

  proxy.push(wrap({ text: "x" }));
  expect(await until(() => proxy.nacks[0])).toMatch(/"hello": typed_config\.text: /);
  expect((await proxy.send()).body).toBe("hi hunter2");
  proxy.push(wrap({ text: "bye" }));
  await until(async () => (await proxy.send()).body === "bye undefined");
});

it("never loads code that the control plane names", async () => {
  const folder = folderWith({
    "named.mjs": 'import { writeFileSync } from "node:fs"; writeFileSync(new URL("ran", import.meta.url), "");',
  });
  const module = join(folder, "named.mjs");
  const proxy = await startGreeter(bySchema(), xds({ text: "hi" }), xds({ text: "own" }));
  const typed_config = typed("xds.type.v3.TypedStruct", { type_url: `file://${module}`, value: { module } });
  const other = listener({
    name: "other",
    routes: routeTable("none", []),
    filters: [{ name: module, typed_config }, router()],
  });
  proxy.push(xds({ text: "hi" }), resource.listener(other));
  expect(await until(() => proxy.nacks[0])).toContain("no filter is registered");
  expect(existsSync(join(folder, "ran"))).toBe(false);
});

it("keeps a secret out of a validator's message", async () => {
  const failing = (validate) => {
    const schema = { "~standard": { version: 1, vendor: "test", validate } };
    const filter = greeter({ type: TYPE, schema, sensitive: ["keys.*"] });
    return testFilter(filter, { config: { keys: { ada: "hunter2" } } }).catch(({ message }) => message);
  };
  const issue = (message, ...path) => failing(() => ({ issues: [{ message, path }] }));
  expect(await issue("got hunt...", "keys", { key: "ada" })).toMatch(/^config\.keys\.ada: is not valid/);
  expect(await issue('got {"ada":"hunter2"}', "keys")).toMatch(/^config\.keys: is not valid/);
  expect(await issue("is required", "keys", "bob")).toContain("config.keys.bob: is required");
  expect(await failing(({ keys }) => JSON.parse(keys.ada))).toMatch(/^config: is not valid/);
});

it("declares a file's messages and those that they refer to", () => {
  const text = declareProtoFile(greetingFile());
  for (const line of [
    "readonly text: string;",
    'ReadonlyArray<Messages["test.Login"]>',
    "type Duration =",
    '"envoy.type.v3.Percent": {',
  ]) {
    expect(text).toContain(line);
  }
  expect(text).not.toContain("type Json");
});

it("names the file and line of a bad .proto, and a missing message or import", async () => {
  const folder = folderWith({
    "bad.proto": 'syntax = "proto3";\nmessage A {\n  string = 1;\n}',
    "lost.proto": 'import "nowhere.proto";',
  });
  const using = (file, type) => testFilter(greeter(protoFile(file).message(type)));
  await expect(using(join(folder, "bad.proto"), "A")).rejects.toThrow(/bad\.proto: .*line 3/);
  await expect(using(join(folder, "lost.proto"), "A")).rejects.toThrow('cannot find the import "nowhere.proto"');
  await expect(using(greetingFile(), "test.Other")).rejects.toThrow("greeting.proto: there is no message test.Other");
});
