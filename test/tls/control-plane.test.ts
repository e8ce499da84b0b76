import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { inline, sanMatcher, tlsCertificate, trusting, upstreamTls } from "../support/certificates.ts";
import { ADS, closedPort, cluster, loopback, startTestProxy, until } from "../support/proxy.ts";
import { ca, client, otherCa, SPIFFE, server, temporaryFolder } from "./rig.ts";

const raw = (bytes) => bytes;
const STREAM = {
  path: "/envoy.service.discovery.v3.AggregatedDiscoveryService/StreamAggregatedResources",
  requestStream: true,
  responseStream: true,
  requestDeserialize: raw,
  responseSerialize: raw,
};
const metadata = [{ key: "X-Tenant", value: "blue" }];

/** Takes calls and answers none. With TLS it demands a client certificate. */
async function startPlane({ tls = true, address = "127.0.0.1:0" } = {}) {
  const plane = new Server();
  const calls = [];
  plane.addService({ stream: STREAM }, { stream: (call) => calls.push(call) });
  const pair = { private_key: Buffer.from(server.key), cert_chain: Buffer.from(server.cert) };
  const credentials = tls
    ? ServerCredentials.createSsl(Buffer.from(ca.cert), [pair], true)
    : ServerCredentials.createInsecure();
  const port = await new Promise((resolve) => plane.bindAsync(address, credentials, (_, bound) => resolve(bound)));
  onTestFinished(() => plane.forceShutdown());
  return { port, calls };
}

/** Passes bytes on until `silence` is called, which leaves the connections of that moment open and mute. */
async function startRelay(port) {
  const [near, far] = [[], []];
  const relay = createServer((socket) => {
    const onward = connect(port, "127.0.0.1").on("error", () => {});
    near.push(socket.on("error", () => {}));
    far.push(onward);
    socket.pipe(onward).pipe(socket);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    relay.close();
    for (const socket of [...near, ...far]) socket.destroy();
  });
  const silence = () => {
    for (const socket of [...near, ...far]) socket.unpipe().resume();
  };
  return { port: relay.address().port, near, silence };
}

const startWith = (service, clusters = []) =>
  startTestProxy(
    {
      node: { id: "test", cluster: "test" },
      admin: { address: loopback(0) },
      static_resources: { clusters },
      dynamic_resources: { ads_config: { api_type: "GRPC", grpc_services: [service] }, cds_config: ADS },
    },
    { wait: false },
  );

const viaCluster = (port, fields, grpc) =>
  startWith({ envoy_grpc: { cluster_name: "xds", ...grpc }, initial_metadata: metadata }, [
    cluster("xds", [port], { http2_protocol_options: {}, ...fields }),
  ]);

const viaUri = (target_uri, fields) =>
  startWith({ google_grpc: { target_uri, stat_prefix: "xds", ...fields }, initial_metadata: metadata });

const mutual = (uri) =>
  upstreamTls({
    tls_certificates: [tlsCertificate(client)],
    validation_context: trusting(ca, sanMatcher("URI", { exact: uri })),
  });

const ssl = (authority, name) => ({
  channel_credentials: {
    ssl_credentials: {
      root_certs: inline(authority.cert),
      private_key: inline(client.key),
      cert_chain: inline(client.cert),
    },
  },
  channel_args: { args: { "grpc.ssl_target_name_override": { string_value: name } } },
});

const pipeAt = (path) => ({
  load_assignment: {
    cluster_name: "xds",
    endpoints: [{ lb_endpoints: [{ endpoint: { address: { pipe: { path } } } }] }],
  },
});

test.each([
  ["envoy_grpc", (port) => viaCluster(port, mutual(SPIFFE))],
  ["google_grpc", (port) => viaUri(`127.0.0.1:${port}`, ssl(ca, "backend.test"))],
])("%s connects by mutual TLS and sends its initial metadata", async (_, start) => {
  const { port, calls } = await startPlane();
  await start(port);
  expect((await until(() => calls[0])).metadata.get("x-tenant")).toEqual(["blue"]);
});

test.each([
  ["envoy_grpc with TLS", true, (path) => viaCluster(0, { ...pipeAt(path), ...mutual(SPIFFE) })],
  ["google_grpc", false, (path) => viaUri(`unix:${path}`)],
])("%s connects to a Unix socket", async (_, tls, start) => {
  const path = join(await temporaryFolder(), "xds");
  const { calls } = await startPlane({ tls, address: `unix:${path}` });
  await start(path);
  expect((await until(() => calls[0])).metadata.get("x-tenant")).toEqual(["blue"]);
});

test.each([
  ["SAN matcher", (port) => viaCluster(port, mutual("spiffe://mesh.test/other"))],
  ["certificate", (port) => viaUri(`127.0.0.1:${port}`, ssl(otherCa, "backend.test"))],
  ["altnames", (port) => viaUri(`127.0.0.1:${port}`, ssl(ca, "other.test"))],
])("a control plane that fails verification gets no call, and the log says %s", async (reason, start) => {
  const { port, calls } = await startPlane();
  const proxy = await start(port);
  expect(await until(() => proxy.logs.find((line) => line.includes("cannot reach")))).toContain(reason);
  expect(calls).toEqual([]);
});

const connection_keepalive = { interval: "0.05s", timeout: "0.5s" };
const args = { "grpc.keepalive_time_ms": { int_value: 50 }, "grpc.keepalive_timeout_ms": { int_value: 500 } };

test.each([
  ["envoy_grpc", (port) => viaCluster(port, { http2_protocol_options: { connection_keepalive } })],
  ["google_grpc", (port) => viaUri(`127.0.0.1:${port}`, { channel_args: { args } })],
])("%s replaces a connection that goes silent", async (_, start) => {
  const { port, calls } = await startPlane({ tls: false });
  const relay = await startRelay(port);
  await start(relay.port);
  await until(() => calls.length > 0);
  const before = calls.length;
  relay.silence();
  await until(() => calls.length > before);
  await until(() => relay.near[0].destroyed);
  expect(relay.near.length).toBeGreaterThan(1);
});

test("retry_policy sets the back-off", async () => {
  const retry_policy = { retry_back_off: { base_interval: "0.002s", max_interval: "0.008s" } };
  const proxy = await viaCluster(await closedPort(), {}, { retry_policy });
  const delays = () => proxy.logs.flatMap((line) => /next try in (\d+)ms/.exec(line)?.[1] ?? []).map(Number);
  await until(() => delays().length >= 5);
  expect(Math.max(...delays())).toBeLessThanOrEqual(8);
});
