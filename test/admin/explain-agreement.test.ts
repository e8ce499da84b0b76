import fc from "fast-check";
import { expect, test } from "vitest";
import {
  ATTEMPT_HEADERS,
  cluster,
  filter,
  listener,
  router,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
  upstreamCodec,
} from "../support/proxy.ts";
import { explained } from "./explain-rig.ts";

const optional = (fields) => fc.record(fields, { requiredKeys: [] });
const merged = (...parts) => fc.tuple(...parts).map((objects) => Object.assign({}, ...objects));
const { constantFrom: oneOf } = fc;

const stamp = (value) => typed(ATTEMPT_HEADERS, { headers: [{ name: "x-stamp", value }] });
const off = typed("envoy.config.route.v3.FilterConfig", { disabled: true });
const overrides = (level) =>
  oneOf({}, {}, ...[stamp(level), off].map((config) => ({ typed_per_filter_config: { stamp: config } })));

const match = merged(
  oneOf(
    { prefix: "/" },
    { prefix: "/a" },
    { prefix: "/A", case_sensitive: false },
    { path: "/a/b" },
    { path_separated_prefix: "/b" },
    { safe_regex: { regex: "/[ab]/.+" } },
  ),
  oneOf(
    {},
    {},
    { headers: [{ name: "x-kind", string_match: { exact: "one" } }] },
    { headers: [{ name: ":method", string_match: { exact: "GET" }, invert_match: true }] },
    { query_parameters: [{ name: "q", present_match: true }] },
    { runtime_fraction: { default_value: { numerator: 50 } } },
  ),
);
const leg = (name) =>
  merged(fc.record({ name: fc.constant(name), weight: fc.integer({ min: 1, max: 9 }) }), overrides(name));
const forward = merged(
  fc.oneof(
    oneOf({ cluster: "a" }, { cluster: "b" }, { cluster: "empty" }, { cluster_header: "x-to" }),
    fc.tuple(leg("a"), leg("b")).map((clusters) => ({ weighted_clusters: { clusters } })),
  ),
  oneOf({}, { prefix_rewrite: "/new/" }, { regex_rewrite: { pattern: { regex: "b" }, substitution: "c" } }),
  optional({
    host_rewrite_literal: oneOf("other.test"),
    retry_policy: oneOf({ retry_on: "5xx", num_retries: 2, retry_back_off: { base_interval: "0.001s" } }),
  }),
);
const action = fc.oneof(
  { weight: 4, arbitrary: fc.record({ route: forward }) },
  oneOf({ redirect: { path_redirect: "/moved" } }, { direct_response: { status: 418 } }),
);
const host = (name, domain) =>
  merged(
    fc
      .array(merged(fc.record({ match }), action, overrides("route")), { minLength: 3, maxLength: 8 })
      .map((routes) => ({
        name,
        domains: [domain],
        routes: routes.map((route, index) => ({
          ...route,
          response_headers_to_add: [{ header: { key: "x-route", value: `${name}/${index}` } }],
        })),
      })),
    overrides("host"),
  );
const table = merged(
  fc.record({ virtual_hosts: fc.tuple(host("exact", "one.test"), host("wild", "*.test")) }),
  overrides("table"),
);
const manager = optional({
  merge_slashes: fc.boolean(),
  normalize_path: fc.boolean(),
  strip_any_host_port: fc.boolean(),
  path_with_escaped_slashes_action: oneOf("REJECT_REQUEST", "UNESCAPE_AND_REDIRECT", "UNESCAPE_AND_FORWARD"),
});
const request = fc.record({
  method: oneOf("GET", "DELETE"),
  authority: oneOf("one.test", "one.test", "ONE.test", "two.test", "two.test", "one.test:80", "none"),
  path: oneOf("/", "/a", "/a/b", "/A/b?q", "/b", "/bb", "//a//b", "/b/../a/b?q=1", "/a%2Fb"),
  headers: optional({ "x-kind": oneOf("one", "two"), "x-to": oneOf("a", "b", "nowhere") }),
  draw: fc.nat(999),
});

test("an explanation agrees with a real request", { timeout: 60_000 }, async () => {
  const seen = [];
  const backendOf = (name) =>
    startBackend((arrived, response) => {
      seen.push({ name, ...arrived });
      response.writeHead(502).end();
    });
  const clusters = [
    cluster("a", [(await backendOf("a")).port]),
    cluster("b", [(await backendOf("b")).port]),
    cluster("empty", []),
  ];
  const filters = [
    router({ upstream_http_filters: [filter("stamp", ATTEMPT_HEADERS, stamp("own")), upstreamCodec()] }),
  ];
  const outcomes = new Set();

  async function compare(proxy, { method, authority, path, headers, draw }) {
    const header = Object.entries(headers).map((pair) => pair.join(": "));
    const answer = await explained(proxy, { url: `http://${authority}${path}`, method, header, draw });
    seen.length = 0;
    const response = await proxy.send({ method, path, headers: { ...headers, host: authority } });
    const { outcome, route, virtual_host, missed_routes } = answer;
    outcomes.add(outcome.details ?? outcome.kind);
    expect(response.headers["x-route"]).toBe(route && `${virtual_host.name}/${route.index}`);
    if (route) expect(missed_routes.map(({ index }) => index)).toEqual([...Array(route.index).keys()]);
    if (outcome.kind === "reply") {
      expect([response.status, response.headers.location, seen.length]).toEqual([outcome.status, outcome.location, 0]);
      return;
    }
    const { name, rewrites, attempt_filters } = answer.clusters.find(({ selected }) => selected);
    const after = (field) => rewrites.find((change) => change.name === `:${field}`)?.to ?? answer.request[field];
    expect(seen).toHaveLength(1 + (answer.retry_policy?.num_retries ?? 0));
    expect(seen[0]).toMatchObject({ name, method, path: after("path"), headers: { host: after("authority") } });
    expect(seen[0].headers["x-stamp"]).toBe(attempt_filters[0].effective_config?.headers[0].value);
  }

  const property = fc.asyncProperty(
    table,
    manager,
    fc.array(request, { minLength: 20, maxLength: 20 }),
    async (routes, manager, requests) => {
      let draw = 0;
      // The high half of a request's draw comes out as 0, and the low half as `draw`.
      const random = () => draw / 2 ** 32;
      const proxy = await startTestProxy(staticBootstrap([listener({ routes, manager, filters })], clusters), {
        random,
      });
      for (const each of requests) {
        draw = each.draw;
        await compare(proxy, each);
      }
    },
  );
  await fc.assert(property, { seed: 9, numRuns: 10, endOnFailure: true });
  expect([...outcomes].sort()).toEqual([
    "cluster_not_found",
    "direct_response",
    "forward",
    "no_healthy_upstream",
    "path_normalization_failed",
    "route_not_found",
  ]);
});
