import { typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";

const answer = (text, match) => ({ match, direct_response: { status: 200, body: { inline_string: text } } });
const otherwise = answer("none", { prefix: "" });
const gets = (body, request) => ({ ...request, expect: { response: { body } } });
/** One case for each path, with the route that must take it. */
const paths = (table) => Object.fromEntries(Object.entries(table).map(([path, body]) => [path, gets(body, { path })]));
const hosts = (table) =>
  Object.fromEntries(Object.entries(table).map(([host, body]) => [host, gets(body, { headers: { host } })]));
const virtualHosts = (...domains) =>
  domains.map((name) => ({ name, domains: [name], routes: [answer(name, { prefix: "/" })] }));
const template = (path_template) => ({
  path_match_policy: {
    name: "template",
    typed_config: typed("envoy.extensions.path.match.uri_template.v3.UriTemplateMatchConfig", { path_template }),
  },
});
const exact = (text) => ({ string_match: { exact: text } });
const metadata = (value, invert) => ({ dynamic_metadata: [{ filter: "f", path: [{ key: "k" }], value, invert }] });
const fraction = (numerator) => ({ runtime_fraction: { runtime_key: "k", default_value: { numerator } } });
const badTemplates = [
  "a",
  "/a//b",
  "/a*",
  "/*a/b",
  "/**/*",
  "/{a=**}/{b}",
  "/{a}/{a}",
  "/{1a}",
  "/{a",
  "/{a=}",
  "/a b",
  "/***",
  "/{a}{b}",
  "/{a=/b}",
  "/{a=b*}",
  "/{abcdefghijklmnopq}",
  "/{a}/{b}/{c}/{d}/{e}/{f}",
];

export default [
  {
    name: "domains",
    routeTable: {
      virtual_hosts: virtualHosts("*", "api.*", "api.eu.*", "*.test", "*-b.test", "Api.eu.test", "a.test:81"),
    },
    requests: hosts({
      "API.EU.test": "Api.eu.test",
      "a-b.test": "*-b.test",
      "-b.test": "*.test",
      "api.us.test": "*.test",
      "api.eu.other": "api.eu.*",
      "api.other": "api.*",
      "api.": "*",
      "a.test:81": "a.test:81",
      "a.test:82": "*",
    }),
  },
  {
    name: "ignore_port_in_host_matching",
    routeTable: {
      ignore_port_in_host_matching: true,
      virtual_hosts: virtualHosts("a.test", "b.test:81", "[::1]", "*.c"),
    },
    requests: {
      ...hosts({ "a.test:81": "a.test", "[::1]:81": "[::1]", "[::1]": "[::1]", "x.c:1": "*.c" }),
      "a domain with a port": { headers: { host: "b.test:81" }, expect: { response: { status: 404 } } },
    },
  },
  {
    name: "vhost_header",
    routeTable: { vhost_header: "X-Site", virtual_hosts: virtualHosts("a", "example.test", "*") },
    requests: {
      present: gets("a", { headers: { "x-site": "A" } }),
      repeated: gets("a", { headers: { "x-site": ["a", "b"] } }),
      unknown: gets("*", { headers: { "x-site": "b" } }),
      missing: { expect: { response: { status: 404 } } },
    },
  },
  {
    name: "paths",
    routes: [
      answer("exact", { path: "/a" }),
      answer("blind", { path: "/B", case_sensitive: false }),
      answer("segments", { path_separated_prefix: "/a/b" }),
      answer("blind segments", { path_separated_prefix: "/C", case_sensitive: false }),
      answer("regex", { safe_regex: { regex: "/a/[0-9]+" }, case_sensitive: false }),
      answer("query", { prefix: "/q?x" }),
      answer("short", { prefix: "/a" }),
      answer("shadowed", { prefix: "/a/long" }),
      otherwise,
    ],
    requests: paths({
      "/a": "exact",
      "/a?x=1": "exact",
      "/A": "none",
      "/a;v=1": "short",
      "/b?X": "blind",
      "/a/b": "segments",
      "/a/b/c": "segments",
      "/a/b?c": "segments",
      "/a/bc": "short",
      "/c/D": "blind segments",
      "/a/12?x": "regex",
      "/a/12x": "short",
      "/A/12": "none",
      "/q?x": "none",
      "/a/long": "short",
      "/%61": "none",
    }),
  },
  {
    name: "ignore_path_parameters_in_path_matching",
    routeTable: { ignore_path_parameters_in_path_matching: true },
    routes: [
      answer("exact", { path: "/a" }),
      answer("regex", { safe_regex: { regex: "/r" } }),
      answer("segments", { path_separated_prefix: "/s" }),
      answer("template", template("/t/x")),
      otherwise,
    ],
    requests: paths({ "/a;v=1": "exact", "/a;v/b?c": "exact", "/r;v": "regex", "/s;v": "segments", "/t/x;v": "none" }),
  },
  {
    name: "URI templates",
    routes: [
      answer("star", template("/s/*/x")),
      answer("rest", template("/r/**")),
      answer("suffix", template("/v/{id}/{file=**}.ts")),
      answer("nested", template("/n/{a=x/*}/")),
      answer("literal", { ...template("/l.(a)+$"), case_sensitive: false }),
      otherwise,
    ],
    requests: paths({
      "/s/a/x?q": "star",
      "/s//x": "none",
      "/s/a/b/x": "none",
      "/s/*/x": "star",
      "/s/a=%20:@/x": "star",
      "/s/[a]/x": "none",
      "/r/": "rest",
      "/r": "none",
      "/r/a//b": "rest",
      "/v/1/a/b.ts": "suffix",
      "/v/1/bxts": "none",
      "/n/x/1/": "nested",
      "/n/x/1": "none",
      "/l.(a)+$": "literal",
      "/L.(a)+$": "none",
    }),
  },
  {
    name: "query parameters",
    routes: [
      answer("value", { path: "/v", query_parameters: [{ name: "a", ...exact("x%20y") }] }),
      answer("empty", { path: "/e", query_parameters: [{ name: "a", ...exact("") }] }),
      answer("both", { path: "/p", query_parameters: [{ name: "a", present_match: true }, { name: "b" }] }),
      answer("absent", { path: "/n", query_parameters: [{ name: "a", present_match: false }] }),
      otherwise,
    ],
    requests: paths({
      "/v?aa=1&a=x%20y&a=2": "value",
      "/v?a=2&a=x%20y": "none",
      "/v?a=x+y": "none",
      "/v?A=x%20y": "none",
      "/e?a": "empty",
      "/e?&a=&b": "empty",
      "/e": "none",
      "/p?b&a=1": "both",
      "/p?a": "none",
      "/n": "absent",
      "/n?a": "none",
    }),
  },
  {
    name: "headers, cookies, gRPC, metadata and fractions",
    routes: [
      answer("cookie", { path: "/c", cookies: [{ name: "s", ...exact("1") }] }),
      answer("inverted", { path: "/i", cookies: [{ name: "s", ...exact("1"), invert_match: true }] }),
      answer("joined", { path: "/h", headers: [{ name: "X-A", ...exact("1,2") }] }),
      answer("range", { path: "/h", headers: [{ name: "x-n", range_match: { start: -1, end: 5 } }] }),
      answer("method", { path: "/h", headers: [{ name: ":method", ...exact("DELETE") }] }),
      answer("bytes", { path: "/h", headers: [{ name: "x-u", ...exact("é") }] }),
      answer("present", { path: "/m", ...metadata({ present_match: true }) }),
      answer("not present", { path: "/m", ...metadata({ present_match: false }) }),
      answer("null", { path: "/m", ...metadata({ null_match: {} }) }),
      answer("not true", { path: "/m", ...metadata({ bool_match: true }, true) }),
      answer("never", { path: "/f", ...fraction(0) }),
      answer("always", { path: "/f", ...fraction(100) }),
      { match: { path: "/g", grpc: {} }, direct_response: { status: 403 } },
      otherwise,
    ],
    requests: {
      "a cookie among others": gets("cookie", { path: "/c", headers: { cookie: "a=2; x;  s=1; b=3" } }),
      "a quoted cookie": gets("cookie", { path: "/c", headers: { cookie: 's="1"' } }),
      "a cookie on a second line": gets("cookie", { path: "/c", headers: { cookie: ["a=1", "s=1"] } }),
      "a repeated cookie": gets("none", { path: "/c", headers: { cookie: "s=2; s=1" } }),
      "a cookie in another case": gets("none", { path: "/c", headers: { cookie: "S=1" } }),
      "an inverted cookie, missing": gets("inverted", { path: "/i" }),
      "an inverted cookie, equal": gets("none", { path: "/i", headers: { cookie: "s=1" } }),
      "a repeated header": gets("joined", { path: "/h", headers: { "x-a": ["1", "2"] } }),
      "the start of a range": gets("range", { path: "/h", headers: { "x-n": "-1" } }),
      "the end of a range": gets("none", { path: "/h", headers: { "x-n": "5" } }),
      "the method": gets("method", { path: "/h", method: "DELETE" }),
      "UTF-8 in a header": {
        raw: "GET /h HTTP/1.1\r\nhost: a\r\nx-u: \xc3\xa9\r\n\r\n",
        expect: { responses: [{ body: "bytes" }] },
      },
      "missing metadata": gets("not true", { path: "/m" }),
      fractions: gets("always", { path: "/f" }),
      gRPC: {
        protocol: "http2",
        path: "/g",
        headers: { "content-type": "application/grpc+proto" },
        expect: { response: { headers: { "grpc-status": "7" } } },
      },
      "gRPC-Web": gets("none", { path: "/g", headers: { "content-type": "application/grpc-web" } }),
    },
  },
  {
    name: "connect_matcher",
    manager: { upgrade_configs: [{ upgrade_type: "CONNECT" }] },
    routes: [
      answer("prefix", { prefix: "", headers: [{ name: "x-a" }] }),
      { match: { connect_matcher: {} }, direct_response: { status: 418 } },
      otherwise,
    ],
    requests: {
      CONNECT: {
        raw: "CONNECT a.test:80 HTTP/1.1\r\nhost: a.test:80\r\nx-a: 1\r\n\r\n",
        expect: { responses: [{ status: 418 }] },
      },
      GET: gets("none", {}),
    },
  },
  ...badTemplates.map((text) => ({
    name: `the template ${text}`,
    verdict: "reject",
    routes: [answer("", template(text))],
  })),
  ...["/", "/**/a", "/{a=**}/b.c", "/*.a", "/{a=b}"].map((text) => ({
    name: `the template ${text}`,
    verdict: "accept",
    routes: [answer("", template(text))],
  })),
  { name: "a domain twice", verdict: "reject", routeTable: { virtual_hosts: virtualHosts("a", "A") } },
  {
    name: "a separated prefix that ends in /",
    verdict: "reject",
    routes: [answer("", { path_separated_prefix: "/a/" })],
  },
  { name: "a virtual cluster with no headers", verdict: "reject", virtualHost: { virtual_clusters: [{ name: "v" }] } },
] satisfies Cases;
