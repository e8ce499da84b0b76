import { expect, test } from "vitest";
import { FieldPath } from "../../src/schema/field-path.ts";
import { Support } from "../../src/schema/support.ts";
import { configSourceSupport, parseApiSource, parseConfigSource, sourceKeyOf } from "../../src/xds/config-source.ts";
import { managementServerSupport } from "../../src/xds/management-server.ts";
import { ROUTES, schema, startClient } from "./rig.ts";

const support = new Support([configSourceSupport, managementServerSupport].flat());
const root = () => FieldPath.root({ schema, support, resource: { kind: "Bootstrap", name: "" } });

const parserOf = (typeName, parse) => (json) => {
  const message = schema.fromJson(typeName, json);
  root().check(typeName, message);
  return parse(message, root());
};
const source = parserOf("envoy.config.core.v3.ConfigSource", parseConfigSource);
const server = parserOf("envoy.config.core.v3.ApiConfigSource", parseApiSource);
const envoy_grpc = { cluster_name: "xds" };
const google_grpc = { target_uri: "127.0.0.1:1", stat_prefix: "xds" };

test("ads and self both mean the aggregated stream", () => {
  expect(source({ ads: {}, resource_api_version: "V3" })).toEqual({ kind: "ads", initialFetchTimeoutMs: 15_000 });
  expect(source({ self: {}, initial_fetch_timeout: "0s" })).toEqual({ kind: "ads", initialFetchTimeoutMs: 0 });
});

test.each([
  [{ path_config_source: { path: "lds.yaml" } }, 'path_config_source.path: "lds.yaml" does not exist'],
  [{ path: "." }, 'path: "." is not a file'],
  [{ api_config_source: { api_type: "GRPC" } }, "api_config_source"],
  [{ ads: {}, resource_api_version: "V2" }, "resource_api_version"],
])("the source %j is refused", (json, field) => {
  expect(() => source(json)).toThrow(field);
});

test("a server is a cluster or a URI, and may send 256 MB", () => {
  expect(server({ api_type: "GRPC", grpc_services: [{ envoy_grpc }] })).toMatchObject({
    delta: false,
    target: { kind: "cluster", name: "xds" },
    authority: "xds",
    maxMessageBytes: 268_435_456,
    nodeOnFirstRequestOnly: false,
  });
  expect(server({ api_type: "GRPC", grpc_services: [{ google_grpc }] }).target).toMatchObject({
    kind: "uri",
    uri: "127.0.0.1:1",
  });
});

test.each([
  [{ api_type: "REST", grpc_services: [{ envoy_grpc }] }, "api_type"],
  [{ grpc_services: [{ envoy_grpc }] }, "api_type"],
  [{ api_type: "GRPC" }, "grpc_services"],
  [{ api_type: "GRPC", grpc_services: [{ envoy_grpc }, { envoy_grpc }] }, "grpc_services"],
])("the server %j is refused", (json, field) => {
  expect(() => server(json)).toThrow(field);
});

test("sources share a key when they differ only in how long they are waited for", () => {
  const keyOf = (api_type, more) =>
    sourceKeyOf(source({ api_config_source: { api_type, grpc_services: [{ envoy_grpc }] }, ...more }));
  expect(keyOf("GRPC", { initial_fetch_timeout: "1s" })).toBe(keyOf("GRPC"));
  expect(keyOf("DELTA_GRPC")).not.toBe(keyOf("GRPC"));
});

test("using ADS without an ads_config is an error that says so", () => {
  const { client, watch } = startClient({ withoutAds: true });
  const at = root();
  parseConfigSource({ ads: {} }, at.field("lds_config"));
  expect(() => client.checkNeeds({ needs: at.needs })).toThrow(/lds_config: needs ADS.*ads_config/);
  expect(() => watch(ROUTES, "web")).toThrow(/RouteConfiguration "web" needs ADS/);
});
