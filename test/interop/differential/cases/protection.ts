import { createServer } from "node:http2";
import { createServer as createTlsServer } from "node:https";
import { makeAuthority, trusting, upstreamTls } from "../../../support/certificates.ts";
import { route } from "../../../support/config.ts";
import { send } from "../../../support/http.ts";
import { until } from "../../../support/until.ts";
import { outcome, reporting, retrying } from "../router-cases.ts";
import type { Cases } from "../scenario.ts";

const to = (name, action, path = `/${name}`) => route(name, action, { match: { path } });
const limited = (thresholds) => ({ cluster: { circuit_breakers: { thresholds } } });
const NO_PANIC = { common_lb_config: { healthy_panic_threshold: { value: 0 } } };
const detecting = (fields) => ({
  cluster: { ...NO_PANIC, outlier_detection: { max_ejection_percent: 100, consecutive_5xx: 2, ...fields } },
});
const check = (probe) => ({ timeout: "1s", interval: "60s", healthy_threshold: 1, unhealthy_threshold: 1, ...probe });
const checked = (probe) => ({ ...NO_PANIC, health_checks: [check(probe)] });
const http = (fields) => ({ http_health_check: { path: "/health", ...fields } });
const status = (path, code, reply) => ({ path, reply, expect: { response: { status: code } } });
const NO_HOST = { response: { status: 503, body: "no healthy upstream" } };

/** Answers each health check, and tells any other request what the last check was like. */
function reporter(answer) {
  return () => {
    let last = {};
    return createServer((request, response) => {
      const chunks = [];
      request.on("data", (chunk) => chunks.push(chunk));
      request.on("end", () => {
        if (!/health/.test(request.url)) return response.end(JSON.stringify(last));
        last = { headers: Object.entries(request.headers).sort(), body: Buffer.concat(chunks).toString("hex") };
        answer(response);
      });
    });
  };
}

const grpcStatus = (code) => (response) => {
  response.writeHead(200, { "content-type": "application/grpc" });
  response.addTrailers({ "grpc-status": "0" });
  response.end(Buffer.from([0, 0, 0, 0, 2, 8, code]));
};
const grpc = (code, fields) => ({
  protocol: "http2",
  server: reporter(grpcStatus(code)),
  cluster: checked({ grpc_health_check: fields }),
});

const ca = await makeAuthority("root");
const { cert, key } = await ca.issue("server");
const secured = (authority) => ({
  server: () => createTlsServer({ cert, key }, (_request, response) => response.end("ok")),
  cluster: { ...checked(http()), ...upstreamTls({ validation_context: trusting(authority) }) },
});

const CHECKED = {
  trusted: secured(ca),
  untrusted: secured(await makeAuthority("other")),
  passing: { cluster: checked(http({ receive: [{ text: "6f" }, { text: "6b" }] })) },
  status: { cluster: checked(http({ expected_statuses: [{ start: 201, end: 300 }] })) },
  payload: { cluster: checked(http({ receive: [{ text: "6b" }, { text: "6f" }] })) },
  refused: { protocol: "closed", cluster: checked({ tcp_health_check: {} }) },
  listening: { cluster: checked({ tcp_health_check: {} }) },
  serving: grpc(1, { service_name: "shop", initial_metadata: [{ header: { key: "x-a", value: "1" } }] }),
  resting: grpc(2, {}),
  posted: {
    protocol: "http2",
    server: reporter((response) => response.end()),
    cluster: checked(
      http({
        codec_client_type: "HTTP2",
        host: "checked.test",
        method: "POST",
        send: { text: "6869" },
        request_headers_to_add: [{ header: { key: "x-a", value: "1" } }],
      }),
    ),
  },
};

/** Holds one request open, and gives what a second one gets. */
async function second({ address, upstreams }) {
  const abort = new AbortController();
  send(address.port, { path: "/single", signal: abort.signal }).catch(() => {});
  await upstreams.single.waitFor(1);
  const { status, body, headers } = await send(address.port, { path: "/single" });
  abort.abort();
  upstreams.single.received.length = 0;
  return { status, body, overloaded: headers["x-envoy-overloaded"], outcome: headers["x-outcome"] };
}

/** Envoy's main thread takes the host out, so a request or two may still reach it. */
const losesItsHost = (name) => ({
  async run({ address, upstreams }) {
    const { status, body, headers } = await until(async () => {
      const response = await send(address.port, { path: `/${name}` });
      return response.body === NO_HOST.response.body && response;
    }, 5000);
    upstreams[name].received.length = 0;
    return { status, body, outcome: headers["x-outcome"] };
  },
  expect: { result: NO_HOST.response },
});

const rejected = (name, cluster) => ({ name, upstreams: { backend: { cluster } }, verdict: "reject" });

export default [
  {
    name: "circuit breakers",
    filters: reporting(),
    upstreams: {
      backend: limited([{ max_retries: 0 }]),
      pending: limited([{ max_pending_requests: 0 }]),
      single: limited([{ max_requests: 1 }]),
      pools: limited([{ max_connection_pools: 0 }]),
      connections: limited([{ max_connections: 0 }]),
      budget: limited([{ retry_budget: { min_retry_concurrency: 0 } }]),
    },
    routes: [
      retrying("/retry", { retry_on: "5xx" }),
      retrying("/high", { retry_on: "5xx" }, { priority: "HIGH" }),
      retrying("/budget", { retry_on: "5xx" }, { cluster: "budget" }),
      to("pending", { priority: "HIGH" }, "/pending-high"),
      ...["pending", "single", "pools", "connections"].map((name) => to(name)),
    ],
    requests: {
      "no room for a retry": { path: "/retry", reply: { status: 500 }, expect: outcome(500, 1) },
      "high priority has retries of its own": { path: "/high", reply: { status: 500 }, expect: outcome(500, 2) },
      "an empty budget": { path: "/budget", reply: { status: 500 }, expect: outcome(500, 1, "budget") },
      "no room to wait": status("/pending", 503),
      "high priority has a queue of its own": status("/pending-high", 200),
      "no room for a pool": status("/pools", 503),
      "a pool always gets one connection": status("/connections", 200),
      "no room for a request": { run: second, reply: { hang: true }, expect: { result: { overloaded: "true" } } },
    },
  },
  {
    name: "outlier detection",
    filters: reporting(),
    upstreams: {
      errors: detecting(),
      capped: detecting({ max_ejection_percent: 99 }),
      refused: { protocol: "closed", ...detecting() },
      split: detecting({ split_external_local_origin_errors: true, consecutive_5xx: 1 }),
      slow: detecting({ consecutive_5xx: 1 }),
    },
    routes: [...["errors", "capped", "refused", "split"].map((name) => to(name)), to("slow", { timeout: "0.1s" })],
    requests: {
      "one error": status("/errors", 500, { status: 500 }),
      "a success ends the streak": status("/errors", 200),
      "one error again": status("/errors", 500, { status: 500 }),
      "a second": status("/errors", 500, { status: 500 }),
      ejected: losesItsHost("errors"),
      "one error under a cap": status("/capped", 500, { status: 500 }),
      "a second under a cap": status("/capped", 500, { status: 500 }),
      "the cap keeps the host": status("/capped", 200),
      "one refusal": status("/refused", 503),
      "a second refusal": status("/refused", 503),
      "ejected for refusals": losesItsHost("refused"),
      "a reset, counted apart": status("/split", 503, { reset: true }),
      "is no 5xx": status("/split", 200),
      "a timeout": status("/slow", 504, { hang: true }),
      "ejected for it": losesItsHost("slow"),
    },
  },
  {
    name: "active health checks",
    filters: reporting(),
    upstreams: CHECKED,
    routes: Object.keys(CHECKED).map((name) => to(name)),
    requests: {
      "payloads in order": status("/passing", 200),
      "an unexpected status": { path: "/status", expect: NO_HOST },
      "payloads out of order": { path: "/payload", expect: NO_HOST },
      "over TLS": status("/trusted", 200),
      "an unknown CA": { path: "/untrusted", expect: NO_HOST },
      "a closed port": { path: "/refused", expect: NO_HOST },
      "an open port": status("/listening", 200),
      "what a gRPC check sends": status("/serving", 200),
      "not serving": { path: "/resting", expect: NO_HOST },
      "what an HTTP check sends": status("/posted", 200),
      "a response fails its host": status("/passing", 200, { headers: { "x-envoy-immediate-health-check-fail": "1" } }),
      "without waiting for a check": losesItsHost("passing"),
    },
  },
  rejected("two health checks", { health_checks: [check(http()), check(http())] }),
  rejected("a payload that is not hex", checked({ tcp_health_check: { send: { text: "zz" } } })),
  rejected("an empty status range", checked(http({ expected_statuses: [{ start: 200, end: 200 }] }))),
  rejected("a GET check with a body", checked(http({ send: { text: "00" } }))),
  rejected("a request limit per host", { circuit_breakers: { per_host_thresholds: [{ max_requests: 1 }] } }),
  rejected("a longest ejection below the base", { outlier_detection: { max_ejection_time: "1s" } }),
] satisfies Cases;
