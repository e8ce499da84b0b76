import { route, router, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";

const at = (match, action, fields) =>
  route("backend", action, { match: typeof match === "string" ? { prefix: match } : match, ...fields });
const redirect = (prefix, fields, more) => ({ match: { prefix }, redirect: fields, ...more });
const direct = (path, status, text, more) => ({
  match: { path },
  direct_response: { status, ...(text && { body: { inline_string: text } }) },
  ...more,
});
const formatted = (path, body_format) => ({
  match: { path },
  direct_response: { status: 200, body: { inline_string: "hi" }, body_format },
});
const regex = (pattern, substitution) => ({ pattern: { regex: pattern }, substitution });
const extension = (type, fields) => ({ name: "t", typed_config: typed(`envoy.extensions.path.${type}`, fields) });
const template = (path_template) => ({
  path_match_policy: extension("match.uri_template.v3.UriTemplateMatchConfig", { path_template }),
});
const toTemplate = (path_template_rewrite) => ({
  path_rewrite_policy: extension("rewrite.uri_template.v3.UriTemplateRewriteConfig", { path_template_rewrite }),
});
const add = (key, value, append_action, more) => ({ header: { key, value }, append_action, ...more });
const weighted = (clusters, more) => ({ cluster: undefined, weighted_clusters: { clusters, ...more } });

const arrives = (path, seen, headers) => ({ path, headers, expect: { upstreams: { backend: [seen] } } });
const rewrites = (table) =>
  Object.fromEntries(Object.entries(table).map(([from, path]) => [from, arrives(from, { path })]));
const leads = (path, location, headers) => ({ path, headers, expect: { response: { headers: { location } } } });
const status = (path, code, more) => ({ path, ...more, expect: { response: { status: code } } });

const level = (name) => {
  const edits = [add("x-order", name), add("x-winner", name, "OVERWRITE_IF_EXISTS_OR_ADD")];
  return { request_headers_to_add: edits, response_headers_to_add: edits };
};
const levels = (mostSpecific, order) => ({
  name: `header edits at every level, most specific wins: ${mostSpecific}`,
  upstreams: { backend: "http1", down: "closed" },
  routeTable: { ...level("table"), most_specific_header_mutations_wins: mostSpecific },
  virtualHost: level("host"),
  routes: [
    at("/weighted", weighted([{ name: "backend", weight: 1, ...level("cluster") }]), level("route")),
    at("/down", { cluster: "down" }, level("route")),
    at("/plain", {}, level("route")),
    direct("/direct", 200, "hi", level("route")),
    redirect("/redirect", { host_redirect: "b" }, level("route")),
  ],
  requests: {
    forwarded: arrives("/plain", { headers: { "x-order": order } }),
    weighted: status("/weighted", 200),
    "a local reply": status("/down", 503),
    "a direct response": status("/direct", 200),
    "a redirect": status("/redirect", 301),
    "no route": status("/none", 404),
  },
});
const rejects = (name, ...routes) => ({ name, verdict: "reject", routes });

export default [
  {
    name: "path rewrites",
    routes: [
      at("/p/", { prefix_rewrite: "/" }),
      at("/same", { prefix_rewrite: "/same" }),
      at({ path: "/Exact", case_sensitive: false }, { prefix_rewrite: "/e" }),
      at({ path_separated_prefix: "/s" }, { prefix_rewrite: "/t" }),
      at({ safe_regex: { regex: "/x[0-9]+" } }, { prefix_rewrite: "/x" }),
      at("/r/", { regex_rewrite: regex("^/r/([^/]+)/(.*)$", "/\\2/\\1") }),
      at("/all", { regex_rewrite: regex("l", "L") }),
      at("/gone", { regex_rewrite: regex(".*", "") }),
      at(template("/t/{a}/{b=x/*}/{c=**}"), toTemplate("/{c}/{a}-{a}/{b}")),
      at("/f", { path_rewrite: "/to/%REQ(x-to)%" }),
      at("/g", { path_rewrite: "%REQ(x-to)%" }),
    ],
    requests: {
      ...rewrites({
        "/p/a?b=c": "/a?b=c",
        "/p/": "/",
        "/same": "/same",
        "/exact?q": "/e?q",
        "/s/a": "/t/a",
        "/x12?q": "/x?q",
        "/r/a/b/c?r/": "/b/c/a?r/",
        "/r/a": "/r/a",
        "/all/l?l": "/aLL/L?l",
        "/gone": "/gone",
        "/t/1/x/2/3/4?q": "/3/4/1-1/x/2?q",
      }),
      "a format": arrives("/f?q", { path: "/to/a?q" }, { "x-to": "a" }),
      "an empty format": arrives("/g?q", { path: "/g?q" }),
      "a client's own original path": arrives("/p/a", { path: "/a" }, { "x-envoy-original-path": "/z" }),
    },
  },
  {
    name: "host rewrites",
    routes: [
      at("/literal", { host_rewrite_literal: "b.test" }),
      at("/forwarded", { host_rewrite_literal: "b.test", append_x_forwarded_host: true }),
      at("/only-forwarded", { append_x_forwarded_host: true }),
      at("/header", { host_rewrite_header: "X-To" }),
      at("/added", { host_rewrite_header: "x-to" }, { request_headers_to_add: [add("x-to", "added")] }),
      at("/path", { host_rewrite_path_regex: regex("^/path/(.*)$", "\\1"), prefix_rewrite: "/new" }),
      at("/format", { host_rewrite: "%REQ(x-to)%.test" }),
      at("/weighted", {
        ...weighted([{ name: "backend", weight: 1, host_rewrite_literal: "w" }]),
        append_x_forwarded_host: true,
      }),
      at("/both", {
        ...weighted([{ name: "backend", weight: 1, host_rewrite_literal: "w" }]),
        host_rewrite_literal: "r",
      }),
      at(
        "/order",
        { host_rewrite_literal: "b", prefix_rewrite: "/new" },
        { request_headers_to_add: [add("x-saw", "%REQ(:authority)%%REQ(:path)%")] },
      ),
    ],
    requests: {
      literal: arrives("/literal", { headers: { host: "b.test" } }),
      "x-forwarded-host": arrives("/forwarded", { headers: { "x-forwarded-host": "example.test" } }),
      "after another": arrives("/forwarded", {}, { "x-forwarded-host": "a" }),
      "after itself": arrives("/forwarded", {}, { "x-forwarded-host": "a,example.test" }),
      "with no rewrite": arrives("/only-forwarded", {}),
      "from a header": arrives("/header", { headers: { host: "c" } }, { "x-to": ["c", "d"] }),
      "from a missing header": arrives("/header", { headers: { host: "example.test" } }),
      "from an added header": arrives("/added", {}),
      "from the path": arrives("/path/d.test?q", { headers: { host: "d.test" } }),
      "from a format": arrives("/format", { headers: { host: "e.test" } }, { "x-to": "e" }),
      "from a format, with a space": {
        ...arrives("/format", { headers: { host: "a b.test" } }, { "x-to": "a b" }),
        differs: { id: "rewrite-encoding", nuncio: { "upstreams.backend.0.headers.host": "a%20b.test" } },
      },
      "by a weighted cluster": arrives("/weighted", { headers: { host: "w" } }),
      "by a weighted cluster and its route": arrives("/both", {}),
      "what header edits see": arrives("/order", {}),
    },
  },
  {
    name: "a prefix rewrite with path parameters ignored",
    routeTable: { ignore_path_parameters_in_path_matching: true },
    routes: [
      at("/a/b", { prefix_rewrite: "/n" }),
      at({ path: "/e" }, { prefix_rewrite: "/n" }),
      at({ safe_regex: { regex: "/r" } }, { prefix_rewrite: "/n" }),
    ],
    requests: rewrites({ "/a/b;v/c": "/n;v/c", "/a;v/b/c": "/a;v/b/c", "/e;v?q": "/n;v?q", "/r;v?q": "/n?q" }),
  },
  {
    name: "suppress_envoy_headers",
    filters: [router({ suppress_envoy_headers: true })],
    routes: [at("/a", { prefix_rewrite: "/b", host_rewrite_literal: "b" })],
    requests: { "no originals": arrives("/a", { path: "/b" }) },
  },
  {
    name: "redirects and direct responses",
    routes: [
      redirect("/https", { https_redirect: true }),
      redirect("/scheme", { scheme_redirect: "http", response_code: "FOUND" }),
      redirect("/host", { host_redirect: "b.test", response_code: "SEE_OTHER" }),
      redirect("/port", { port_redirect: 81, response_code: "TEMPORARY_REDIRECT" }),
      redirect("/path", { path_redirect: "new", response_code: "PERMANENT_REDIRECT" }),
      redirect("/query", { path_redirect: "/new?a", strip_query: true }),
      redirect("/strip", { prefix_rewrite: "/new", strip_query: true }),
      redirect("/regex", { regex_rewrite: regex("e", "E") }),
      redirect("/format", { path_rewrite: "/%REQ(x-to)%" }),
      redirect(
        "/edited",
        { host_redirect: "b" },
        { response_headers_to_add: [add("location", "/x", "OVERWRITE_IF_EXISTS")] },
      ),
      direct("/text", 200, "hello"),
      direct("/empty", 204),
      formatted("/body-text", {
        text_format_source: { inline_string: "%LOCAL_REPLY_BODY% %REQ(:path)% %RESPONSE_CODE% %REQ(x-none)%" },
      }),
      formatted("/body-typed", { text_format_source: { inline_string: "a" }, content_type: "text/html" }),
      formatted("/body-json", { json_format: { body: "%LOCAL_REPLY_BODY%" } }),
      direct("/created", 201, "made"),
      direct("/moved", 302),
      direct("/json", 500, "{}", {
        response_headers_to_add: [add("content-type", "application/json"), add("x-code", "%RESPONSE_CODE%")],
      }),
      direct("/typed-empty", 200, "", { response_headers_to_add: [add("content-type", "a/b")] }),
    ],
    requests: {
      https: leads("/https?q", "https://example.test/https?q"),
      "https from port 80": leads("/https", "https://a/https", { host: "a:80" }),
      "https from port 81": leads("/https", "https://a:81/https", { host: "a:81" }),
      "the same scheme": leads("/scheme", "http://a:80/scheme", { host: "a:80" }),
      "http from port 443": leads("/scheme", "http://a/scheme", { host: "a:443", "x-forwarded-proto": "https" }),
      host: leads("/host", "http://b.test/host", { host: "a:81" }),
      port: leads("/port", "http://[::1]:81/port", { host: "[::1]:82" }),
      path: leads("/path/x?q", "http://example.test/new?q"),
      "a path with a query": leads("/query?b", "http://example.test/new?a"),
      "a prefix, without the query": leads("/strip/x?q", "http://example.test/new/x"),
      regex: leads("/regex?e", "http://example.test/rEgEx?e"),
      format: leads("/format?q", "http://example.test/a?q", { "x-to": "a" }),
      "an edited location": leads("/edited", "/x"),
      text: status("/text", 200),
      HEAD: status("/text", 200, { method: "HEAD" }),
      "HTTP/2": status("/text", 200, { protocol: "http2" }),
      "a text format": status("/body-text", 200),
      "a format with a content type": status("/body-typed", 200),
      "a JSON format": status("/body-json", 200),
      "no content": status("/empty", 204),
      created: leads("/created?q", "http://example.test/created?q"),
      moved: leads("/moved", "http://example.test/moved"),
      "a content type": status("/json", 500),
      "a content type with no body": status("/typed-empty", 200),
    },
  },
  {
    name: "require_tls",
    routeTable: {
      ...level("table"),
      virtual_hosts: ["ALL", "EXTERNAL_ONLY"].map((name) => ({
        name,
        domains: [`${name}*`],
        require_tls: name,
        routes: [at("/a")],
      })),
    },
    requests: {
      all: leads("/b?q", "https://all.test:80/b?q", { host: "all.test:80" }),
      "behind TLS": arrives("/a", {}, { host: "all.test", "x-forwarded-proto": "https" }),
      external: leads("/a", "https://external_only.test/a", { host: "external_only.test" }),
    },
  },
  levels(false, ["route", "host", "table"]),
  levels(true, ["table", "host", "route"]),
  {
    name: "header edits",
    routes: [
      at(
        "/",
        {},
        {
          request_headers_to_remove: ["X-Gone", "x-again"],
          request_headers_to_add: [
            add("x-again", "new"),
            add("x-absent", "new", "ADD_IF_ABSENT"),
            add("x-exists", "new", "OVERWRITE_IF_EXISTS"),
            add("x-copy", "%REQ(x-exists)%"),
            add("x-kept", "%REQ(x-none)%", undefined, { keep_empty_value: true }),
            add("user-agent", "more"),
            add("x-text", "é 100%%"),
          ],
          response_headers_to_remove: ["x-secret", "x-envoy-upstream-service-time"],
          response_headers_to_add: [
            add("set-cookie", "b=2"),
            add("x-echo", "%RESP(x-from)% %RESPONSE_CODE% %REQ(x-again)%"),
          ],
        },
      ),
    ],
    requests: {
      "on a bare request": arrives("/", { headers: { "x-absent": "new" } }),
      "on headers that are there": {
        headers: { "x-gone": "1", "x-again": "1", "x-absent": "1", "x-exists": ["1", "2"], "user-agent": "a" },
        reply: { headers: { "x-secret": "1", "set-cookie": "a=1", "x-from": "b" } },
        expect: { response: { headers: { "set-cookie": ["a=1", "b=2"] } } },
      },
    },
  },
  {
    name: "choosing a cluster",
    upstreams: { backend: "http1", other: "http1" },
    routes: [
      at("/header", { cluster: undefined, cluster_header: "X-Cluster" }),
      at("/host", { cluster: undefined, cluster_header: ":authority" }),
      at(
        "/zero",
        weighted([
          { name: "other", weight: 0 },
          { name: "backend", weight: 1 },
        ]),
      ),
      at(
        "/draw",
        weighted(
          [
            { name: "backend", weight: 3 },
            { name: "other", weight: 4 },
          ],
          { header_name: "x-n" },
        ),
      ),
      at("/entry", weighted([{ cluster_header: "x-cluster", weight: 1 }])),
    ],
    requests: {
      "by header": arrives("/header", {}, { "x-cluster": ["backend", "other"] }),
      "by an unknown name": status("/header", 503, { headers: { "x-cluster": "__proto__" } }),
      "by a missing header": status("/header", 503),
      "by authority": arrives("/host", {}, { host: "backend" }),
      "a weight of 0": arrives("/zero", {}),
      "a low draw": arrives("/draw", {}, { "x-n": "9" }),
      "a high draw": { path: "/draw", headers: { "x-n": "10" }, expect: { upstreams: { other: [{}] } } },
      "the largest draw": arrives("/draw", {}, { "x-n": "18446744073709551615" }),
      "a weighted cluster_header": arrives("/entry", {}, { "x-cluster": "backend" }),
    },
  },
  rejects("two path rewrites", at("/", { prefix_rewrite: "/a", regex_rewrite: regex("a", "b") })),
  rejects("a template rewrite with no template match", at("/", toTemplate("/a"))),
  rejects("a template rewrite with an unknown variable", at(template("/{a}"), toTemplate("/{b}"))),
  rejects("a template rewrite with an empty segment", at(template("/{a}"), toTemplate("/{a}//b"))),
  rejects("a prefix rewrite of a template match", at(template("/{a}"), { prefix_rewrite: "/b" })),
  rejects("weights that add up to 0", at("/", weighted([{ name: "backend", weight: 0 }]))),
  rejects("weights over 32 bits", at("/", weighted([1, 2].map(() => ({ name: "backend", weight: 2 ** 31 }))))),
  rejects("a weighted cluster with no name", at("/", weighted([{ weight: 1 }]))),
  rejects("a name and a cluster_header", at("/", weighted([{ name: "backend", cluster_header: "a", weight: 1 }]))),
  rejects("an edit of host", at("/", {}, { request_headers_to_add: [add("host", "a")] })),
  rejects("the removal of a pseudo-header", at("/", {}, { request_headers_to_remove: [":path"] })),
  rejects("a long direct response", direct("/", 200, "x".repeat(4097))),
  {
    name: "a wrong total_weight",
    verdict: "accept",
    routes: [at("/", weighted([{ name: "backend", weight: 1 }], { total_weight: 5 }))],
  },
] satisfies Cases;
