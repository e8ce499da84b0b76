import { once } from "node:events";
import { Client, credentials, status } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { grpcMethod } from "../../src/schema/grpc-method.ts";
import { Schema } from "../../src/schema/schema.ts";
import {
  abort,
  attemptHeaders,
  codec,
  discovered,
  FAULT,
  filter,
  MUTATION,
  router,
  stamp,
  typedStruct,
} from "./support/filters.ts";
import { startMesh } from "./support/mesh.ts";
import { runNuncio } from "./support/nuncio.ts";
import { CDS, cluster, ECDS, EDS, extension, LDS, RDS, staticCluster, typed } from "./support/resources.ts";

const CSDS = "/envoy.service.status.v3.ClientStatusDiscoveryService";
const STATUS_REQUEST = "envoy.service.status.v3.ClientStatusRequest";
const STATUS_RESPONSE = "envoy.service.status.v3.ClientStatusResponse";
const schema = new Schema();
const fresh = attemptHeaders({ name: "x-timestamp-ms", value: "%NOW_MS%" });

async function startFullMesh() {
  const mesh = await startMesh();
  const parts = {
    filters: [
      discovered("slot", [MUTATION, FAULT]),
      router({ upstream_http_filters: [filter("fresh", fresh), codec] }),
    ],
    extra: [extension("slot", stamp("one")), staticCluster("green", mesh.green.port)],
  };
  return { ...mesh, parts, versions: await mesh.serve(parts) };
}

function connect(adminPort: number) {
  const client = new Client(`127.0.0.1:${adminPort}`, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  onTestFinished(() => client.close());
  return client;
}

function call(adminPort: number, path: string, requestType: string, responseType: string, request: object) {
  const method = grpcMethod(schema, path, requestType, responseType, { requestStream: false, responseStream: false });
  const { requestSerialize, responseDeserialize } = method;
  return new Promise((resolve, reject) => {
    connect(adminPort).makeUnaryRequest(path, requestSerialize, responseDeserialize, request, (error, response) =>
      error ? reject(error) : resolve(schema.toJson(responseType, response)),
    );
  });
}

const clientStatus = (port: number) => call(port, `${CSDS}/FetchClientStatus`, STATUS_REQUEST, STATUS_RESPONSE, {});
const sectionName = (section) => section["@type"].split(".").at(-1);

test("/config_dump has every resource with its version, and every filter's config as JSON", async () => {
  const { proxy, versions } = await startFullMesh();
  const sections = Object.fromEntries((await proxy.configDump()).map((section) => [sectionName(section), section]));

  expect(sections.BootstrapConfigDump.bootstrap.node.id).toBe("interop");
  expect(sections.ClustersConfigDump).toMatchObject({
    version_info: versions[CDS],
    static_clusters: [{ cluster: { name: "xds" } }],
  });
  const clusters = sections.ClustersConfigDump.dynamic_active_clusters.map(({ cluster }) => cluster.name);
  expect(clusters.sort()).toEqual(["blue", "green"]);
  expect(sections.RoutesConfigDump.dynamic_route_configs).toMatchObject([
    { version_info: versions[RDS], route_config: { "@type": RDS, name: "routes" } },
  ]);
  expect(sections.EcdsConfigDump.ecds_filters).toMatchObject([
    { version_info: versions[ECDS], ecds_filter: extension("slot", stamp("one")) },
  ]);
  const [{ active_state }] = sections.ListenersConfigDump.dynamic_listeners;
  expect(active_state.version_info).toBe(versions[LDS]);
  const [, routerFilter] = active_state.listener.filter_chains[0].filters[0].typed_config.http_filters;
  expect(routerFilter.typed_config.upstream_http_filters[0].typed_config).toEqual(fresh);
  expect(sections).not.toHaveProperty("EndpointsConfigDump");
});

test("/config_dump filters by name_regex, resource, mask and include_eds", async () => {
  const { proxy, blue } = await startFullMesh();
  const clusters = "resource=dynamic_active_clusters";

  expect(await proxy.configDump(`${clusters}&name_regex=gr.*&mask=cluster.name`)).toEqual([
    typed("envoy.admin.v3.ClustersConfigDump.DynamicCluster", { cluster: { "@type": CDS, name: "green" } }),
  ]);
  expect(await proxy.configDump(`${clusters}&name_regex=gr`)).toEqual([]);
  const assignments = await proxy.configDump("include_eds&resource=dynamic_endpoint_configs&name_regex=blue");
  const host = { endpoint: { address: { socket_address: { port_value: blue.port } } } };
  expect(assignments).toMatchObject([
    { endpoint_config: { cluster_name: "blue", endpoints: [{ lb_endpoints: [host] }] } },
  ]);
  expect(await proxy.admin("/config_dump?name_regex=(")).toMatchObject({
    status: 400,
    body: expect.stringContaining("missing )"),
  });
});

test("CSDS shows what was ACKed, and a NACKed resource's last good version beside its error", async () => {
  const { plane, proxy, parts, versions, push } = await startFullMesh();
  const rejected = await push({ ...parts, extra: [extension("slot", abort(99)), parts.extra[1]] });
  await plane.nacked(ECDS);

  const { config } = await clientStatus(proxy.adminPort);
  expect(config).toMatchObject([{ node: { id: "interop" } }]);
  const entry = (type: string, name: string) =>
    config[0].generic_xds_configs.find((candidate) => candidate.type_url === type && candidate.name === name);
  for (const [type, name] of [
    [LDS, "web"],
    [RDS, "routes"],
    [CDS, "blue"],
    [EDS, "blue"],
  ]) {
    expect(entry(type, name)).toMatchObject({ client_status: "ACKED", version_info: versions[type] });
  }
  expect(entry(ECDS, "slot")).toMatchObject({
    client_status: "NACKED",
    version_info: versions[ECDS],
    xds_config: extension("slot", stamp("one")),
    error_state: { version_info: rejected[ECDS], details: expect.stringContaining("abort.http_status") },
  });
});

test("CSDS answers on a stream too", async () => {
  const { proxy } = await startFullMesh();
  const streaming = { requestStream: true, responseStream: true };
  const method = grpcMethod(schema, `${CSDS}/StreamClientStatus`, STATUS_REQUEST, STATUS_RESPONSE, streaming);
  const client = connect(proxy.adminPort);
  const stream = client.makeBidiStreamRequest(method.path, method.requestSerialize, method.responseDeserialize);
  const ended = once(stream, "status");

  stream.write({});
  const [response] = await once(stream, "data");
  expect(response.config[0].generic_xds_configs.map(({ name }) => name)).toContain("slot");
  stream.end();
  expect(await ended).toMatchObject([{ code: status.OK }]);
});

test("nuncio dump prints over gRPC what /config_dump prints over HTTP", async () => {
  const { proxy } = await startFullMesh();
  const dump = (...flags: string[]) => runNuncio("dump", "--admin", `127.0.0.1:${proxy.adminPort}`, ...flags);

  const everything = await dump("--include-eds");
  expect(everything.code).toBe(0);
  expect(JSON.parse(everything.stdout).configs).toEqual(await proxy.configDump("include_eds"));

  const filtered = await dump("--resource", "dynamic_active_clusters", "--name-regex", "b.*", "--mask", "cluster.name");
  expect(JSON.parse(filtered.stdout).configs.map(({ cluster }) => cluster)).toEqual([{ "@type": CDS, name: "blue" }]);

  expect(await dump("--name-regex", "(")).toMatchObject({ code: 1, stderr: expect.stringContaining("missing )") });
  const path = "/nuncio.admin.v1.ConfigDumpService/GetConfigDump";
  await expect(
    call(proxy.adminPort, path, "nuncio.admin.v1.ConfigDumpRequest", "envoy.admin.v3.ConfigDump", { name_regex: "(" }),
  ).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
});

test("a secret, accepted or rejected, is in no dump, log or NACK", async () => {
  const SECRET = "marker-7f3a9c";
  const { plane, proxy, blue, get, serve, push } = await startMesh();
  const authorize = { append: { header: { key: "authorization", value: SECRET } } };
  const parts = {
    filters: [discovered("slot", [MUTATION]), router()],
    extra: [extension("slot", typedStruct(MUTATION, { mutations: { request_mutations: [authorize] } }))],
  };
  await serve(parts);
  await get();
  expect(blue.received[0].headers.authorization).toBe(SECRET);

  const tls = typed("envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext", {
    common_tls_context: { tls_certificates: [{ private_key: { inline_string: SECRET } }] },
  });
  await push({ ...parts, cluster: cluster("blue", { transport_socket: { name: "tls", typed_config: tls } }) });
  const { detail } = await plane.nacked(CDS);

  const dumps = [
    (await proxy.admin("/config_dump")).body,
    (await runNuncio("dump", "--admin", `127.0.0.1:${proxy.adminPort}`)).stdout,
    JSON.stringify(await clientStatus(proxy.adminPort)),
  ];
  for (const dump of dumps) expect(dump).toContain("[redacted]");
  for (const text of [...dumps, detail, proxy.child.stderr]) expect(text).not.toContain(SECRET);
});
