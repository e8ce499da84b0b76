import { once } from "node:events";
import { createServer } from "node:http2";
import protobuf from "protobufjs";
import { onTestFinished } from "vitest";
import { cluster, listener, protocolOptions, route, routeTable, staticBootstrap, typed } from "../support/config.ts";
import { startBackend } from "../support/http.ts";
import { until } from "../support/until.ts";

/** The part of OTLP that the tests read. The interop test reads Envoy's spans with it too. */
const EXPORT_REQUEST = protobuf
  .parse(`syntax = "proto3";
    message Request { repeated ResourceSpans resources = 1; }
    message ResourceSpans { Resource resource = 1; repeated ScopeSpans scopes = 2; }
    message Resource { repeated Attribute attributes = 1; }
    message ScopeSpans { Scope scope = 1; repeated Span spans = 2; }
    message Scope { string name = 1; }
    message Attribute { string key = 1; Value value = 2; }
    message Value { string text = 1; }
    message Status { int32 code = 3; }
    message Span {
      bytes trace = 1; bytes id = 2; string state = 3; bytes parent = 4; string name = 5; int32 kind = 6;
      fixed64 start = 7; fixed64 end = 8; repeated Attribute attributes = 9; Status status = 15;
    }`)
  .root.lookupType("Request");

const hex = (bytes) => Buffer.from(bytes).toString("hex");
const byKey = (attributes) => Object.fromEntries(attributes.map(({ key, value }) => [key, value.text]));

function spansIn(bytes) {
  const { resources } = EXPORT_REQUEST.toObject(EXPORT_REQUEST.decode(bytes), { defaults: true, longs: Number });
  return resources.flatMap(({ resource, scopes }) =>
    scopes.flatMap(({ scope, spans }) =>
      spans.map((span) => ({
        trace: hex(span.trace),
        id: hex(span.id),
        parent: hex(span.parent),
        state: span.state,
        name: span.name,
        kind: { 2: "server", 3: "client" }[span.kind],
        start: span.start / 1e6,
        end: span.end / 1e6,
        failed: span.status?.code === 2,
        attributes: byKey(span.attributes),
        resource: byKey(resource.attributes),
        scope: scope?.name,
      })),
    ),
  );
}

/** Takes OTLP over gRPC and over HTTP, both on HTTP/2. While `holding`, it answers nothing until `release`. */
export async function startCollector() {
  const held = [];
  const collector = {
    port: 0,
    spans: [],
    exports: [],
    holding: false,
    release() {
      collector.holding = false;
      for (const answer of held.splice(0)) answer();
    },
    async atLeast(count) {
      await until(() => collector.spans.length >= count);
      return collector.spans;
    },
  };
  const server = createServer(async (request, response) => {
    const chunks = await request.toArray().catch(() => undefined);
    if (chunks === undefined) return;
    const grpc = request.headers["content-type"] === "application/grpc";
    collector.exports.push(request.headers);
    collector.spans.push(...spansIn(Buffer.concat(chunks).subarray(grpc ? 5 : 0)));
    const answer = () => {
      if (grpc) response.setHeader("content-type", "application/grpc");
      if (grpc) response.addTrailers({ "grpc-status": "0" });
      response.end(Buffer.alloc(grpc ? 5 : 0));
    };
    if (collector.holding) held.push(answer);
    else answer();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  collector.port = server.address().port;
  return collector;
}

export const collectorCluster = (port) =>
  cluster("collector", [port], protocolOptions({ explicit_http_config: { http2_protocol_options: {} } }));

export const provider = (fields = {}) => ({
  name: "envoy.tracers.opentelemetry",
  typed_config: typed("envoy.config.trace.v3.OpenTelemetryConfig", {
    service_name: "shop",
    ...(!fields.http_service && { grpc_service: { envoy_grpc: { cluster_name: "collector" } } }),
    ...fields,
  }),
});

export const AT_ONCE = { "tracing.opentelemetry.min_flush_spans": 1 };

/** A backend, a collector, and a bootstrap whose listener "web" traces from one to the other. */
export async function tracedStage({ tracing, routes, respond, runtime = AT_ONCE, manager, web } = {}) {
  const backend = await startBackend(respond);
  const collector = await startCollector();
  const traced = listener({
    routes: routeTable("routes", routes ?? [route("app")]),
    manager: { tracing: { provider: provider(), ...tracing }, ...manager },
    ...web,
  });
  const bootstrap = {
    ...staticBootstrap([traced], [cluster("app", [backend.port]), collectorCluster(collector.port)]),
    node: { id: "edge-1", cluster: "edge", locality: { zone: "north" } },
    layered_runtime: { layers: [{ name: "fixed", static_layer: runtime }] },
  };
  return { backend, collector, bootstrap };
}

export const TRACE_ID = "0af7651916cd43dd8448eb211c80319c";
export const CALLER_ID = "b7ad6b7169203331";
export const traceparent = (flags = "01") => `00-${TRACE_ID}-${CALLER_ID}-${flags}`;
/** Its first eight digits are the draw, and its version digit is the reason. */
export const requestId = (draw, reason = "4") =>
  `${draw.toString(16).padStart(8, "0")}-0000-${reason}000-8000-000000000000`;
export const RETRY = { retry_policy: { retry_on: "5xx", retry_back_off: { base_interval: "0.001s" } } };

export function failsOnce() {
  let calls = 0;
  return (_seen, response) => response.writeHead(calls++ === 0 ? 503 : 200).end("ok");
}
