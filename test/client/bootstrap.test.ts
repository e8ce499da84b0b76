import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { translateBootstrap } from "../../src/client/grpc-bootstrap.ts";
import { temporaryFolder } from "../tls/rig.ts";

const server = (fields) => ({ server_uri: "localhost:1", channel_creds: [{ type: "insecure" }], ...fields });
const bootstrap = (fields) => ({ xds_servers: [server()], ...fields });
const withServer = (fields) => ({ xds_servers: [server(fields)] });
const watcher = (config) => bootstrap({ certificate_providers: { a: { plugin_name: "file_watcher", config } } });
const named = (id) => JSON.stringify(bootstrap({ node: { id } }));

test("the option outranks the file variable, which outranks the text variable", async () => {
  const path = join(await temporaryFolder(), "bootstrap.json");
  writeFileSync(path, named("file"));
  const idOf = (input, env) => translateBootstrap(input, env).documents[0].value.node.id;
  const text = { GRPC_XDS_BOOTSTRAP_CONFIG: named("text") };
  const both = { ...text, GRPC_XDS_BOOTSTRAP: path };
  expect([idOf(named("option"), both), idOf(undefined, both), idOf(undefined, text), idOf(path, {})]).toEqual([
    "option",
    "file",
    "text",
    "file",
  ]);
  expect(() => idOf(undefined, {})).toThrow("set GRPC_XDS_BOOTSTRAP");
  expect(() => idOf(`${path}.gone`, {})).toThrow(`${path}.gone: cannot be read`);
});

test("an Envoy bootstrap passes through", () => {
  const { documents, runtimeOptions } = translateBootstrap("node: {id: a}\nstatic_resources: {}");
  expect([documents[0].value, runtimeOptions]).toEqual([{ node: { id: "a" }, static_resources: {} }, {}]);
});

test("an error names the file, line and field", async () => {
  const path = join(await temporaryFolder(), "bootstrap.json");
  writeFileSync(path, '{"xds_servers": [\n{\n"server_uri": 7}]}');
  expect(() => translateBootstrap(path)).toThrow(`${path}:3: Bootstrap: xds_servers[0].server_uri: must be a string`);
});

test.each([
  [{ xds_servers: [] }, "xds_servers: must name at least one"],
  [{ xds_servers: {} }, "xds_servers: must be a list"],
  [withServer({ server_uri: "http://localhost:1" }), "server_uri: must be host:port"],
  [withServer({ channel_creds: [{ type: "google_default" }] }), "channel_creds: must have an entry"],
  [bootstrap({ authorities: { a: {} } }), "authorities: xDS federation"],
  [bootstrap({ client_default_listener_resource_name_template: "xdstp://a/%s" }), "template: xDS federation"],
  [bootstrap({ certificate_providers: { a: { plugin_name: "vault" } } }), '["a"].plugin_name: must be'],
  [watcher({}), "config: must set"],
  [watcher({ certificate_file: "a" }), "private_key_file: is required"],
  [watcher({ ca_certificate_file: "a", refresh_interval: "0s" }), "refresh_interval: must be"],
  [watcher({ spiffe_trust_bundle_map_file: "a" }), "not implemented"],
])("refuses %j", (input, message) => {
  expect(() => translateBootstrap(input)).toThrow(message);
});

test.each([
  ["xds:18000", "dns:///xds:18000"],
  ["[::1]:1", "dns:///[::1]:1"],
  ["dns:///localhost:1", "dns:///localhost:1"],
  ["unix:///run/XDS", "unix:///run/XDS"],
])("reads the server %s", (server_uri, uri) => {
  expect(translateBootstrap(withServer({ server_uri })).runtimeOptions.adsServers[0].target.uri).toBe(uri);
});

test("warns of each thing that it passes over", () => {
  const channel_creds = [{ type: "google_default" }, { type: "tls" }, { type: "insecure" }];
  const { warnings, runtimeOptions } = translateBootstrap({
    ...withServer({ channel_creds, server_features: ["xds_v3", "novel"] }),
    node: { id: "a", UserAgentVersionType: null },
    extra: 1,
  });
  expect(runtimeOptions.adsServers[0].target.tlsFiles).toBeDefined();
  expect(warnings).toEqual(["extra", '"novel"', '"google_default"'].map((text) => expect.stringContaining(text)));
});

test("the template names the listener, and an authority is refused", () => {
  const { listenerNameFor } = translateBootstrap(bootstrap({ client_default_listener_resource_name_template: "c/%s" }));
  expect(listenerNameFor("$&:80")).toBe("c/$&:80");
  expect(() => listenerNameFor("orders", "other")).toThrow('the authority "other"');
});
