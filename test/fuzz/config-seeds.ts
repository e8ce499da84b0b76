import {
  cluster,
  filter,
  listener,
  protocolOptions,
  resource,
  route,
  router,
  routeTable,
  typed,
} from "../support/config.ts";

// Valid resources for the fuzzers to start from.

const HTTP = "envoy.extensions.filters.http";
const ALWAYS = { default_value: { numerator: 100 } };
const HEADER = { header: { key: "x-a", value: "%REQ(x-b)%" } };
const SERVICE = { envoy_grpc: { cluster_name: "backend" } };
const BUCKET = { max_tokens: 1000, fill_interval: "1s" };
const USERS = { inline_string: "a:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=" };
const KEYS = { inline_string: JSON.stringify({ keys: [{ kty: "oct", k: "c2VjcmV0", alg: "HS256" }] }) };
const extension = (typeName, fields) => filter("extension", typeName, fields);
const INPUT = extension("envoy.type.matcher.v3.HttpRequestHeaderMatchInput", { header_name: "x-a" });
const tree = (action) => ({
  matcher_list: {
    matchers: [
      { predicate: { single_predicate: { input: INPUT, value_match: { exact: "a" } } }, on_match: { action } },
    ],
  },
});
const RULES = { policies: { a: { permissions: [{ any: true }], principals: [{ any: true }] } } };

/** Each is a filter's type, its config, and perhaps the type and content of an override. */
const FILTERS = [
  ["fault.v3.HTTPFault", { abort: { http_status: 503, percentage: {} } }, "fault.v3.HTTPFault", {}],
  [
    "local_ratelimit.v3.LocalRateLimit",
    { stat_prefix: "a", token_bucket: BUCKET, filter_enabled: ALWAYS, filter_enforced: ALWAYS },
  ],
  [
    "ratelimit.v3.RateLimit",
    { domain: "a", rate_limit_service: { grpc_service: SERVICE } },
    "ratelimit.v3.RateLimitPerRoute",
    {},
  ],
  ["ext_authz.v3.ExtAuthz", { grpc_service: SERVICE }, "ext_authz.v3.ExtAuthzPerRoute", { check_settings: {} }],
  ["ext_authz.v3.ExtAuthz", { http_service: { server_uri: { uri: "a", cluster: "backend", timeout: "5s" } } }],
  ["rbac.v3.RBAC", { rules: RULES }, "rbac.v3.RBACPerRoute", { rbac: { rules: RULES } }],
  ["rbac.v3.RBAC", { matcher: tree(extension("envoy.config.rbac.v3.Action", { name: "a" })) }],
  [
    "header_mutation.v3.HeaderMutation",
    { mutations: { request_mutations: [{ append: HEADER }] } },
    "header_mutation.v3.HeaderMutationPerRoute",
    { mutations: {} },
  ],
  [
    "compressor.v3.Compressor",
    {
      compressor_library: extension("envoy.extensions.compression.gzip.compressor.v3.Gzip"),
      response_direction_config: {},
    },
  ],
  [
    "compressor.v3.Compressor",
    { compressor_library: extension("envoy.extensions.compression.brotli.compressor.v3.Brotli") },
  ],
  [
    "decompressor.v3.Decompressor",
    { decompressor_library: extension("envoy.extensions.compression.gzip.decompressor.v3.Gzip") },
  ],
  ["grpc_web.v3.GrpcWeb", {}],
  ["grpc_stats.v3.FilterConfig", {}],
  [
    "jwt_authn.v3.JwtAuthentication",
    { providers: { a: { local_jwks: KEYS } }, rules: [{ match: { prefix: "/" }, requires: { provider_name: "a" } }] },
  ],
  ["basic_auth.v3.BasicAuth", { users: USERS }, "basic_auth.v3.BasicAuthPerRoute", { users: USERS }],
  ["api_key_auth.v3.ApiKeyAuth", { credentials: [{ key: "a", client: "a" }], key_sources: [{ header: "x-a" }] }],
  [
    "credential_injector.v3.CredentialInjector",
    {
      credential: extension("envoy.extensions.http.injected_credentials.generic.v3.Generic", {
        credential: { name: "a" },
      }),
    },
  ],
  ["buffer.v3.Buffer", { max_request_bytes: 100 }, "buffer.v3.BufferPerRoute", { disabled: true }],
  ["cors.v3.Cors", {}, "cors.v3.CorsPolicy", { allow_origin_string_match: [{ prefix: "http" }] }],
  ["csrf.v3.CsrfPolicy", { filter_enabled: ALWAYS }],
  [
    "custom_response.v3.CustomResponse",
    {
      custom_response_matcher: {
        on_no_match: {
          action: extension("envoy.extensions.http.custom_response.local_response_policy.v3.LocalResponsePolicy"),
        },
      },
    },
  ],
  ["header_to_metadata.v3.Config", { request_rules: [{ header: "x-a", on_header_present: { key: "a" } }] }],
  ["health_check.v3.HealthCheck", { pass_through_mode: false }],
  [
    "set_filter_state.v3.Config",
    {
      on_request_headers: [
        { object_key: "a", factory_key: "envoy.string", format_string: { text_format_source: { inline_string: "a" } } },
      ],
    },
  ],
  ["set_metadata.v3.Config", { metadata: [{ metadata_namespace: "a", value: { a: 1 } }] }],
  [
    "stateful_session.v3.StatefulSession",
    {
      session_state: filter(
        "envoy.http.stateful_session.cookie",
        "envoy.extensions.http.stateful_session.cookie.v3.CookieBasedSessionState",
        {
          cookie: { name: "a" },
        },
      ),
    },
  ],
];

const OTHER_FILTERS = ["istio.envoy.config.filter.http.alpn.v2alpha1.FilterConfig", "stats.PluginConfig"];

function filtered(type, config, overrideType, override) {
  const fields = overrideType && { typed_per_filter_config: { subject: typed(`${HTTP}.${overrideType}`, override) } };
  return resource.listener(
    listener({
      routes: routeTable("inline", [route("backend", {}, fields)]),
      filters: [filter("subject", type, config), router()],
    }),
  );
}

export const FILTER_LISTENERS = [
  ...FILTERS.map(([type, ...rest]) => filtered(`${HTTP}.${type}`, ...rest)),
  ...OTHER_FILTERS.map((type) => filtered(type, {})),
];

export const ROUTES = resource.routes(
  routeTable("routes", [
    { match: { safe_regex: { regex: "/a+" } }, redirect: { path_redirect: "/b" } },
    { match: { path: "/b", headers: [{ name: "x-a" }] }, direct_response: { status: 200 } },
    route(
      "backend",
      { retry_policy: { retry_on: "5xx" }, hash_policy: [{ header: { header_name: "x-a" } }] },
      { request_headers_to_add: [HEADER], metadata: { filter_metadata: { a: { b: [1, "c"] } } } },
    ),
  ]),
);

export const LISTENER = resource.listener(listener({ routes: "routes" }));

export const clusterSeeds = (port) =>
  [
    {},
    { lb_policy: "RING_HASH", outlier_detection: {}, circuit_breakers: { thresholds: [{}] } },
    {
      lb_policy: "LEAST_REQUEST",
      lb_subset_config: { fallback_policy: "ANY_ENDPOINT", subset_selectors: [{ keys: ["a"] }] },
    },
    protocolOptions({ explicit_http_config: { http_protocol_options: {} } }),
  ].map((fields) => resource.cluster(cluster("backend", [port], fields)));
