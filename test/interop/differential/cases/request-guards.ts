// The csrf, buffer and health_check filters.
import { filter, route, router, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { clusterOf, host } from "./affinity-pieces.ts";
import { ALWAYS, overriding, status, upstreamGets } from "./filter-pieces.ts";

const CSRF = "envoy.extensions.filters.http.csrf.v3.CsrfPolicy";
const BUFFER = "envoy.extensions.filters.http.buffer.v3.Buffer";
const HEALTH = "envoy.extensions.filters.http.health_check.v3.HealthCheck";

const on = { filter_enabled: { default_value: ALWAYS } };
const post = (headers, code, path = "/") => ({ method: "POST", path, headers, expect: code && status(code) });
const health = (path, fields) =>
  filter(path, HEALTH, {
    pass_through_mode: false,
    headers: [{ name: ":path", string_match: { exact: path } }],
    ...fields,
  });
const needing = (path, cluster, value) => health(path, { cluster_min_healthy_percentages: { [cluster]: { value } } });
const mixed = ["HEALTHY", "DEGRADED", "UNHEALTHY", "DRAINING"].map((health_status, n) => host(n, { health_status }));

export default [
  {
    name: "csrf",
    filters: [filter("csrf", CSRF, { ...on, additional_origins: [{ suffix: ".friend.test" }] }), router()],
    routes: [
      overriding("/shadow", {
        csrf: typed(CSRF, { filter_enabled: { default_value: {} }, shadow_enabled: { default_value: ALWAYS } }),
      }),
      overriding("/own", { csrf: typed(CSRF, { ...on, additional_origins: [{ exact: "own.test:81" }] }) }),
      route("backend"),
    ],
    requests: {
      "GET from anywhere": { headers: { origin: "http://other.test" }, expect: status(200) },
      ...Object.fromEntries(["PUT", "DELETE", "PATCH"].map((method) => [method, { method, expect: status(403) }])),
      "no origin": post({}, 403),
      "the same origin": post({ origin: "https://example.test" }, 200),
      "a bare host": post({ origin: "example.test" }, 200),
      "another port": post({ origin: "http://example.test:81" }, 403),
      "the same port": post({ origin: "http://example.test:81", host: "example.test:81" }, 200),
      "another case": post({ origin: "http://EXAMPLE.test" }),
      "another scheme": post({ origin: "chrome-extension://example.test" }),
      "a referer": post({ referer: "http://example.test/a?b" }, 200),
      "a referer with a fragment": post({ referer: "http://example.test/a#c" }, 403),
      "a referer with a user": post({ referer: "http://me@example.test/" }),
      "the host as a user": post({ referer: "http://example.test@other.test/" }, 403),
      "the origin outranks the referer": post({ origin: "http://other.test", referer: "http://example.test/" }, 403),
      "a null origin": post({ origin: "null" }, 403),
      "a null origin and a referer": post({ origin: "null", referer: "http://example.test/" }),
      "an additional origin": post({ origin: "http://a.friend.test" }, 200),
      "an additional origin in the path": post({ referer: "http://other.test/a.friend.test" }, 403),
      shadowed: post({}, 200, "/shadow"),
      "a route's origin": post({ origin: "http://own.test:81" }, 200, "/own"),
      "a route replaces the list": post({ origin: "http://a.friend.test" }, 403, "/own"),
    },
  },
  {
    name: "buffer",
    filters: [filter("buffer", BUFFER, { max_request_bytes: 8 }), router()],
    listener: { per_connection_buffer_limit_bytes: 1024 },
    routes: [
      overriding("/off", { buffer: typed(`${BUFFER}PerRoute`, { disabled: true }) }),
      overriding("/large", { buffer: typed(`${BUFFER}PerRoute`, { buffer: { max_request_bytes: 100_000 } }) }),
      route("backend"),
    ],
    requests: {
      "no body": { expect: status(200) },
      "pieces get a length": {
        method: "POST",
        body: ["1234", "5678"],
        expect: upstreamGets({ "content-length": "8" }),
      },
      "an empty body in pieces": { method: "POST", body: [] },
      "over the limit": {
        raw: "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 100\r\n\r\n123456789",
        expect: { responses: [{ status: 413 }] },
      },
      "over the limit in its last piece": {
        raw: "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\n123456789",
        differs: { id: "buffer-whole-request", nuncio: { closed: false, "responses.0.headers.connection": undefined } },
      },
      trailers: {
        protocol: "http2",
        method: "POST",
        body: ["12"],
        trailers: { a: "b" },
        differs: {
          id: "buffer-trailers",
          nuncio: {
            "upstreams.backend.0.headers.content-length": undefined,
            "upstreams.backend.0.headers.transfer-encoding": "chunked",
          },
        },
      },
      disabled: { method: "POST", path: "/off", body: ["123456789", "0"], expect: status(200) },
      "a route's limit, over the listener's": {
        method: "POST",
        path: "/large",
        body: ["x".repeat(3000), "y"],
        expect: upstreamGets({ "content-length": "3001" }),
      },
    },
  },
  {
    name: "health_check",
    bootstrap: { node: { id: "n", cluster: "edge" } },
    clusters: [clusterOf("mixed", {}, [{ lb_endpoints: mixed }]), clusterOf("empty", {}, [])],
    filters: [
      health("/ready"),
      health("/through", { pass_through_mode: true }),
      health("/cached", { pass_through_mode: true, cache_time: "600s" }),
      needing("/half", "mixed", 50.9),
      needing("/most", "mixed", 51),
      needing("/empty", "empty", 1),
      needing("/empty-allowed", "empty", 0),
      needing("/unknown", "unknown", 0),
      router(),
    ],
    virtualHost: { response_headers_to_add: [{ header: { key: "x-why", value: "%RESPONSE_CODE_DETAILS%" } }] },
    requests: {
      "another request": { expect: { response: { body: "ok" } } },
      answered: {
        path: "/ready",
        expect: { response: { status: 200, headers: { "x-envoy-upstream-healthchecked-cluster": "edge" } } },
      },
      "passed through": { path: "/through", reply: { status: 500 }, expect: status(500) },
      "fills the cache": { path: "/cached", reply: { status: 202, headers: { "x-envoy-degraded": "1" } } },
      "from the cache": { path: "/cached", expect: status(202) },
      "enough hosts": { path: "/half", expect: status(200) },
      "too few hosts": { path: "/most", expect: status(503) },
      "no hosts": { path: "/empty", expect: status(503) },
      "no hosts needed": { path: "/empty-allowed", expect: status(200) },
      "no such cluster": { path: "/unknown", expect: status(503) },
    },
  },
  {
    name: "health_check: a cache without pass-through",
    verdict: "reject",
    filters: [health("/", { cache_time: "1s" }), router()],
  },
] satisfies Cases;
