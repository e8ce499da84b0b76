import { filter, router, typed } from "../../../support/config.ts";
import { send } from "../../../support/http.ts";
import type { Cases } from "../scenario.ts";
import { ALWAYS, overriding, status } from "./filter-pieces.ts";

const TYPE = "envoy.extensions.filters.http.local_ratelimit.v3.LocalRateLimit";
const ON = { stat_prefix: "s", filter_enabled: { default_value: ALWAYS }, filter_enforced: { default_value: ALWAYS } };
const SHOWN = { enable_x_ratelimit_headers: "DRAFT_VERSION_03" };

const bucket = (max_tokens, fill_interval = "3600s") => ({ max_tokens, fill_interval });
const chain = (config) => [filter("limit", TYPE, { stat_prefix: "s", ...config }), router()];
const limited = (prefix, config, action) =>
  overriding(prefix, { limit: typed(TYPE, { ...ON, ...SHOWN, token_bucket: bucket(1), ...config }) }, action);
const descriptor = (key, value, token_bucket, fields) => ({ entries: [{ key, value }], token_bucket, ...fields });
const byUser = (fields) => ({
  actions: [{ request_headers: { header_name: "user", descriptor_key: "user" } }],
  ...fields,
});
const named = (descriptor_value, fields) => ({ actions: [{ generic_key: { descriptor_value } }], ...fields });
const header = (key, value) => [{ header: { key, value } }];
const WIDE = { token_bucket: bucket(50) };
const LEVELS = {
  ...WIDE,
  descriptors: [descriptor("generic_key", "route", bucket(7)), descriptor("generic_key", "host", bucket(3, "7200s"))],
};
const OWN = { rate_limits: [named("route")] };

/** Each step is a path, the status that it gets, and perhaps a user. */
const inTurn = (steps) =>
  Object.fromEntries(
    steps.map(([path, code, user], place) => [
      `${place + 1}: ${path} ${user ?? ""}`,
      { path, headers: user ? { user } : {}, varies: ["response.headers.x-ratelimit-reset"], expect: status(code) },
    ]),
  );
const GET = "GET /connection HTTP/1.1\r\nhost: a\r\n\r\n";
const perConnection = { raw: GET + GET, responses: 2, expect: { responses: [{ status: 200 }, { status: 429 }] } };
const grpc = (path, code) => ({
  protocol: "http2",
  method: "POST",
  path,
  headers: { "content-type": "application/grpc" },
  expect: { response: { headers: { "grpc-status": code } } },
});
const config = (name, verdict, fields) => ({ name, verdict, filters: chain(fields) });

export default [
  {
    name: "local rate limit",
    filters: chain({ ...ON, token_bucket: bucket(2) }),
    virtualHost: { rate_limits: [named("host")] },
    routes: [
      limited("/status", { status: { code: 503 }, response_headers_to_add: header("x-why", "%REQ(:path)%") }),
      limited("/low-status", { status: { code: 200 } }),
      limited("/off", { filter_enabled: undefined }),
      limited("/unenforced", {
        filter_enforced: undefined,
        request_headers_to_add_when_not_enforced: header("x", "1"),
      }),
      limited("/none", { token_bucket: bucket(0), enable_x_ratelimit_headers: "OFF" }),
      limited("/zero", { token_bucket: bucket(0) }),
      limited("/exhausted", {
        token_bucket: bucket(0),
        enable_x_ratelimit_headers: "OFF",
        rate_limited_as_resource_exhausted: true,
      }),
      limited("/connection", { local_rate_limit_per_downstream_connection: true, enable_x_ratelimit_headers: "OFF" }),
      limited("/users", {
        always_consume_default_token_bucket: false,
        max_dynamic_descriptors: 2,
        rate_limits: [byUser()],
        descriptors: [descriptor("user", "", bucket(1)), descriptor("user", "vip", bucket(2))],
      }),
      limited("/both", { rate_limits: [byUser()], descriptors: [descriptor("user", "a", bucket(5))] }),
      limited("/cost", {
        ...WIDE,
        rate_limits: [byUser({ hits_addend: { format: "%REQ(user)%" } })],
        descriptors: [descriptor("user", "", bucket(5))],
      }),
      limited("/shadow", {
        ...LEVELS,
        ...OWN,
        descriptors: [descriptor("generic_key", "route", bucket(1), { shadow_mode: true })],
      }),
      {
        ...limited("/free", { ...LEVELS, rate_limits: [named("route", { hits_addend: { number: 0 } })] }),
        route: undefined,
        direct_response: { status: 200 },
      },
      limited("/quiet", { ...LEVELS, rate_limits: [named("route", { x_ratelimit_option: "OFF" })] }),
      limited("/done", {
        ...WIDE,
        descriptors: [descriptor("generic_key", "route", bucket(1))],
        rate_limits: [named("route", { apply_on_stream_done: true })],
      }),
      limited("/host", LEVELS),
      limited("/route", LEVELS, OWN),
      limited("/include", { ...LEVELS, vh_rate_limits: "INCLUDE" }, OWN),
      limited("/legacy", LEVELS, { ...OWN, include_vh_rate_limits: true }),
      limited("/ignore", { ...LEVELS, vh_rate_limits: "IGNORE" }),
      limited("/stage", { ...LEVELS, stage: 1 }, { rate_limits: [named("route", { stage: 1 }), named("host")] }),
      overriding("/", {}),
    ],
    requests: {
      ...inTurn([
        ...[200, 200, 429].map((code) => ["/", code]),
        ...Object.entries({ status: 503, "low-status": 429, off: 200, unenforced: 200, shadow: 200 }).flatMap(
          ([name, second]) => [200, second].map((code) => [`/${name}`, code]),
        ),
        ["/zero", 429],
        ...[
          [200, "a"],
          [429, "a"],
          [200, "b"],
          [429, "a"],
          [200, "c"],
          [429, "a"],
          [200, "b"],
          [200, "vip"],
          [200, "vip"],
          [429, "vip"],
          [200],
          [429],
        ].map((step) => ["/users", ...step]),
        ...[200, 429].map((code) => ["/both", code, "a"]),
        ...[
          [200, "3"],
          [429, "3"],
          [200, "many"],
        ].map((step) => ["/cost", ...step]),
        ...["quiet", "done", "done", "host", "route", "include", "legacy", "ignore", "stage"].map((name) => [
          `/${name}`,
          200,
        ]),
      ]),
      "a request that costs nothing": {
        run: async ({ address }) => (await send(address.port, { path: "/free" })).status,
        expect: { result: 429 },
        differs: { id: "local-limit-zero-cost", nuncio: { result: 200 } },
      },
      "a connection has its own bucket": perConnection,
      "and so has the next": perConnection,
      "gRPC is told UNAVAILABLE": grpc("/none", "14"),
      "or RESOURCE_EXHAUSTED": grpc("/exhausted", "8"),
    },
  },
  config("no bucket in the filter", "accept", {}),
  config("a fill interval under 50 ms", "reject", { token_bucket: bucket(1, "0.01s") }),
  config("a descriptor twice", "reject", { ...WIDE, descriptors: Array(2).fill(descriptor("a", "b", bucket(1))) }),
  config("a descriptor that fills out of step", "accept", {
    ...WIDE,
    descriptors: [descriptor("a", "b", bucket(1, "7s"))],
  }),
  config("a stage in the filter's own policy", "reject", { ...LEVELS, rate_limits: [named("a", { stage: 1 })] }),
  {
    name: "no bucket in an override",
    verdict: "reject",
    filters: chain({}),
    routes: [limited("/", { token_bucket: undefined })],
  },
] satisfies Cases;
