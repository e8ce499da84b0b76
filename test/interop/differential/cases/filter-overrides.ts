import { FAULT, filter, HEADER_MUTATION, route, router, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import {
  abort,
  append,
  fault,
  mutationOverride,
  overriding,
  status,
  typedStruct,
  UNKNOWN,
  upstreamGets,
  wrapped,
} from "./filter-pieces.ts";

const aborts = (code) => ({ fault: typed(FAULT, abort(code)) });
const OFF = { fault: wrapped({ disabled: true }) };
const ON = { fault: wrapped({ config: {} }) };
const host = (name, overrides, routes) => ({ name, domains: [name], routes, typed_per_filter_config: overrides });
const weighted = (prefix, overrides, ofCluster) => ({
  match: { prefix },
  route: { weighted_clusters: { clusters: [{ name: "backend", weight: 1, typed_per_filter_config: ofCluster }] } },
  typed_per_filter_config: overrides,
});
const get = (name, path, code) => ({ path, headers: { host: name }, expect: status(code) });
const level = (name) => ({ edit: mutationOverride({ request_mutations: [append("x-level", name)] }) });

const everyLevel = (mostSpecificWins, order) => ({
  name: `mutations at every level, most_specific_header_mutations_wins: ${mostSpecificWins}`,
  filters: [
    filter("edit", HEADER_MUTATION, {
      mutations: { request_mutations: [append("x-level", "filter")] },
      most_specific_header_mutations_wins: mostSpecificWins,
    }),
    router(),
  ],
  routeTable: { typed_per_filter_config: level("table") },
  virtualHost: { typed_per_filter_config: level("host") },
  routes: [weighted("/", level("route"), level("cluster"))],
  requests: { "their order": { expect: upstreamGets({ "x-level": ["filter", ...order] }) } },
});

export default [
  {
    name: "the most specific override",
    filters: [fault(abort(500)), router()],
    routeTable: {
      typed_per_filter_config: aborts(501),
      virtual_hosts: [
        host("plain", {}, [route("backend")]),
        host("own", aborts(502), [
          weighted("/cluster", aborts(503), aborts(504)),
          weighted("/weighted", aborts(503), {}),
          weighted("/off-in-cluster", aborts(503), OFF),
          overriding("/route", aborts(503)),
          overriding("/off", OFF),
          overriding("/wrapped", { fault: wrapped({ config: typed(FAULT, abort(505)) }) }),
          overriding("/struct", { fault: typedStruct(FAULT, abort(506)) }),
          overriding("/unknown", { fault: wrapped({ config: typedStruct(UNKNOWN, {}), is_optional: true }) }),
          overriding("/other-name", { other: typed(FAULT, abort(507)) }),
          overriding("/host"),
        ]),
        host("off", OFF, [overriding("/on", ON), overriding("/route", aborts(503)), route("backend")]),
      ],
    },
    requests: {
      "the table's": get("plain", "/", 501),
      "the virtual host's": get("own", "/host", 502),
      "the route's": get("own", "/route", 503),
      "the weighted cluster's": get("own", "/cluster", 504),
      "the route's, through a weighted cluster": get("own", "/weighted", 503),
      "off in the route": get("own", "/off", 200),
      "off in the weighted cluster": get("own", "/off-in-cluster", 200),
      "in a FilterConfig": get("own", "/wrapped", 505),
      "in a TypedStruct": get("own", "/struct", 506),
      "optional and unknown": get("own", "/unknown", 502),
      "under another name": get("own", "/other-name", 502),
      "a virtual host but no route": get("own", "/missing", 500),
      "no virtual host": get("missing", "/", 500),
      "off in the virtual host": get("off", "/", 200),
      "on again with an empty config": get("off", "/on", 501),
      "on again with a config": get("off", "/route", 503),
    },
  },
  {
    name: "disabled, optional and wrapped filters",
    filters: [
      { name: "unknown", typed_config: typedStruct(UNKNOWN, {}), is_optional: true },
      fault(abort(500), { disabled: true }),
      { name: "xds", typed_config: typedStruct(FAULT, abort(501, { headers: [{ name: "x-xds" }] })) },
      {
        name: "udpa",
        typed_config: typedStruct(FAULT, abort(502, { headers: [{ name: "x-udpa" }] }), "udpa.type.v1.TypedStruct"),
      },
      router(),
    ],
    routes: [overriding("/on", ON), overriding("/config", aborts(503)), overriding("/off", OFF), overriding("/plain")],
    requests: {
      "off by default": { path: "/plain", expect: status(200) },
      "off with no route": { path: "/missing", expect: status(404) },
      "off twice": { path: "/off", expect: status(200) },
      "switched on": { path: "/on", expect: status(500) },
      "switched on by a config": { path: "/config", expect: status(503) },
      "an xds TypedStruct": { path: "/plain", headers: { "x-xds": "1" }, expect: status(501) },
      "a udpa TypedStruct": { path: "/plain", headers: { "x-udpa": "1" }, expect: status(502) },
    },
  },
  {
    name: "an override under the canonical name",
    filters: [fault(abort(500)), router()],
    routes: [overriding("/", { "envoy.filters.http.fault": typed(FAULT, abort(503)) })],
    requests: {
      "a filter with another name": {
        expect: status(500),
        differs: {
          id: "canonical-name-override",
          nuncio: { "response.status": 503, "response.reason": "Service Unavailable" },
        },
      },
    },
  },
  everyLevel(false, ["cluster", "route", "host", "table"]),
  everyLevel(true, ["table", "host", "route", "cluster"]),
] satisfies Cases;
