import { at, outcome, reporting, retrying, trusting } from "../router-cases.ts";
import type { Cases } from "../scenario.ts";

const EXPECTED = "x-envoy-expected-rq-timeout-ms";
const TIMEOUT = "x-envoy-upstream-rq-timeout-ms";
const PER_TRY = "x-envoy-upstream-rq-per-try-timeout-ms";
const told = (ms, upstream = "backend") => ({ upstreams: { [upstream]: [{ headers: { [EXPECTED]: String(ms) } }] } });
const hedging = { hedge_policy: { hedge_on_per_try_timeout: true } };
const perTry = { retry_on: "5xx", per_try_timeout: "0.3s" };
const slow = (delayMs, more) => ({ delayMs, body: "first", ...more });
const fromFirst = { response: { status: 200, body: "first" }, upstreams: { backend: [{}, {}] } };
const grpc = (path, timeout, expect) => ({
  protocol: "http2",
  method: "POST",
  path,
  headers: { "content-type": "application/grpc", ...(timeout && { "grpc-timeout": timeout }) },
  body: "x",
  expect,
});
const STRICT = [TIMEOUT, PER_TRY, "x-envoy-max-retries", "x-envoy-retry-on", "x-envoy-retry-grpc-on"];

export default [
  {
    name: "router timeouts",
    upstreams: { backend: "http1", h2: "http2" },
    filters: reporting(),
    manager: trusting,
    routes: [
      at("/"),
      at("/none", { timeout: "0s" }),
      at("/short", { timeout: "0.3s" }),
      at("/duration", { timeout: "7s", max_stream_duration: { max_stream_duration: "9s" } }),
      retrying("/try", perTry),
      retrying("/try-only", { per_try_timeout: "0.3s" }),
      retrying("/try-long", { per_try_timeout: "9s" }, { timeout: "5s" }),
      retrying("/try-hedged", perTry, { timeout: "5s", ...hedging }),
      retrying("/timed", { retry_on: "5xx" }, { timeout: "5s" }),
      retrying("/idle", { retry_on: "5xx", per_try_idle_timeout: "0.3s" }),
      retrying("/hedge", perTry, hedging),
      retrying(
        "/limited",
        {
          retry_on: "5xx",
          rate_limited_retry_back_off: { reset_headers: [{ name: "Retry-After" }], max_interval: "100s" },
        },
        { timeout: "0.5s" },
      ),
      at("/grpc", { cluster: "h2", max_grpc_timeout: "10s" }),
      at("/grpc-free", { cluster: "h2", max_grpc_timeout: "0s" }),
      at("/grpc-offset", { cluster: "h2", max_grpc_timeout: "0s", grpc_timeout_offset: "1s" }),
      at("/grpc-plain", { cluster: "h2" }),
    ],
    requests: {
      "the default": { expect: told(15000) },
      none: { path: "/none", expect: outcome(200, 1) },
      "beside max_stream_duration": { path: "/duration", expect: outcome(200, 1) },
      "before the head": { path: "/short", reply: { hang: true }, expect: outcome(504, 1) },
      "during the body": {
        path: "/short",
        reply: { body: ["a"], hang: "body" },
        expect: { response: { complete: false } },
      },
      "by header": { headers: { [TIMEOUT]: "300" }, reply: { hang: true }, expect: outcome(504, 1) },
      "lifted by header": { path: "/short", headers: { [TIMEOUT]: "0" }, reply: slow(450), expect: outcome(200, 1) },
      "a bad header": { headers: { [TIMEOUT]: "1s" }, expect: told(15000) },
      "the alternative response": {
        path: "/short",
        headers: { "x-envoy-upstream-rq-timeout-alt-response": "1" },
        reply: { hang: true },
        expect: outcome(204, 1),
      },
      "an expected timeout is overwritten": { headers: { [EXPECTED]: "1234" }, expect: told(15000) },
      "an upstream's service time is overwritten": {
        reply: { headers: { "x-envoy-upstream-service-time": "slow" } },
        expect: outcome(200, 1),
      },
      "per try, then an answer": { path: "/try", reply: [{ hang: true }, {}], expect: outcome(200, 2) },
      "per try, twice": { path: "/try", reply: { hang: true }, expect: outcome(504, 2) },
      "per try, with no condition": { path: "/try-only", reply: { hang: true }, expect: outcome(504, 1) },
      "per try, over the route's": { path: "/try-long", expect: told(5000) },
      "per try, by header": { headers: { [PER_TRY]: "300" }, reply: { hang: true }, expect: told(300) },
      "per try, hedged": { path: "/try-hedged", expect: told(5000) },
      "a retry is told what is left": {
        path: "/timed",
        reply: [slow(20, { status: 500 }), {}],
        varies: [`upstreams.backend.1.headers.${EXPECTED}`],
        expect: { upstreams: { backend: [{}, {}] } },
      },
      "idle before the head": { path: "/idle", reply: { hang: true }, expect: outcome(504, 2) },
      "idle in the body": {
        path: "/idle",
        reply: { body: ["a"], hang: "body" },
        expect: { response: { complete: false } },
      },
      "a hedge wins": { path: "/hedge", reply: [{ hang: true }, {}], expect: outcome(200, 2) },
      "a hedge loses": { path: "/hedge", reply: [slow(700), { hang: true }], expect: fromFirst },
      "a hedge fails": { path: "/hedge", reply: [slow(700), { status: 500 }], expect: fromFirst },
      "a hedge is reset": { path: "/hedge", reply: [slow(700), { reset: true }], expect: fromFirst },
      "both fail": { path: "/hedge", reply: [slow(700, { status: 501 }), { status: 500 }], expect: outcome(501, 2) },
      "a hedge by header": {
        path: "/try",
        headers: { "x-envoy-hedge-on-per-try-timeout": "true" },
        reply: [slow(700), { hang: true }],
        expect: fromFirst,
      },
      "no hedge by header": {
        path: "/hedge",
        headers: { "x-envoy-hedge-on-per-try-timeout": "false" },
        reply: { hang: true },
        expect: outcome(504, 2),
      },
      "retry-after outlasts the timeout": {
        path: "/limited",
        reply: { status: 503, headers: { "retry-after": "5" } },
        expect: outcome(504, 1),
      },
      "retry-after over the cap": {
        path: "/limited",
        reply: { status: 503, headers: { "retry-after": "101" } },
        varies: [`upstreams.backend.1.headers.${EXPECTED}`],
        expect: outcome(503, 2),
      },
      "grpc-timeout under the cap": grpc("/grpc", "3S", told(3000, "h2")),
      "grpc-timeout over the cap": grpc("/grpc", "1H", told(10000, "h2")),
      "grpc-timeout absent": grpc("/grpc", undefined, told(10000, "h2")),
      "grpc-timeout malformed": grpc("/grpc", "3s", told(10000, "h2")),
      "grpc-timeout rounded up": grpc("/grpc", "2000001u", told(2001, "h2")),
      "grpc-timeout absent with no cap": grpc("/grpc-free", undefined, outcome(200, 1, "h2")),
      "grpc-timeout too long for milliseconds": grpc("/grpc-free", "100H", told(360000000, "h2")),
      "grpc-timeout less the offset": grpc("/grpc-offset", "3S", told(2000, "h2")),
      "grpc-timeout under the offset": grpc("/grpc-offset", "900m", told(900, "h2")),
      "grpc-timeout without max_grpc_timeout": grpc("/grpc-plain", "3S", told(15000, "h2")),
    },
  },
  {
    name: "a strict router",
    filters: reporting({ strict_check_headers: STRICT, respect_expected_rq_timeout: true }),
    manager: trusting,
    requests: {
      ...Object.fromEntries(
        STRICT.map((name) => [`a bad ${name}`, { headers: { [name]: "5xx,x" }, expect: outcome(400, 0) }]),
      ),
      "good values": { headers: { [TIMEOUT]: "4000", "x-envoy-retry-on": "5xx, reset" }, expect: told(4000) },
      "an expected timeout is respected": { headers: { [EXPECTED]: "1234", [TIMEOUT]: "4000" }, expect: told(1234) },
    },
  },
  {
    name: "suppress_envoy_headers",
    filters: reporting({ suppress_envoy_headers: true }),
    virtualHost: { include_request_attempt_count: true, include_attempt_count_in_response: true },
    requests: { "leaves only the attempt counts": { expect: outcome(200, 1) } },
  },
  {
    name: "a strict check of another header",
    verdict: "reject",
    filters: reporting({ strict_check_headers: ["x-a"] }),
  },
] satisfies Cases;
