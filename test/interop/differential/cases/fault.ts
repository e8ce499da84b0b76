import { once } from "node:events";
import net from "node:net";
import { FAULT, route, router, typed } from "../../../support/config.ts";
import { sendHttp1 } from "../clients.ts";
import type { Cases } from "../scenario.ts";
import { ALWAYS, abort, fault, overriding, status } from "./filter-pieces.ts";

const faults = {
  never: { abort: { http_status: 503 } },
  million: { abort: { http_status: 502, percentage: { numerator: 1_000_000, denominator: "MILLION" } } },
  above: { abort: { http_status: 502, percentage: { numerator: 200 } } },
  "status-200": abort(200),
  "status-204": abort(204),
  "status-599": abort(599),
  grpc: { abort: { grpc_status: 14, percentage: ALWAYS } },
  "zero-grpc": { abort: { grpc_status: 0, percentage: ALWAYS } },
  body: { abort: { http_status: 429, percentage: ALWAYS, response_body: "slow down" } },
  asked: {
    abort: { header_abort: {}, percentage: ALWAYS },
    delay: { header_delay: {}, percentage: ALWAYS },
    response_rate_limit: { header_limit: {}, percentage: ALWAYS },
  },
  capped: { abort: { header_abort: {}, percentage: { numerator: 0 } } },
  delay: { delay: { fixed_delay: "0.1s", percentage: ALWAYS } },
  both: abort(500, { delay: { fixed_delay: "0.1s", percentage: ALWAYS } }),
  rate: { response_rate_limit: { fixed_limit: { limit_kbps: 20 }, percentage: ALWAYS } },
  "this-cluster": abort(500, { upstream_cluster: "backend" }),
  "other-cluster": abort(500, { upstream_cluster: "other" }),
  nodes: abort(500, { downstream_nodes: ["a", "b"] }),
  "none-active": abort(500, { max_active_faults: 0 }),
  empty: {},
};

const GRPC = { method: "POST", headers: { "content-type": "application/grpc" }, body: "" };
const asking = (headers, code) => ({
  path: "/asked",
  headers: Object.entries(headers).map(([name, value]) => [`x-envoy-fault-${name}`, value]),
  expect: status(code),
});

/** A timer may fire late but not early, so only the lower bound is compared. */
const takesAtLeast = (ms, request, code = 200) => ({
  async run({ address }) {
    const start = performance.now();
    const { response } = await sendHttp1(address, request);
    return { response, waited: performance.now() - start >= ms };
  },
  expect: { result: { ...status(code), waited: true } },
});

const oneAtATime = { abort: faults.asked.abort, delay: faults.asked.delay, max_active_faults: 1 };
const abortOnHeader = (name) => abort(500, { max_active_faults: 1, headers: [{ name, present_match: true }] });

export default [
  {
    name: "faults",
    filters: [fault(abort(503)), router()],
    routes: [
      ...Object.entries(faults).map(([name, config]) => overriding(`/${name}`, { fault: typed(FAULT, config) })),
      { match: { prefix: "/direct" }, direct_response: { status: 200 } },
      route("backend", {}, { match: { path: "/" } }),
    ],
    requests: {
      "an abort": { expect: { response: { status: 503, body: "fault filter abort" } } },
      "an abort over HTTP/2": { protocol: "http2", expect: status(503) },
      "an abort of HEAD": { method: "HEAD", expect: status(503) },
      "an abort of a gRPC call": { ...GRPC, protocol: "http2", body: undefined, expect: status(200) },
      "an abort before a direct response": { path: "/direct", expect: status(503) },
      "an abort with no route": { path: "/missing", expect: status(503) },
      "no percentage": { path: "/never", expect: status(200) },
      "a million in a million": { path: "/million", expect: status(502) },
      "more than all": { path: "/above", expect: status(502) },
      "status 200": { path: "/status-200", expect: { response: { body: "fault filter abort" } } },
      "status 204": {
        path: "/status-204",
        expect: { ...status(204), unparsed: "fault filter abort" },
        differs: { id: "abort-204-body", nuncio: { unparsed: undefined } },
      },
      "status 599": { path: "/status-599", expect: status(599) },
      "a gRPC status to a gRPC client": {
        ...GRPC,
        protocol: "http2",
        body: undefined,
        path: "/grpc",
        expect: { response: { headers: { "grpc-status": "14" } } },
      },
      "gRPC status 0": { ...GRPC, path: "/zero-grpc", expect: { response: { headers: { "grpc-status": "0" } } } },
      "a gRPC status to another client": { path: "/grpc", expect: status(200) },
      "a body": { path: "/body", expect: { response: { body: "slow down" } } },
      "an empty override": { path: "/empty", expect: status(200) },
      "nothing asked": asking({}, 200),
      "an abort asked": asking({ "abort-request": "418" }, 418),
      "an abort asked with a sign": asking({ "abort-request": "+418" }, 418),
      "status 199 asked": asking({ "abort-request": "199" }, 200),
      "status 600 asked": asking({ "abort-request": "600" }, 200),
      "a word asked": asking({ "abort-request": "teapot" }, 200),
      "both kinds of abort asked": asking({ "abort-request": "418", "abort-grpc-request": "5" }, 418),
      "a bad status and a gRPC status asked": asking({ "abort-request": "1", "abort-grpc-request": "5" }, 200),
      "a gRPC abort asked": asking({ "abort-grpc-request": "5" }, 200),
      "an abort asked twice": {
        path: "/asked",
        headers: { "x-envoy-fault-abort-request": ["418", "500"] },
        expect: status(418),
      },
      "a chance of 0 asked": asking({ "abort-request": "418", "abort-request-percentage": "0" }, 200),
      "a chance of 100 asked": asking({ "abort-request": "418", "abort-request-percentage": "100" }, 418),
      "a chance that is no number": asking({ "abort-request": "418", "abort-request-percentage": "x" }, 418),
      "a chance above the configured one": {
        ...asking({ "abort-request": "418", "abort-request-percentage": "100" }, 200),
        path: "/capped",
      },
      "a delay that is no number": asking({ "delay-request": "soon" }, 200),
      "a delay asked": takesAtLeast(90, asking({ "delay-request": "100" })),
      "a fixed delay": takesAtLeast(90, { path: "/delay", method: "POST", body: "kept" }),
      "a delay and then an abort": takesAtLeast(90, { path: "/both" }, 500),
      "a rate limit": { ...takesAtLeast(100, { path: "/rate" }), reply: { body: "x".repeat(6000) } },
      "a rate limit asked": {
        ...takesAtLeast(100, asking({ "throughput-response": "20" })),
        reply: { body: "x".repeat(6000) },
      },
      "the route's cluster": { path: "/this-cluster", expect: status(500) },
      "another cluster": { path: "/other-cluster", expect: status(200) },
      "a listed node": { path: "/nodes", headers: { "x-envoy-downstream-service-node": "b" }, expect: status(500) },
      "another node": { path: "/nodes", headers: { "x-envoy-downstream-service-node": "c" }, expect: status(200) },
      "no node": { path: "/nodes", expect: status(200) },
      "no active faults allowed": { path: "/none-active", expect: status(200) },
    },
  },
  {
    name: "two fault filters that each allow one active fault",
    filters: [fault(oneAtATime), fault(abortOnHeader("x-abort"), { name: "second" }), router()],
    routes: [overriding("/rate", { fault: typed(FAULT, { ...faults.asked, max_active_faults: 1 }) }), route("backend")],
    requests: {
      "the second alone": { headers: { "x-abort": "1" }, expect: status(500) },
      "the second after a delay": {
        headers: { "x-abort": "1", "x-envoy-fault-delay-request": "1" },
        expect: status(500),
      },
      "an abort while another request is past its delay": {
        async run({ address, upstreams }) {
          const held = net.connect(address);
          held.write("GET / HTTP/1.1\r\nhost: a\r\nx-envoy-fault-delay-request: 1\r\n\r\n");
          await upstreams.backend.waitFor(1);
          const second = await sendHttp1(address, { headers: { "x-envoy-fault-abort-request": "500" } });
          await once(held, "data");
          held.destroy();
          return second;
        },
        reply: { delayMs: 300 },
        expect: { result: status(500) },
      },
      "the second during a rate limit": {
        run: async ({ address, upstreams }) => {
          const headers = { "x-abort": "1", "x-envoy-fault-throughput-response": "100" };
          const { response } = await sendHttp1(address, { path: "/rate", headers });
          return { status: response.status, forwarded: upstreams.backend.received.splice(0).length };
        },
        expect: { result: { status: 200, forwarded: 1 } },
        differs: { id: "active-faults-per-filter", nuncio: { result: { status: 500, forwarded: 0 } } },
      },
    },
  },
] satisfies Cases;
