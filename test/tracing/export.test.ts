import { expect, test } from "vitest";
import { closedPort, resource, send, startBackend, startTestProxy, typed, until } from "../support/proxy.ts";
import { joinMesh, orders } from "../undici/rig.ts";
import { SLOW, spawnWorkers } from "../workers/rig.ts";
import { collectorCluster, provider, startCollector, tracedStage } from "./rig.ts";

const NEVER = { "tracing.opentelemetry.min_flush_spans": 1000, "tracing.opentelemetry.flush_interval_ms": 600_000 };
const drops = (proxy) => proxy.logs.filter((line) => line.includes("are being dropped"));

test("spans go over gRPC in batches, and the timer sends a small one", async () => {
  const runtime = { "tracing.opentelemetry.flush_interval_ms": 20 };
  const { bootstrap, collector } = await tracedStage({ runtime });
  const proxy = await startTestProxy(bootstrap);
  await proxy.send();
  await collector.atLeast(2);
  expect(collector.exports).toMatchObject([{ ":path": "/opentelemetry.proto.collector.trace.v1.TraceService/Export" }]);
  expect(proxy.logs.filter((line) => line.includes("tracing"))).toEqual([]);
});

test("spans go over HTTP", async () => {
  const http_service = {
    http_uri: { uri: "http://otel.example:4318/v1/traces", cluster: "collector", timeout: "5s" },
    request_headers_to_add: [{ header: { key: "Api-Key", value: "k" } }],
  };
  const { bootstrap, collector } = await tracedStage({ tracing: { provider: provider({ http_service }) } });
  await (await startTestProxy(bootstrap)).send();
  await collector.atLeast(2);
  expect(collector.exports[0]).toMatchObject({
    ":method": "POST",
    ":authority": "otel.example:4318",
    ":path": "/v1/traces",
    "content-type": "application/x-protobuf",
    "api-key": "k",
  });
});

test("a stalled collector holds up no request, and the queue keeps to its size", async () => {
  const { bootstrap, collector } = await tracedStage({ tracing: { provider: provider({ max_cache_size: 6 }) } });
  const proxy = await startTestProxy(bootstrap);
  collector.holding = true;
  for (let i = 0; i < 20; i++) expect((await proxy.send()).status).toBe(200);
  await collector.atLeast(1);
  collector.release();
  await proxy.close();
  expect(collector.spans).toHaveLength(1 + 6);
  expect(drops(proxy)).toEqual([expect.stringContaining("the queue is full")]);
});

test("the queue is bounded in bytes too", async () => {
  const custom_tags = [{ tag: "large", literal: { value: "x".repeat(1_000_000) } }];
  const { bootstrap, collector } = await tracedStage({ tracing: { custom_tags }, runtime: NEVER });
  const proxy = await startTestProxy(bootstrap);
  for (let i = 0; i < 3; i++) await proxy.send();
  await proxy.close();
  expect(collector.spans).toHaveLength(3);
});

test("a collector that refuses connections costs one warning", async () => {
  const { bootstrap } = await tracedStage();
  bootstrap.static_resources.clusters[1] = collectorCluster(await closedPort());
  const proxy = await startTestProxy(bootstrap);
  for (let i = 0; i < 10; i++) expect((await proxy.send()).status).toBe(200);
  await proxy.close();
  expect(drops(proxy)).toEqual([expect.stringContaining('cluster "collector"')]);
});

test("shutdown sends what is waiting, and ends though the collector does not answer", async () => {
  const { bootstrap, collector } = await tracedStage({ runtime: NEVER });
  const proxy = await startTestProxy(bootstrap);
  collector.holding = true;
  await proxy.send();
  expect(collector.spans).toEqual([]);
  await proxy.close();
  expect(collector.spans).toHaveLength(2);
});

test.each([
  ["no provider", undefined, "names no provider"],
  ["another tracer", { name: "zipkin", typed_config: typed("envoy.config.trace.v3.ZipkinConfig") }, "the only tracer"],
  [
    "google_grpc",
    provider({ grpc_service: { google_grpc: { target_uri: "127.0.0.1:1", stat_prefix: "a" } } }),
    "google_grpc",
  ],
])("tracing with %s is inert", async (_name, chosen, reason) => {
  const { bootstrap, backend } = await tracedStage({ tracing: chosen && { provider: chosen } });
  if (!chosen) delete bootstrap.static_resources.listeners[0].filter_chains[0].filters[0].typed_config.tracing.provider;
  const proxy = await startTestProxy(bootstrap);
  await proxy.send();
  expect(backend.requests[0].headers).not.toHaveProperty("traceparent");
  expect(proxy.logs).toContainEqual(expect.stringContaining(reason));
});

test("a span name with an unknown operator is inert, and the rest is traced", async () => {
  const { bootstrap, collector } = await tracedStage({ tracing: { operation: "%NO_SUCH%" } });
  const proxy = await startTestProxy(bootstrap);
  await proxy.send();
  expect((await collector.atLeast(2))[1].name).toBe("ingress");
  expect(proxy.logs).toContainEqual(expect.stringMatching(/tracing\.operation.*NO_SUCH/));
});

test("an in-process client subscribes to the collector's cluster, and sends its spans as it closes", async () => {
  const [backend, collector] = [await startBackend(), await startCollector()];
  const [api, ...rest] = orders(backend.port);
  api.api_listener.api_listener.tracing = { provider: provider() };
  const dispatcher = await joinMesh([api, ...rest, resource.cluster(collectorCluster(collector.port))]);
  const { body } = await dispatcher.request({ origin: "http://orders", path: "/", method: "GET" });
  await body.text();
  await dispatcher.close();
  expect(collector.spans.map(({ kind }) => kind)).toEqual(["client", "server"]);
  expect(backend.requests[0].headers.traceparent).toContain(collector.spans[0].id);
});

test("each worker sends its spans when it stops", SLOW, async () => {
  const port = await closedPort();
  const { bootstrap, collector } = await tracedStage({ runtime: NEVER, web: { port } });
  const proxy = await spawnWorkers(bootstrap);
  await proxy.ready();
  for (let i = 0; i < 2; i++) await send(port);
  proxy.child.kill("SIGTERM");
  await until(() => collector.spans.length === 4);
  expect(collector.exports).toHaveLength(2);
});
