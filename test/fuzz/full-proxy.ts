// A proxy with as much as possible in the path of a request, and valid input for each part of it.

import { expect } from "vitest";
import { compressor, decompressor } from "../filters/compression-config.ts";
import { fileLog, logFile } from "../support/access-logs.ts";
import { authorizationServer, rateLimitServer } from "../support/grpc-service.ts";
import { httpInspector, tlsInspector } from "../support/listeners.ts";
import {
  cluster,
  FAULT,
  filter,
  HEADER_MUTATION,
  listener,
  protocolOptions,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
} from "../support/proxy.ts";
import { cidr, rbac, rules } from "../support/rbac.ts";
import { proxyProtocolIn } from "../support/tcp.ts";
import { basic, createIssuer, htpasswd, JWT } from "../support/tokens.ts";
import { AT_ONCE, collectorCluster, provider, requestId, startCollector, traceparent } from "../tracing/rig.ts";
import { listen } from "../upstream/rig.ts";

const FILTERS = "envoy.extensions.filters.http";
const ALWAYS = { default_value: { numerator: 100 } };
const FORMAT =
  "%REQ(:path)% %REQ(user-agent):9% %QUERY_PARAM(q)% %DYNAMIC_METADATA(n)% %FILTER_STATE(k)% %DOWNSTREAM_REMOTE_ADDRESS%";
const issuer = createIssuer("a", "HS256");
const base64 = (text) => Buffer.from(text, "latin1").toString("base64");

export const CREDENTIALS = { ...basic("ann:secret"), "x-key": "key" };

export const REQUEST_HEADERS = {
  ...CREDENTIALS,
  "x-token": issuer.token({ sub: "ann" }),
  cookie: `a="b"; session=${base64("\n\x0b127.0.0.1:1")}`,
  origin: "http://a",
  referer: "http://a/b",
  accept: "application/grpc-web-text",
  "access-control-request-method": "PUT",
  "accept-encoding": "gzip;q=0.5, br, *;q=0",
  "content-encoding": "gzip",
  "content-type": "application/grpc-web-text",
  "user-agent": "agent",
  "grpc-timeout": "10S",
  traceparent: traceparent(),
  tracestate: "a=b,c=d",
  "x-request-id": requestId(1),
  "x-client-trace-id": "a",
  "x-forwarded-for": "10.0.0.1, ::1",
  "x-forwarded-proto": "https",
  "x-forwarded-client-cert": 'By=a;Subject="b"',
  "x-value": base64("\x2a\x0a\x0a\x08\x0a\x01a\x12\x03\x1a\x01b"),
  "x-envoy-peer-metadata": "e30=",
  "x-envoy-fault-abort-request": "503",
  "x-envoy-fault-abort-grpc-request": "5",
  "x-envoy-fault-abort-request-percentage": "50",
  "x-envoy-retry-on": "5xx,retriable-status-codes",
  "x-envoy-retriable-status-codes": "404,409",
  "x-envoy-upstream-rq-timeout-ms": "5000",
  "x-envoy-upstream-rq-per-try-timeout-ms": "4000",
};

export const RESPONSE_HEADERS = {
  "content-type": "application/grpc",
  "content-encoding": "gzip",
  "cache-control": "no-transform",
  etag: '"a"',
  vary: "origin",
  location: "http://a/b",
  "set-cookie": "a=b",
  "grpc-status": "14",
  "grpc-message": "a%20b",
  "x-value": REQUEST_HEADERS["x-value"],
  "endpoint-load-metrics": "TEXT cpu_utilization=0.5",
};

const http = (name, type, config) => filter(name, `${FILTERS}.${name}.v3.${type}`, config);
const grpc = (cluster_name) => ({ envoy_grpc: { cluster_name }, timeout: "10s" });

function filters() {
  const edits = [{ append: { header: { key: "x-seen", value: FORMAT } } }];
  const intoMetadata = { metadata_namespace: "n", key: "k", encode: "BASE64", type: "PROTOBUF_VALUE" };
  const metadataRules = [{ header: "x-value", on_header_present: intoMetadata }];
  const format_string = { text_format_source: { inline_string: "%QUERY_PARAM(q)%" } };
  const cookieState = "envoy.extensions.http.stateful_session.cookie.v3.CookieBasedSessionState";
  return [
    http("health_check", "HealthCheck", {
      pass_through_mode: false,
      headers: [{ name: ":path", string_match: { exact: "/health" } }],
    }),
    filter("peers", "udpa.type.v1.TypedStruct", { type_url: "type.googleapis.com/io.istio.http.peer_metadata.Config" }),
    http("header_to_metadata", "Config", { request_rules: metadataRules, response_rules: metadataRules }),
    http("set_metadata", "Config", { metadata: [{ metadata_namespace: "m", value: { a: 1 } }] }),
    http("set_filter_state", "Config", {
      on_request_headers: [{ object_key: "k", factory_key: "envoy.string", format_string }],
    }),
    filter("mutation", HEADER_MUTATION, { mutations: { request_mutations: edits, response_mutations: edits } }),
    http("cors", "Cors"),
    http("csrf", "CsrfPolicy", { filter_enabled: { default_value: { numerator: 0 } }, shadow_enabled: ALWAYS }),
    http("grpc_web", "GrpcWeb"),
    http("grpc_stats", "FilterConfig", { stats_for_all_methods: true }),
    filter("jwt", `${JWT}.JwtAuthentication`, {
      providers: {
        a: {
          issuer: "a",
          local_jwks: { inline_string: issuer.jwks },
          from_headers: [{ name: "x-token" }],
          from_cookies: ["a"],
          from_params: ["q"],
          claim_to_headers: [{ header_name: "x-sub", claim_name: "sub" }],
        },
      },
      rules: [{ match: { prefix: "/" }, requires: { allow_missing_or_failed: {} } }],
    }),
    http("basic_auth", "BasicAuth", { users: { inline_string: htpasswd("ann", "secret") } }),
    http("api_key_auth", "ApiKeyAuth", {
      credentials: [{ key: "key", client: "one" }],
      key_sources: [{ header: "x-key" }, { query: "q" }, { cookie: "a" }],
    }),
    rbac({ rules: rules("DENY", { principals: [{ remote_ip: cidr("203.0.113.0", 24) }] }) }),
    http("ext_authz", "ExtAuthz", { grpc_service: grpc("authz") }),
    http("local_ratelimit", "LocalRateLimit", {
      stat_prefix: "local",
      token_bucket: { max_tokens: 1_000_000, fill_interval: "1s" },
      filter_enabled: ALWAYS,
    }),
    http("ratelimit", "RateLimit", { domain: "d", rate_limit_service: { grpc_service: grpc("limits") } }),
    filter("fault", FAULT, { abort: { header_abort: {}, percentage: { numerator: 100 } } }),
    compressor("gzip", { response_direction_config: { common_config: { min_content_length: 1 } } }),
    decompressor("gzip"),
    http("buffer", "Buffer", { max_request_bytes: 1024 }),
    http("stateful_session", "StatefulSession", {
      session_state: {
        name: "envoy.http.stateful_session.cookie",
        typed_config: typed(cookieState, { cookie: { name: "session" } }),
      },
    }),
    router(),
  ];
}

/** Requests for `/odd` go to `oddPort`, if there is one. `expectWell` fails unless it serves and has logged no error. */
export async function startFullProxy(oddPort?) {
  const backend = await startBackend();
  const collector = await startCollector();
  const log = logFile();
  const http2 = protocolOptions({ explicit_http_config: { http2_protocol_options: {} } });
  const action = {
    hash_policy: [{ cookie: { name: "a" } }, { query_parameter: { name: "q" } }],
    rate_limits: [
      { actions: [{ remote_address: {} }, { request_headers: { header_name: "x-value", descriptor_key: "v" } }] },
    ],
    max_stream_duration: { grpc_timeout_header_max: "10s" },
    retry_policy: { retry_back_off: { base_interval: "0.001s" } },
  };
  const cors = typed(`${FILTERS}.cors.v3.CorsPolicy`, { allow_origin_string_match: [{ prefix: "http://a" }] });
  const web = listener({
    routes: routeTable("routes", [route("odd", action, { match: { prefix: "/odd" } }), route("app", action)], {
      typed_per_filter_config: { cors },
    }),
    filters: filters(),
    listener_filters: [
      ...proxyProtocolIn({ allow_requests_without_proxy_protocol: true }).listener_filters,
      tlsInspector(),
      httpInspector(),
    ],
    manager: {
      normalize_path: true,
      merge_slashes: true,
      forward_client_cert_details: "ALWAYS_FORWARD_ONLY",
      internal_address_config: { cidr_ranges: [cidr("127.0.0.0", 8), cidr("10.0.0.0", 8), cidr("::1", 128)] },
      upgrade_configs: [{ upgrade_type: "chat" }],
      access_log: [fileLog(log.path), fileLog(log.path, { request: FORMAT, metadata: "%DYNAMIC_METADATA(n)%" })],
      tracing: { provider: provider() },
    },
  });
  const proxy = await startTestProxy({
    ...staticBootstrap(
      [web],
      [
        cluster("app", [backend.port], { lb_policy: "RING_HASH" }),
        cluster("odd", [oddPort ?? backend.port]),
        cluster("authz", [(await listen(authorizationServer(() => ({})))).port], http2),
        cluster("limits", [(await listen(rateLimitServer(() => ({ message: { overall_code: "OK" } })))).port], http2),
        collectorCluster(collector.port),
      ],
    ),
    node: { id: "fuzz", cluster: "fuzz" },
    layered_runtime: { layers: [{ name: "fixed", static_layer: AT_ONCE }] },
  });
  async function expectWell() {
    expect(await proxy.send({ headers: CREDENTIALS })).toMatchObject({ status: 200, body: "ok" });
    expect((await proxy.admin("/ready")).status).toBe(200);
    await Promise.all([log.lines(1), collector.atLeast(1)]);
    expect([...new Set(proxy.logs.filter((line) => line.startsWith("error")))]).toEqual([]);
  }
  return { ...proxy, expectWell };
}
