import { filter, HEADER_MUTATION, upstreamCodec } from "../../../support/config.ts";
import { append, at, outcome, reporting, retrying } from "../router-cases.ts";
import type { Cases } from "../scenario.ts";

const mirrors = (...policies) => ({ request_mirror_policies: policies });
const shadow = (fields) => mirrors({ cluster: "shadow", ...fields });
const percent = (numerator) => ({ runtime_fraction: { default_value: { numerator } } });
const mirrored = (request, copy = {}, to = "shadow") => ({
  awaits: { [to]: 1 },
  expect: { response: { status: 200 }, upstreams: { [to]: [copy] } },
  ...request,
});
const alone = (request) => ({ expect: outcome(200, 0, "shadow"), ...request });
const hostIs = (host) => ({ headers: { host } });

export default [
  {
    name: "mirroring",
    upstreams: { backend: "http1", shadow: "http1", other: "http1", down: "closed" },
    virtualHost: { ...mirrors({ cluster: "other" }), include_request_attempt_count: true },
    routeTable: shadow(),
    routes: [
      at("/", shadow()),
      at("/inherits"),
      at("/two", mirrors({ cluster: "shadow" }, { cluster: "other" })),
      at("/plain", shadow({ disable_shadow_host_suffix_append: true })),
      at("/literal", shadow({ host_rewrite_literal: "copy.test" })),
      at("/never", shadow(percent(0))),
      at("/always", shadow(percent(100))),
      at("/header", mirrors({ cluster_header: "X-Mirror" })),
      at("/down", mirrors({ cluster: "down" })),
      at("/rewritten", { ...shadow(), prefix_rewrite: "/new", host_rewrite_literal: "new.test" }),
      retrying("/retried", { retry_on: "5xx" }, shadow()),
    ],
    requests: {
      "a GET": mirrored({}, hostIs("example.test-shadow")),
      "a host with a port": mirrored(hostIs("example.test:8080"), hostIs("example.test-shadow:8080")),
      "a body": mirrored({ method: "POST", body: "payload" }, { body: "payload" }),
      "a chunked body": mirrored({ method: "POST", body: ["a", "b"] }, { body: "ab" }),
      "a forwarded request": mirrored({ headers: { "x-forwarded-for": "192.0.2.1" } }),
      "the virtual host's policy": mirrored({ path: "/inherits" }, {}, "other"),
      "two mirrors": mirrored({ path: "/two", awaits: { shadow: 1, other: 1 } }),
      "no suffix": mirrored({ path: "/plain" }, hostIs("example.test")),
      "a literal host": mirrored({ path: "/literal" }, hostIs("copy.test")),
      "0 percent": alone({ path: "/never" }),
      "100 percent": mirrored({ path: "/always" }),
      "a cluster named by header": mirrored({ path: "/header", headers: { "x-mirror": "shadow" } }),
      "an unknown cluster named by header": alone({ path: "/header", headers: { "x-mirror": "nowhere" } }),
      "no such header": alone({ path: "/header" }),
      "a dead mirror": alone({ path: "/down" }),
      "a mirror that fails": mirrored({ replies: { shadow: { status: 500 } } }),
      "a mirror that hangs": mirrored({ replies: { shadow: { hang: true } } }),
      "after rewrites": mirrored({ path: "/rewritten" }, { path: "/new" }),
      "once for all attempts": mirrored({ path: "/retried", replies: { backend: [{ status: 500 }, {}] } }),
    },
  },
  {
    name: "mirroring from the route table",
    upstreams: { backend: "http1", shadow: "http1" },
    routeTable: shadow(),
    filters: reporting({
      upstream_http_filters: [
        filter("edit", HEADER_MUTATION, { mutations: { request_mutations: [append("x-edit", "1")] } }),
        upstreamCodec(),
      ],
    }),
    requests: { "runs the router's attempt filters": mirrored({}, { headers: { "x-edit": "1" } }) },
  },
  { name: "a mirror with no cluster", verdict: "reject", routes: [at("/", mirrors({}))] },
  { name: "a mirror to an unknown cluster", verdict: "reject", routes: [at("/", shadow())] },
  {
    name: "a mirror with a cluster and a header",
    verdict: "reject",
    routes: [at("/", mirrors({ cluster: "backend", cluster_header: "x" }))],
  },
] satisfies Cases;
