import { filter, HEADER_MUTATION, router, typed } from "../../../support/config.ts";
import { rateLimitServer } from "../../../support/grpc-service.ts";
import type { Cases } from "../scenario.ts";
import { append, overriding, status } from "./filter-pieces.ts";

const TYPE = "envoy.extensions.filters.http.ratelimit.v3.RateLimit";

const upstreams = {
  backend: "http1",
  limits: {
    protocol: "http2",
    server: (record) => rateLimitServer((request, headers) => record({ path: headers[":path"], request })),
  },
};
const limit = (fields) =>
  filter("limit", TYPE, {
    domain: "d",
    timeout: "5s",
    rate_limit_service: { grpc_service: { envoy_grpc: { cluster_name: "limits" } }, transport_api_version: "V3" },
    ...fields,
  });
const showMetadata = filter("show", HEADER_MUTATION, {
  mutations: { response_mutations: [append("x-meta", "%DYNAMIC_METADATA(envoy.filters.http.ratelimit:k)%")] },
});
const perRoute = (prefix, fields, action) => overriding(prefix, { limit: typed(`${TYPE}PerRoute`, fields) }, action);
const policy = (...actions) => ({ actions });
const named = (descriptor_value, fields) => ({ actions: [{ generic_key: { descriptor_value } }], ...fields });
const fromRoute = (key, fields) => ({
  metadata: { descriptor_key: "m", source: "ROUTE_ENTRY", metadata_key: { key: "ns", path: [{ key }] }, ...fields },
});
const loopback = (fields) => ({
  remote_address_match: {
    descriptor_value: "%REQ(user)%",
    default_value: "near",
    address_matcher: { ranges: [{ address_prefix: "127.0.0.0", prefix_len: 8 }], ...fields },
  },
});
const ACTIONS = [
  policy({ destination_cluster: {} }, { remote_address: {} }, { masked_remote_address: { v4_prefix_mask_len: 9 } }),
  policy({ request_headers: { header_name: "User", descriptor_key: "user" } }),
  policy({ request_headers: { header_name: ":path", descriptor_key: "path" } }),
  policy(
    { request_headers: { header_name: "user", descriptor_key: "u", skip_if_absent: true } },
    { remote_address: {} },
  ),
  policy({ request_headers: { header_name: "user", descriptor_key: "alone", skip_if_absent: true } }),
  policy({ query_parameters: { query_parameter_name: "q", descriptor_key: "q" } }),
  policy({ header_value_match: { descriptor_value: "has", headers: [{ name: "user", present_match: true }] } }),
  policy({ header_value_match: { descriptor_value: "lacks", expect_match: false, headers: [{ name: "user" }] } }),
  policy({
    query_parameter_value_match: {
      descriptor_value: "v",
      query_parameters: [{ name: "q", string_match: { exact: "a b" } }],
    },
  }),
  policy({ generic_key: { descriptor_key: "format", descriptor_value: "%REQ(user)%" } }),
  policy(loopback()),
  policy(loopback({ invert_match: true })),
  policy(fromRoute("tier")),
  policy(fromRoute("missing")),
  policy(fromRoute("missing", { default_value: "default" })),
];
const metadata = { filter_metadata: { ns: { tier: "gold" } } };
const quota = (requests_per_unit, unit, limit_remaining, name) => ({
  current_limit: { requests_per_unit, unit, name },
  limit_remaining,
  duration_until_reset: `${limit_remaining + 3}s`,
});
const DETAILS = {
  statuses: [quota(10, "MINUTE", 4, "first"), quota(100, "HOUR", 2)],
  request_headers_to_add: [{ key: "x-up", value: "1" }],
  response_headers_to_add: [{ key: "x-down", value: "2" }],
  dynamic_metadata: { k: "v" },
};
const answering = (limits, code, fields) => ({ replies: { limits }, expect: status(code), ...fields });
const over = (fields) => ({ message: { overall_code: "OVER_LIMIT", ...fields } });
const asks = (path, fields) => ({ path, awaits: { limits: 1 }, expect: status(200), ...fields });
const OWN = { rate_limits: [named("route"), named("staged", { stage: 1 })] };

export default [
  {
    name: "rate limit service",
    upstreams,
    filters: [showMetadata, limit({ enable_x_ratelimit_headers: "DRAFT_VERSION_03" }), router()],
    virtualHost: { rate_limits: [named("host"), named("second")] },
    routes: [
      { ...overriding("/actions/route", {}, { rate_limits: ACTIONS }), metadata },
      { ...perRoute("/actions/filter", { domain: "other", rate_limits: ACTIONS }, OWN), metadata },
      overriding("/route", {}, OWN),
      overriding("/uncounted", {}, { rate_limits: [named("a", { hits_addend: { number: 3 } })] }),
      perRoute("/include", { vh_rate_limits: "INCLUDE" }, OWN),
      perRoute("/ignore", { vh_rate_limits: "IGNORE" }),
      perRoute("/quiet", { rate_limits: [named("a"), named("b", { x_ratelimit_option: "OFF" })] }),
      perRoute("/half-quiet", { rate_limits: [named("a", { x_ratelimit_option: "OFF" }), named("b")] }),
      perRoute("/cost", {
        rate_limits: [
          named("free", { hits_addend: { number: 0 } }),
          named("asked", { hits_addend: { format: "%REQ(cost)%" } }),
          named("spent", { hits_addend: { format: "%RESP(cost)%" }, apply_on_stream_done: true }),
        ],
      }),
      { match: { prefix: "/direct" }, direct_response: { status: 200 } },
      { ...perRoute("/own-direct", { rate_limits: [named("a")] }), route: undefined, direct_response: { status: 200 } },
      overriding("/", {}),
    ],
    requests: {
      "a route's actions, with little to read": asks("/actions/route"),
      "a route's actions": asks("/actions/route?q=a%20b&q=c", { headers: { user: "ann" } }),
      "an override's actions, with little to read": asks("/actions/filter"),
      "an override's actions": asks("/actions/filter?q=a%20b&q=c", { headers: { user: ["ann", "bob"] } }),
      "the route hides the host": asks("/route"),
      "a route's hits_addend": asks("/uncounted"),
      "the host included": asks("/include"),
      "the host ignored": { path: "/ignore", expect: { upstreams: { limits: [] } } },
      "a direct response": { path: "/direct", expect: { upstreams: { limits: [] } } },
      "a direct response with policies": { path: "/own-direct", expect: status(200) },
      "costs before and after": asks("/cost", {
        headers: { cost: "4" },
        replies: { backend: { headers: { cost: "9" } } },
        awaits: { limits: 2 },
      }),
      "a cost that is no number": asks("/cost", { headers: { cost: "-1" } }),
      "under the limit": answering({ message: { overall_code: "OK", ...DETAILS } }, 200),
      "the nearest limit hidden": answering({ message: DETAILS }, 200, { path: "/quiet" }),
      "another limit hidden": answering({ message: DETAILS }, 200, { path: "/half-quiet" }),
      "over the limit": answering(over(DETAILS), 429),
      "with a body": answering(
        over({ raw_body: btoa("{}"), response_headers_to_add: [{ key: "content-type", value: "a/b" }] }),
        429,
      ),
      "a failure lets it through": answering({ grpcStatus: 14 }, 200),
    },
  },
  {
    name: "rate limit service, strict",
    upstreams,
    filters: [
      limit({
        timeout: "0.5s",
        rate_limits: [named("filter")],
        failure_mode_deny: true,
        status_on_error: { code: 502 },
        rate_limited_status: { code: 503 },
        rate_limited_as_resource_exhausted: true,
        disable_x_envoy_ratelimited_header: true,
        response_headers_to_add: [{ header: { key: "x-why", value: "limit" } }],
      }),
      router(),
    ],
    requests: {
      "a failure": answering({ grpcStatus: 14 }, 502),
      "no answer": answering({ hang: true }, 502),
      "over the limit": answering(over(DETAILS), 503),
      "for gRPC": answering(over(), 200, { protocol: "http2", headers: { "content-type": "application/grpc" } }),
    },
  },
  {
    name: "rate limit service, not enforced",
    upstreams,
    filters: [
      limit({ rate_limits: [named("a")], filter_enforced: { default_value: { numerator: 0 } } }),
      limit({ rate_limits: [named("b")], request_type: "internal" }),
      limit({ rate_limits: [named("c")], filter_enabled: { default_value: { numerator: 0 } } }),
      router(),
    ],
    requests: { "over the limit": answering(over(DETAILS), 200) },
  },
] satisfies Cases;
