import { expr } from "../../../support/cel.ts";
import { filter, router } from "../../../support/config.ts";
import {
  ANY,
  act,
  admitting,
  allowingIf,
  celHolds,
  cidr,
  custom,
  extension,
  headerInput,
  input,
  ipIn,
  list,
  permitting,
  policy,
  rbac,
  rbacOverride,
  rules,
  valueIs,
} from "../../../support/rbac.ts";
import type { Cases } from "../scenario.ts";
import { append, mutation, overriding, status } from "./filter-pieces.ts";

const NAMESPACE = "envoy.filters.http.rbac";
const KEYS = ["", "p_", "r_"].flatMap((prefix) =>
  ["shadow", "enforced"].flatMap((mode) => [`${prefix}${mode}_engine_result`, `${prefix}${mode}_effective_policy_id`]),
);
const report = mutation({
  response_mutations: [
    ...KEYS.map((key) => append(key, `%DYNAMIC_METADATA(${NAMESPACE}:${key})%`)),
    append("hint", "%DYNAMIC_METADATA(envoy.common:access_log_hint)%"),
    append("details", "%RESPONSE_CODE_DETAILS%"),
  ],
});
const claims = filter("claims", "envoy.extensions.filters.http.set_metadata.v3.Config", {
  metadata: [{ metadata_namespace: "jwt", value: { user: { name: "ann", age: 3, none: null }, roles: ["a", "b"] } }],
});
const state = filter("state", "envoy.extensions.filters.http.set_filter_state.v3.Config", {
  on_request_headers: [
    { object_key: "who", factory_key: "envoy.string", format_string: { text_format_source: { inline_string: "ann" } } },
  ],
});

const a = (value) => ({ headers: { "x-a": value } });
const from = (ip) => ({ headers: { "x-forwarded-for": ip } });
const aIs = (exact, fields) => ({ header: { name: "x-a", string_match: { exact }, ...fields } });
const inA = (value_match) => valueIs(headerInput("X-A"), value_match);
const path = (...keys) => keys.map((key) => ({ key }));
const claim = (keys, value, fields) => ({ filter: "jwt", path: path(...keys), value, ...fields });
const claimHolds = (keys, config) =>
  custom(
    input("network.v3.DynamicMetadata", { filter: "jwt", path: path(...keys) }),
    "envoy.extensions.matching.input_matchers.metadata.v3.Metadata",
    config,
  );
const when = (text, action = "ALLOW", fields = {}) => ({ rules: rules(action, { condition: expr(text), ...fields }) });
const tree = (fields, rest) => ({ matcher: { matcher_tree: { input: headerInput("x-a"), ...fields }, ...rest } });
const DEAD_END = { matcher: list([inA({ exact: "never" }), act("never")]) };
const ANN = { string_match: { exact: "ann" } };
const LOOPBACK = cidr("127.0.0.0", 8);

/** A route's config, the requests that it lets in, and those that it denies. `tail` follows the route's path. */
const table = {
  "an empty override": [undefined, [{}]],
  "no policies": [
    { rules: {} },
    [],
    [{}, { method: "HEAD" }, { protocol: "http2", headers: { "content-type": "application/grpc" }, grpc: true }],
  ],
  "a header": [permitting(aIs("1")), [a("1"), a(["2", "1"])], [{}, a("2"), a("2,1")]],
  "an inverted header": [admitting(aIs("1", { invert_match: true })), [a("2")], [{}, a("1"), a(["2", "1"])]],
  DENY: [{ rules: rules("DENY", { permissions: [aIs("1")] }, "a b") }, [{}], [a("1")]],
  LOG: [{ rules: rules("LOG", { permissions: [aIs("1")] }) }, [{}, a("1")]],
  "the order of policies": [{ rules: { policies: { b: policy(), a: policy(), B: policy() } } }, [{}]],
  "shadow rules": [{ shadow_rules: rules("DENY", { permissions: [aIs("1")] }) }, [{}, a("1")]],
  "a shadow LOG": [{ shadow_rules: rules("LOG") }, [{}]],
  prefixes: [
    { rules: rules("DENY"), shadow_rules: rules("ALLOW"), rules_stat_prefix: "r_", shadow_rules_stat_prefix: "r_" },
    [],
    [{}],
  ],
  url_path: [
    permitting({ url_path: { path: { suffix: "/x" } } }),
    [{ tail: "x?y" }],
    [{ tail: "y?/x" }, { tail: "x;p" }],
  ],
  uri_template: [
    permitting({
      uri_template: extension("envoy.extensions.path.match.uri_template.v3.UriTemplateMatchConfig", {
        path_template: "/*/x/{id}",
      }),
    }),
    [{ tail: "x/1?q" }],
    [{ tail: "x/1/2" }, { tail: "x/" }],
  ],
  "sets of permissions": [
    permitting({ and_rules: { rules: [{ or_rules: { rules: [aIs("1"), aIs("2")] } }, { not_rule: aIs("2") }] } }),
    [a("1")],
    [a("2"), {}],
  ],
  "sets of principals": [
    admitting({ and_ids: { ids: [{ or_ids: { ids: [aIs("1"), aIs("2")] } }, { not_id: aIs("2") }] } }),
    [a("1")],
    [a("2"), {}],
  ],
  destination_ip: [permitting({ destination_ip: LOOPBACK }), [{}]],
  "another port": [permitting({ destination_port: 1 }), [], [{}]],
  "a port range": [permitting({ destination_port_range: { start: 2, end: 65536 } }), [{}]],
  remote_ip: [admitting({ remote_ip: cidr("192.0.2.0", 24) }), [from("192.0.2.9")], [{}, from("192.0.3.9")]],
  source_ip: [admitting({ source_ip: LOOPBACK }), [from("192.0.2.9")]],
  direct_remote_ip: [admitting({ direct_remote_ip: LOOPBACK }), [from("192.0.2.9")]],
  "authenticated in cleartext": [admitting({ authenticated: {} }), [], [{}]],
  metadata: [
    admitting({ metadata: claim(["roles"], { list_match: { one_of: { string_match: { exact: "b" } } } }) }),
    [{}],
  ],
  sourced_metadata: [permitting({ sourced_metadata: { metadata_matcher: claim(["user", "name"], ANN) } }), [{}]],
  "route metadata": [
    admitting({ sourced_metadata: { metadata_source: "ROUTE", metadata_matcher: claim(["owner"], ANN) } }),
    [{}],
  ],
  filter_state: [admitting({ filter_state: { key: "who", ...ANN } }), [{}]],
  "missing filter state": [admitting({ filter_state: { key: "other", ...ANN } }), [], [{}]],

  "a list": [
    {
      matcher: list(
        [inA({ exact: "1" }), act("one", "DENY")],
        [inA({ prefix: "1" }), act("log", "LOG")],
        [inA({ exact: "2,3" }), act("two")],
      ),
    },
    [a("12"), a(["2", "3"])],
    [a("1"), {}],
  ],
  "a matcher beside rules": [{ ...allowingIf(inA({ exact: "1" })), rules: rules("DENY") }, [a("1")], [{}]],
  "a shadow matcher": [{ shadow_matcher: list([inA({ exact: "1" }), act("one")]) }, [{}, a("1")]],
  predicates: [
    allowingIf({
      and_matcher: {
        predicate: [
          {
            or_matcher: {
              predicate: [
                inA({ safe_regex: { google_re2: {}, regex: "\\d*" } }),
                inA({ exact: "X", ignore_case: true }),
              ],
            },
          },
          { not_matcher: inA({ contains: "2" }) },
        ],
      },
    }),
    [a("1"), a("x"), a("")],
    [a("12"), {}],
  ],
  "a dead end in a list": [
    { matcher: list([inA({ exact: "1" }), DEAD_END], [inA({ exact: "1" }), act("next")]) },
    [a("1")],
  ],
  "an exact map": [
    tree({ exact_match_map: { map: { 1: act("one", "DENY"), 2: DEAD_END } } }, { on_no_match: act("rest") }),
    [a("2"), a("3"), {}],
    [a("1")],
  ],
  "a prefix map": [
    tree({ prefix_match_map: { map: { a: act("short"), ab: act("long"), abc: DEAD_END } } }),
    [a("ax"), a("abx"), a("abc")],
    [a("b"), {}],
  ],
  "IP ranges": [
    tree({
      input: input("network.v3.SourceIP"),
      custom_match: extension("xds.type.matcher.v3.IPMatcher", {
        range_matchers: [
          { ranges: [cidr("192.0.0.0", 8)], on_match: act("wide") },
          { ranges: [cidr("192.0.2.0", 24), cidr("2001:db8::", 32)], on_match: act("narrow"), exclusive: true },
          { ranges: [cidr("192.0.2.1", 32)], on_match: DEAD_END },
        ],
      }),
    }),
    [from("192.0.2.1"), from("192.0.2.2"), from("192.0.3.1"), from("2001:db8::1")],
    [{}],
  ],
  domains: [
    tree({
      custom_match: extension("xds.type.matcher.v3.ServerNameMatcher", {
        domain_matchers: [
          ...["a.test", "*.test", "*.a.test", "*"].map((domain) => ({ domains: [domain], on_match: act(domain) })),
          { domains: ["end.test"], on_match: DEAD_END },
        ],
      }),
    }),
    ["a.test", "b.test", "c.b.a.test", "test", "end.test", "A.test", ".test"].map(a),
    [{}, a("")],
  ],
  "the source's IP": [allowingIf(ipIn(input("network.v3.SourceIP"), cidr("192.0.2.0", 24))), [from("192.0.2.9")], [{}]],
  "the direct source's IP": [allowingIf(ipIn(input("network.v3.DirectSourceIP"), LOOPBACK)), [from("192.0.2.9")]],
  "an IP in a header": [allowingIf(ipIn(headerInput("x-a"), LOOPBACK)), [a("127.0.0.2")], [a("127.x"), {}]],
  "no server name": [allowingIf(valueIs(input("network.v3.ServerName"), { exact: "" })), [], [{}]],
  "a claim": [allowingIf(claimHolds(["user", "name"], { value: ANN })), [{}]],
  "a missing claim, inverted": [allowingIf(claimHolds(["nothing"], { value: ANN, invert: true })), [{}]],
  "a filter state input": [
    allowingIf(valueIs(input("network.v3.FilterState", { key: "who" }), { exact: "ann" })),
    [{}],
  ],

  "CEL on a header": [when("request.headers['X-A'] == '1,2'"), [a(["1", "2"])], [a("2"), {}]],
  "a CEL error under DENY": [when("request.headers['x-a'] != '1'", "DENY"), [{}, a("1")], [a("2")]],
  "a CEL error that || absorbs": [when("request.headers['x-b'] == '1' || 'x-a' in request.headers"), [a("1")], [{}]],
  "CEL that is not boolean": [when("request.method"), [], [{}]],
  "CEL matches": [when("request.headers['x-a'].matches('b.$')"), [a("abc"), a("b\xc3\xa9")], [a("bcd")]],
  "CEL concatenation": [when("request.method + '!' == 'GET!'"), [], [{}]],
  "CEL list concatenation": [when("request.method in ['GET'] + ['PUT']"), [], [{}]],
  cel_config: [
    when("request.method + string(1) == 'GET1'", "ALLOW", {
      cel_config: { enable_string_concat: true, enable_string_conversion: true },
    }),
    [{}],
  ],
  ...Object.fromEntries(
    [
      "request.url_path.endsWith('/') && request.path.endsWith('?q=1') && request.query == 'q=1'",
      "request.host == 'example.test' && request.scheme == 'http' && request.protocol == 'HTTP/1.1'",
      "request.size == 0 && request.time > timestamp('2020-01-01T00:00:00Z') && !has(request.referer)",
      "source.address == '192.0.2.9:0' && source.port == 0 && destination.port > 0",
      "!connection.mtls && connection.requested_server_name == '' && !has(connection.tls_version)",
      "metadata.filter_metadata['jwt'].user.age == 3 && 'b' in metadata.filter_metadata.jwt.roles",
      "has(metadata.filter_metadata.jwt.user.none) && !('x' in metadata.filter_metadata)",
      "filter_state['who'] == b'ann'",
    ].map((text) => [text, [when(text), [{ tail: "?q=1", ...from("192.0.2.9") }]]]),
  ),
  ...Object.fromEntries(
    ["parsed_expr", "checked_expr", "cel_expr_parsed", "cel_expr_checked"].map((form) => [
      `a CelMatcher with ${form}`,
      [allowingIf(celHolds({ [form]: { expr: expr("request.headers['x-a'] == '1'") } })), [a("1")], [{}]],
    ]),
  ),
};

const entries = Object.entries(table);
const requestsTo = (name, index, code, requests = []) =>
  requests.map(({ tail = "", grpc, ...request }, n) => [
    `${name}: ${code} #${n + 1}`,
    { path: `/${index}/${tail}`, ...request, expect: status(grpc ? 200 : code) },
  ]);
const validated = (name, verdict, config, fields) => ({
  name: `rbac: ${name}`,
  verdict,
  filters: [rbac(config), router()],
  ...fields,
});
const shadowed = {
  metadata: {
    filter: NAMESPACE,
    path: path("p_shadow_effective_policy_id"),
    value: { string_match: { exact: "only" } },
  },
};

export default [
  {
    name: "rbac",
    filters: [report, claims, state, rbac({ rules: rules("DENY"), shadow_rules_stat_prefix: "p_" }), router()],
    manager: { use_remote_address: true, xff_num_trusted_hops: 1 },
    routes: entries.map(([, [config]], index) => ({
      ...overriding(`/${index}/`, rbacOverride(config)),
      metadata: { filter_metadata: { jwt: { owner: "ann" } } },
    })),
    requests: {
      "no route": { path: "/none", expect: status(403) },
      ...Object.fromEntries(
        entries.flatMap(([name, [, allowed, denied]], index) => [
          ...requestsTo(name, index, 200, allowed),
          ...requestsTo(name, index, 403, denied),
        ]),
      ),
    },
  },
  {
    name: "rbac: filters that share a name",
    filters: [
      report,
      rbac({ shadow_rules: rules("DENY", { principals: [aIs("1"), aIs("2")] }), shadow_rules_stat_prefix: "p_" }),
      rbac({ rules: rules("DENY", { principals: [aIs("2"), { url_path: { path: { exact: "/secret/x" } } }] }) }),
      rbac(admitting(shadowed)),
      router(),
    ],
    routeTable: { ignore_path_parameters_in_path_matching: true },
    routes: [overriding("/open", rbacOverride(permitting(ANY))), overriding("/", {})],
    requests: {
      "all allow": { ...a("1"), expect: status(200) },
      "the second denies": { ...a("2"), expect: status(403) },
      "the third denies": { expect: status(403) },
      "an override reaches all": { path: "/open", ...a("2"), expect: status(200) },
      "path parameters that routes ignore": { path: "/secret/x;p=1", ...a("1"), expect: status(403) },
      "path parameters in the middle": { path: "/secret;p=1/x", ...a("1"), expect: status(403) },
      "path parameters at the end of a longer path": { path: "/secret/x;p=1/y", ...a("1"), expect: status(200) },
    },
  },
  validated("a bad CIDR", "reject", admitting({ remote_ip: cidr("x", 8) })),
  validated("an empty port range", "reject", permitting({ destination_port_range: { start: 5, end: 5 } })),
  validated("an unknown CEL function", "reject", when("nothing(1)")),
  validated("a CEL comprehension", "reject", when("[1].all(x, x > 0)")),
  validated("CEL's string()", "reject", when("string(1) == '1'")),
  validated("a bad CEL pattern", "reject", when("request.path.matches('(')")),
  validated("a large CEL pattern", "reject", when("request.path.matches('a{200}')"), { differs: "regex-program-size" }),
  validated("cel_expr_string", "reject", allowingIf(celHolds({ cel_expr_string: "request.method == 'GET'" })), {
    differs: "rbac-cel-text",
  }),
  validated("keep_matching", "reject", { matcher: list([inA({ exact: "1" }), { ...act("a"), keep_matching: true }]) }),
  validated(
    "a string test of metadata",
    "accept",
    allowingIf(valueIs(input("network.v3.DynamicMetadata", { filter: "a", path: path("b") }), { exact: "c" })),
    { differs: "rbac-text-of-metadata" },
  ),
] satisfies Cases;
