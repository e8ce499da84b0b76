import { filter, HEADER_MUTATION, upstreamCodec } from "../../../support/config.ts";
import { append, at, outcome, reporting, retrying, trusting } from "../router-cases.ts";
import type { Cases } from "../scenario.ts";

const RETRIED = outcome(200, 2);
const once = (path, first, expect, more) => ({ path, reply: [first, {}], expect, ...more });
const grpcStatus = (code) => ({ headers: { "grpc-status": String(code) } });
const GRPC_WORDS = { cancelled: 1, "deadline-exceeded": 4, "resource-exhausted": 8, internal: 13, unavailable: 14 };
const WORDS = ["5xx", "gateway-error", "reset", "reset-before-request", "connect-failure", "retriable-4xx"];
const limited = { status: 429, headers: { "x-envoy-ratelimited": "true" } };
const policy = (retry_policy) => [at("/", { retry_policy })];

export default [
  {
    name: "retry_on",
    upstreams: { backend: "http1", h2: "http2", down: "closed" },
    filters: reporting(),
    virtualHost: { include_attempt_count_in_response: true },
    routes: [
      ...[...WORDS, "envoy-ratelimited", ...Object.keys(GRPC_WORDS)].map((word) =>
        retrying(`/${word}`, { retry_on: word }),
      ),
      ...WORDS.map((word) => retrying(`/down/${word}`, { retry_on: word }, { cluster: "down" })),
      retrying("/refused", { retry_on: "refused-stream" }, { cluster: "h2" }),
      retrying("/codes", { retry_on: "retriable-status-codes", retriable_status_codes: [418, 200] }),
      retrying("/codes-unused", { retry_on: "reset", retriable_status_codes: [418] }),
      retrying("/headers", {
        retry_on: "retriable-headers",
        retriable_headers: [
          { name: "x-again", string_match: { exact: "yes" } },
          { name: ":status", range_match: { start: 420, end: 425 } },
        ],
      }),
      retrying("/asked", {
        retry_on: "5xx",
        retriable_request_headers: [{ name: ":method", string_match: { exact: "PUT" } }],
      }),
      retrying("/list", { retry_on: " nonsense , retriable-4xx,,5XX" }),
      retrying("/three", { retry_on: "5xx", num_retries: 3 }),
      retrying("/zero", { retry_on: "5xx", num_retries: 0 }),
      retrying("/small", { retry_on: "5xx" }, {}, { per_request_buffer_limit_bytes: 10 }),
      retrying("/small-body", { retry_on: "5xx" }, {}, { request_body_buffer_limit: 10 }),
    ],
    requests: {
      "5xx on a 500": once("/5xx", { status: 500 }, RETRIED),
      "5xx on a 599": once("/5xx", { status: 599 }, RETRIED),
      "5xx on a 499": once("/5xx", { status: 499 }, outcome(499, 1)),
      "5xx on a reset": once("/5xx", { reset: true }, RETRIED),
      "5xx on two resets": { path: "/5xx", reply: { reset: true }, expect: outcome(503, 2) },
      "5xx on a malformed response": once("/5xx", { raw: "nonsense\r\n\r\n" }, RETRIED),
      "5xx on a rate-limited 503": once("/5xx", { ...limited, status: 503 }, outcome(503, 1)),
      "5xx with a body": once("/5xx", { status: 500 }, RETRIED, { method: "POST", body: "payload" }),
      "5xx with a chunked body": once("/5xx", { status: 500 }, RETRIED, { method: "POST", body: ["a", "b"] }),
      "gateway-error on a 500": once("/gateway-error", { status: 500 }, outcome(500, 1)),
      "gateway-error on a 502": once("/gateway-error", { status: 502 }, RETRIED),
      "gateway-error on a 504": once("/gateway-error", { status: 504 }, RETRIED),
      "gateway-error on a reset": once("/gateway-error", { reset: true }, RETRIED),
      "reset on a reset": once("/reset", { reset: true }, RETRIED),
      "reset on a 503": once("/reset", { status: 503 }, outcome(503, 1)),
      "reset-before-request after the request": once("/reset-before-request", { reset: true }, outcome(503, 1)),
      "connect-failure on a reset": once("/connect-failure", { reset: true }, outcome(503, 1)),
      "retriable-4xx on a 409": once("/retriable-4xx", { status: 409 }, RETRIED),
      "retriable-4xx on a 429": once("/retriable-4xx", { status: 429 }, outcome(429, 1)),
      "envoy-ratelimited with the header": once("/envoy-ratelimited", limited, RETRIED),
      "envoy-ratelimited without it": once("/envoy-ratelimited", { status: 429 }, outcome(429, 1)),
      ...Object.fromEntries(
        WORDS.map((word) => [
          `${word} on a refused connection`,
          {
            path: `/down/${word}`,
            expect: {
              response: { status: 503, headers: { "x-envoy-attempt-count": word === "retriable-4xx" ? "1" : "2" } },
            },
          },
        ]),
      ),
      ...Object.fromEntries(
        Object.entries(GRPC_WORDS).map(([word, code]) => [`gRPC ${word}`, once(`/${word}`, grpcStatus(code), RETRIED)]),
      ),
      "gRPC with another status": once("/unavailable", grpcStatus(13), outcome(200, 1)),
      "refused-stream on REFUSED_STREAM": once("/refused", { reset: 7 }, outcome(200, 2, "h2")),
      "refused-stream on INTERNAL_ERROR": once("/refused", { reset: 2 }, { upstreams: { h2: [{}] } }),
      "a listed code": once("/codes", { status: 418 }, RETRIED),
      "an unlisted code": once("/codes", { status: 500 }, outcome(500, 1)),
      "codes without their condition": once("/codes-unused", { status: 418 }, outcome(418, 1)),
      "a matching response header": once("/headers", { headers: { "x-again": "yes" } }, RETRIED),
      "another value of it": once("/headers", { headers: { "x-again": "no" } }, outcome(200, 1)),
      "a matching :status": once("/headers", { status: 422 }, RETRIED),
      "a matching request": once("/asked", { status: 500 }, RETRIED, { method: "PUT", body: "x" }),
      "another request": once("/asked", { status: 500 }, outcome(500, 1)),
      "a word beside unknown ones": once("/list", { status: 409 }, RETRIED),
      "a word in the wrong case": once("/list", { status: 500 }, outcome(500, 1)),
      "every retry used": { path: "/three", reply: { status: 500 }, expect: outcome(500, 4) },
      "no retries allowed": once("/zero", { status: 500 }, outcome(500, 1)),
      "a body at the route's limit": once("/small", { status: 500 }, RETRIED, { method: "POST", body: "x".repeat(10) }),
      "a body over it": once("/small", { status: 500 }, outcome(500, 1), { method: "POST", body: "x".repeat(11) }),
      "a body over request_body_buffer_limit": once("/small-body", { status: 500 }, outcome(500, 1), {
        method: "POST",
        body: "x".repeat(11),
      }),
    },
  },
  {
    name: "retries asked for by header",
    filters: reporting(),
    manager: trusting,
    routes: [at("/", { timeout: "0s" }), retrying("/policy", { retry_on: "retriable-4xx", num_retries: 2 })],
    requests: Object.fromEntries(
      [
        ["/", { "retry-on": "5xx" }, { status: 500 }, 2],
        ["/", { "retry-on": "bad, gateway-error" }, { status: 503 }, 2],
        ["/", { "retry-on": "5xx", "max-retries": "3" }, { status: 500 }, 4],
        ["/", { "retry-on": "5xx", "max-retries": "0" }, { status: 500 }, 1],
        ["/", { "retry-on": "5xx", "max-retries": "-2" }, { status: 500 }, 2],
        ["/", { "max-retries": "3" }, { status: 500 }, 1],
        ["/", { "retry-grpc-on": "internal" }, grpcStatus(13), 2],
        ["/", { "retry-on": "internal" }, grpcStatus(13), 1],
        ["/", { "retry-on": "retriable-status-codes", "retriable-status-codes": "x, 418" }, { status: 418 }, 2],
        ["/", { "retriable-status-codes": "418" }, { status: 418 }, 1],
        [
          "/",
          { "retry-on": "retriable-headers", "retriable-header-names": "x-a, X-B" },
          { headers: { "x-b": "1" } },
          2,
        ],
        ["/policy", { "retry-on": "5xx" }, { status: 500 }, 3],
        ["/policy", { "max-retries": "1" }, { status: 409 }, 2],
      ].map(([path, controls, reply, attempts]) => [
        `${path} ${JSON.stringify(controls)}`,
        {
          path,
          headers: Object.entries(controls).map(([name, value]) => [`x-envoy-${name}`, value]),
          reply,
          expect: outcome(reply.status ?? 200, attempts),
        },
      ]),
    ),
  },
  {
    name: "a virtual host's retry policy",
    virtualHost: {
      retry_policy: { retry_on: "5xx", num_retries: 2 },
      include_request_attempt_count: true,
      include_attempt_count_in_response: true,
      include_is_timeout_retry_header: true,
    },
    routes: [
      at("/", { timeout: "0s" }),
      retrying("/own", { retry_on: "reset", per_try_timeout: "0.3s" }),
      at(
        "/edits",
        {},
        {
          request_headers_to_add: [
            { header: { key: "x-seen", value: "%REQ(x-envoy-attempt-count)% %REQ(x-envoy-expected-rq-timeout-ms)%" } },
          ],
        },
      ),
      at(
        "/adds",
        { timeout: "0s" },
        { request_headers_to_add: [{ header: { key: "x-envoy-max-retries", value: "0" } }] },
      ),
      at(
        "/timeout",
        {},
        { request_headers_to_add: [{ header: { key: "x-envoy-upstream-rq-timeout-ms", value: "900" } }] },
      ),
      at("/removes", {}, { request_headers_to_remove: ["x-envoy-expected-rq-timeout-ms", "x-envoy-attempt-count"] }),
    ],
    requests: {
      "is inherited": { reply: { status: 500 }, expect: outcome(500, 3) },
      "is replaced by a route's": { path: "/own", reply: { status: 500 }, expect: outcome(500, 1) },
      "overwrites attempt counts": {
        headers: { "x-envoy-attempt-count": "7" },
        reply: { headers: { "x-envoy-attempt-count": "9" } },
        expect: { response: { headers: { "x-envoy-attempt-count": "1" } } },
      },
      "marks a retry after a timeout": once(
        "/own",
        { hang: true },
        {
          upstreams: { backend: [{}, { headers: { "x-envoy-is-timeout-retry": "true" } }] },
        },
      ),
      "is not steered by an outside client": {
        headers: { "x-envoy-max-retries": "0" },
        reply: { status: 500 },
        expect: outcome(500, 3),
      },
      "with route edits that read the router's headers": { path: "/edits", expect: outcome(200, 1) },
      "with route edits that add a retry control": { path: "/adds", reply: { status: 500 }, expect: outcome(500, 1) },
      "with route edits that add a timeout control": { path: "/timeout", expect: outcome(200, 1) },
      "with route edits that remove the router's headers": { path: "/removes", expect: outcome(200, 1) },
    },
  },
  {
    name: "an attempt filter's edits",
    filters: reporting({
      upstream_http_filters: [
        filter("edit", HEADER_MUTATION, { mutations: { request_mutations: [append("x-edit", "1")] } }),
        upstreamCodec(),
      ],
    }),
    routes: [retrying("/", { retry_on: "5xx" })],
    requests: {
      "never reach the next attempt": once(
        "/",
        { status: 500 },
        { upstreams: { backend: [{ headers: { "x-edit": "1" } }, { headers: { "x-edit": ["1", "1"] } }] } },
        { differs: { id: "pristine-attempts", nuncio: { "upstreams.backend.1.headers.x-edit": "1" } } },
      ),
    },
  },
  { name: "an unknown retry_on word", verdict: "accept", routes: policy({ retry_on: "sometimes" }) },
  {
    name: "a back-off cap under its base",
    verdict: "reject",
    routes: policy({ retry_back_off: { base_interval: "2s", max_interval: "1s" } }),
  },
  { name: "a back-off with no base", verdict: "reject", routes: policy({ retry_back_off: { max_interval: "1s" } }) },
  {
    name: "a rate-limited back-off with no header",
    verdict: "reject",
    routes: policy({ rate_limited_retry_back_off: {} }),
  },
  {
    name: "a host predicate with no type",
    verdict: "reject",
    routes: policy({ retry_host_predicate: [{ name: "x" }] }),
  },
  {
    name: "both buffer limits on one route",
    verdict: "accept",
    routes: [at("/", {}, { per_request_buffer_limit_bytes: 1, request_body_buffer_limit: 2 })],
  },
] satisfies Cases;
