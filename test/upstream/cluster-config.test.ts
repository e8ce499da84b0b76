import { expect, test } from "vitest";
import { FilterRegistry } from "../../src/registry/filter-registry.ts";
import { addressSupport } from "../../src/resources/address.ts";
import { clusterSupport, clusterType } from "../../src/resources/cluster.ts";
import { endpointsSupport } from "../../src/resources/endpoints.ts";
import { protocolOptionsSupport } from "../../src/resources/protocol-options.ts";
import { FieldPath } from "../../src/schema/field-path.ts";
import { Schema } from "../../src/schema/schema.ts";
import { Support } from "../../src/schema/support.ts";
import { configSourceSupport } from "../../src/xds/config-source.ts";
import { services } from "./rig.ts";

const OPTIONS = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";

const schema = new Schema();
const support = new Support([
  ...clusterSupport,
  endpointsSupport,
  ...protocolOptionsSupport,
  addressSupport,
  configSourceSupport,
]);
const type = clusterType(new FilterRegistry([], services));

function parse(fields) {
  const at = FieldPath.root({ schema, support, resource: { kind: "Cluster", name: "backend" } });
  const proto = schema.fromJson(type.typeName, { name: "backend", ...fields }, at);
  at.check(type.typeName, proto);
  return { ...type.parse(proto, at), notes: at.notes };
}

const options = (fields) => ({
  typed_extension_protocol_options: { [OPTIONS]: { "@type": `type.googleapis.com/${OPTIONS}`, ...fields } },
});

const located = (address, locality = {}, entry = {}) => ({
  load_assignment: {
    cluster_name: "backend",
    endpoints: [
      {
        ...locality,
        lb_endpoints: [{ ...entry, endpoint: { address: { socket_address: { address, port_value: 80 } } } }],
      },
    ],
  },
});

test("a bare cluster has Envoy's defaults", () => {
  expect(parse({})).toMatchObject({
    discovery: { kind: "static", assignment: { endpoints: [], overprovisioningFactor: 140 } },
    connectTimeoutMs: 5000,
    bufferLimitBytes: 1 << 20,
    protocol: { version: "HTTP/1.1", idleTimeoutMs: 3_600_000, maxRequestsPerConnection: Infinity },
  });
});

test("an endpoint carries its weight, health, priority and locality", () => {
  const entry = { load_balancing_weight: 3, health_status: "DRAINING" };
  const { discovery } = parse(located("127.0.0.1", { priority: 1, locality: { zone: "z" } }, entry));
  expect(discovery.assignment.endpoints).toMatchObject([
    { address: { host: "127.0.0.1", port: 80 }, weight: 3, health: "DRAINING", priority: 1, locality: { zone: "z" } },
  ]);
});

test.each([
  [{}, "backend"],
  [{ service_name: "other" }, "other"],
])("EDS with %j asks for %s", (fields, serviceName) => {
  const { discovery } = parse({ type: "EDS", eds_cluster_config: { eds_config: { ads: {} }, ...fields } });
  expect(discovery).toMatchObject({ kind: "eds", serviceName });
});

test.each([
  [{ http2_protocol_options: {} }, { version: "HTTP/2" }],
  [options({ explicit_http_config: { http_protocol_options: {} } }), { version: "HTTP/1.1" }],
  [
    options({ explicit_http_config: { http2_protocol_options: { max_concurrent_streams: 7 } } }),
    { version: "HTTP/2", http2: { maxConcurrentStreams: 7 } },
  ],
  [
    options({
      use_downstream_protocol_config: { http2_protocol_options: {} },
      common_http_protocol_options: { idle_timeout: "0s", max_requests_per_connection: 2 },
    }),
    { version: "downstream", idleTimeoutMs: Infinity, maxRequestsPerConnection: 2 },
  ],
])("protocol options, case %#", (fields, expected) => {
  expect(parse(fields).protocol).toMatchObject(expected);
});

test("a field that only affects stats is noted as inert", () => {
  expect(parse({ track_timeout_budgets: true }).notes).toMatchObject([
    { kind: "inert", path: "track_timeout_budgets" },
  ]);
});

test.each([
  ["load_assignment", { type: "ORIGINAL_DST", load_assignment: { cluster_name: "backend" } }],
  ["lb_policy", { lb_policy: "CLUSTER_PROVIDED" }],
  ["eds_cluster_config.eds_config", { type: "EDS" }],
  ["eds_cluster_config", { eds_cluster_config: { service_name: "x" } }],
  ["connection_pool_per_downstream_connection", { connection_pool_per_downstream_connection: true }],
  ["transport_socket", options({ auto_config: {} })],
  ["endpoints[0].lb_endpoints[0].endpoint.address.socket_address.address", located("example.test")],
])("a cluster is rejected for its %s", (path, fields) => {
  expect(() => parse(fields)).toThrow(`${path}:`);
});
