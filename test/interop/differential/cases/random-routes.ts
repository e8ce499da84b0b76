// Seeded random route tables and requests. A scenario's name has its seed; NUNCIO_SEEDS chooses others.
import { typed } from "../../../support/config.ts";
import { seededRandom } from "../../../support/proxy.ts";
import type { Cases } from "../scenario.ts";

const REQUESTS_PER_TABLE = 30;

// Small alphabets, so that matchers overlap and their order matters.
const SEGMENTS = ["a", "b", "ab", "A", "v1", "x.js"];
const VALUES = ["1", "12", "a", "A", "ab"];
const DOMAINS = ["a.test", "b.a.test", "A.test:80", "*.test", "*.a.test", "*a.test", "a.*", "b.a.*", "b*", "*:80"];
const HOSTS = [
  "a.test",
  "A.TEST",
  "b.a.test",
  "ba.test",
  "c.b.a.test",
  "a.test:80",
  "a.org",
  "b.a.org",
  ".test",
  "other",
];
const REGEXES = ["/a.*", "/[ab]+", "/(a|b)/[^/]+", ".*\\.js", "/v\\d(/.*)?", "(?i)/a/?"];
const CODES = ["MOVED_PERMANENTLY", "FOUND", "SEE_OTHER", "TEMPORARY_REDIRECT", "PERMANENT_REDIRECT"];
const SUBSTITUTIONS = [
  ["^/([^/]+)(.*)$", "/r\\2/\\1"],
  ["a", "zz"],
  ["(?i)/A$", "/end"],
  ["^.*$", "/all\\0"],
];

function dice(seed) {
  const random = seededRandom(seed);
  const between = (low, high) => low + Math.floor(random() * (high - low + 1));
  return {
    pick: (list) => list[between(0, list.length - 1)],
    chance: (share) => random() < share,
    several: (low, high, make) => Array.from({ length: between(low, high) }, (_, i) => make(i)),
  };
}

const somePath = ({ several, pick }, most) => `/${several(1, most, () => pick(SEGMENTS)).join("/")}`;

function stringMatcher({ pick, chance }) {
  if (chance(0.2)) return { safe_regex: { regex: pick(["\\d+", "a.?", ".*"]) } };
  return { [pick(["exact", "prefix", "suffix", "contains"])]: pick(VALUES), ignore_case: chance(0.3) };
}

function headerMatcher(d) {
  const test = d.pick([
    { string_match: stringMatcher(d) },
    { present_match: d.chance(0.5) },
    { range_match: { start: 1, end: 12 } },
  ]);
  const name = d.pick(["x-a", "x-b"]);
  return { name, ...test, invert_match: d.chance(0.3), treat_missing_header_as_empty: d.chance(0.2) };
}

function templateMatch(d) {
  const parts = d.several(1, 2, (i) => d.pick([d.pick(SEGMENTS), "*", `{v${i}}`, `{v${i}=a/*}`]));
  const template = `/${parts.join("/")}${d.pick(["", "", "/**", "/{rest=**}", "/{rest=**}.js", "/*.js"])}`;
  const config = typed("envoy.extensions.path.match.uri_template.v3.UriTemplateMatchConfig", {
    path_template: template,
  });
  return { path_match_policy: { name: "envoy.path.match.uri_template.uri_template_matcher", typed_config: config } };
}

function routeMatch(d) {
  const sometimes = (make) => (d.chance(0.2) ? d.several(1, 2, make) : undefined);
  return {
    ...d.pick([
      { prefix: somePath(d, 1) + d.pick(["", "", "/", "?p"]) },
      { prefix: somePath(d, 2) },
      { path: somePath(d, 2) },
      { path_separated_prefix: somePath(d, 1) },
      { safe_regex: { regex: d.pick(REGEXES) } },
      templateMatch(d),
    ]),
    case_sensitive: d.pick([undefined, true, false]),
    headers: sometimes(() => headerMatcher(d)),
    query_parameters: sometimes(() => ({
      name: d.pick(["p", "q"]),
      ...d.pick([{ string_match: stringMatcher(d) }, { present_match: d.chance(0.7) }, {}]),
    })),
    cookies: sometimes(() => ({
      name: d.pick(["c", "d"]),
      string_match: stringMatcher(d),
      invert_match: d.chance(0.4),
    })),
  };
}

function regexRewrite(d) {
  const [regex, substitution] = d.pick(SUBSTITUTIONS);
  return { regex_rewrite: { pattern: { regex }, substitution } };
}

function templateRewrite(template) {
  const variables = [...template.matchAll(/\{(\w+)/g)].map(([, name]) => `/{${name}}`);
  const config = typed("envoy.extensions.path.rewrite.uri_template.v3.UriTemplateRewriteConfig", {
    path_template_rewrite: `/t${variables.reverse().join("")}`,
  });
  return {
    path_rewrite_policy: { name: "envoy.path.rewrite.uri_template.uri_template_rewriter", typed_config: config },
  };
}

function routeAction(d, match) {
  const template = match.path_match_policy?.typed_config.path_template;
  const rewrite = template ? {} : d.pick([{}, { prefix_rewrite: d.pick(["/", "/new", "/new/"]) }, regexRewrite(d)]);
  if (d.chance(0.1)) return { direct_response: { status: 202, body: { inline_string: "direct" } } };
  if (d.chance(0.3)) {
    const redirect = {
      response_code: d.pick(CODES),
      strip_query: d.chance(0.3),
      ...d.pick([rewrite, rewrite, { path_redirect: d.pick(["/moved", "/moved?m=1"]) }]),
      ...d.pick([{}, { https_redirect: true }, { scheme_redirect: "ftp" }]),
      ...d.pick([{}, {}, { host_redirect: "moved.test" }]),
      ...d.pick([{}, {}, { port_redirect: 8443 }]),
    };
    return { redirect };
  }
  const host = d.pick([{}, {}, { host_rewrite_literal: "inner.test" }, { host_rewrite_header: "x-a" }]);
  const path = template && d.chance(0.7) ? templateRewrite(template) : rewrite;
  return { route: { cluster: d.pick(["one", "two"]), ...path, ...host } };
}

function virtualHosts(d) {
  const domainLists = [["*"], [], [], []];
  for (const domain of DOMAINS) if (d.chance(0.6)) d.pick(domainLists).push(domain);
  const namedRoute = (name, match) => ({
    match,
    ...routeAction(d, match),
    response_headers_to_add: [{ header: { key: "x-route", value: name } }],
  });
  return domainLists
    .filter((domains) => domains.length > 0)
    .map((domains, host) => {
      const routes = d.several(12, 24, (i) => namedRoute(`${host}.${i}`, routeMatch(d)));
      if (d.chance(0.5)) routes.push(namedRoute(`${host}.last`, { prefix: "/" }));
      return { name: `host-${host}`, domains, routes };
    });
}

function request(d) {
  const query = d.several(0, 2, () => d.pick(["p", "q"]) + d.pick(["", "=", `=${d.pick(VALUES)}`, "=%61"]));
  const cookies = d.several(0, 2, () => `${d.pick(["c", "d"])}=${d.pick([...VALUES, '"a"'])}`);
  return {
    path: somePath(d, 3) + d.pick(["", "", "", "/", ";m"]) + (query.length > 0 ? `?${query.join("&")}` : ""),
    headers: [
      ["host", d.pick(HOSTS)],
      ...d.several(0, 3, () => [d.pick(["x-a", "x-b"]), d.pick(VALUES)]),
      ...(cookies.length > 0 ? [["cookie", cookies.join("; ")]] : []),
    ],
  };
}

function scenario(seed) {
  const d = dice(seed);
  const routeTable = { virtual_hosts: virtualHosts(d), ignore_port_in_host_matching: d.chance(0.2) };
  const requests = d.several(REQUESTS_PER_TABLE, REQUESTS_PER_TABLE, (i) => {
    const made = request(d);
    return [`${i}: ${made.path} ${JSON.stringify(made.headers)}`, made];
  });
  const upstreams = { one: "http1", two: "http1" };
  return { name: `seed ${seed}`, upstreams, routeTable, requests: Object.fromEntries(requests) };
}

const [first, last = first] = (process.env.NUNCIO_SEEDS ?? "1-12").split("-").map(Number);

export default Array.from({ length: last - first + 1 }, (_, i) => scenario(first + i)) satisfies Cases;
