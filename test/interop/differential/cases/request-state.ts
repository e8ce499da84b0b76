// The set_metadata, header_to_metadata and set_filter_state filters.
import { filter, route, router, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { clusterOf, distinct, host, hostsOf } from "./affinity-pieces.ts";
import { append, mutation, overriding, upstreamGets } from "./filter-pieces.ts";

const SET_METADATA = "envoy.extensions.filters.http.set_metadata.v3.Config";
const FROM_HEADER = "envoy.extensions.filters.http.header_to_metadata.v3.Config";
const SET_STATE = "envoy.extensions.filters.http.set_filter_state.v3.Config";

/** Shows each format to the upstream, in a header of that name. */
const showing = (formats) => ({
  request_headers_to_add: Object.entries(formats).map(([key, value]) => ({ header: { key, value } })),
});
const metadata = (namespace, keys) =>
  showing(
    Object.fromEntries(keys.map((key) => [`m-${key.replace(":", "-")}`, `%DYNAMIC_METADATA(${namespace}:${key})%`])),
  );
const entry = (value, allow_overwrite) => ({ metadata_namespace: "n", value, allow_overwrite });
const pair = (key, fields) => ({ metadata_namespace: "n", key, ...fields });
const rule = (header, fields, more) => ({ header, on_header_present: pair(header, fields), ...more });
const refused = (name, fields) => ({
  name: `header_to_metadata: ${name}`,
  verdict: "reject",
  filters: [filter("m", FROM_HEADER, { request_rules: [fields] }), router()],
});
const state = (object_key, inline_string, fields) => ({
  object_key,
  factory_key: "envoy.string",
  format_string: { text_format_source: { inline_string } },
  ...fields,
});
const hashing = (key) =>
  route("ring", { hash_policy: [{ filter_state: { key } }] }, { match: { prefix: `/hash/${key}` } });

export default [
  {
    name: "set_metadata",
    filters: [
      filter("old", SET_METADATA, {
        metadata_namespace: "n",
        value: { a: "1", list: [1], deep: { x: "1" }, kind: [1] },
      }),
      filter("new", SET_METADATA, {
        metadata: [entry({ a: "ignored", b: "ignored" }), entry({ list: [2], deep: { y: "2" }, kind: "text" }, true)],
      }),
      router(),
    ],
    virtualHost: metadata("n", ["a", "b", "list", "deep:x", "deep:y", "kind"]),
    routeTable: { typed_per_filter_config: { new: typed(SET_METADATA, { metadata: [entry({ b: "table" }, true)] }) } },
    routes: [
      overriding("/own", { new: typed(SET_METADATA, { metadata: [entry({ a: "route", list: [3] }, true)] }) }),
      route("backend"),
    ],
    requests: {
      merged: { expect: upstreamGets({ "m-a": "1", "m-list": "[1,2]", "m-deep-x": "1", "m-kind": "text" }) },
      "a route's": { path: "/own", expect: upstreamGets({ "m-a": "route" }) },
      "nothing is left from earlier requests": { expect: upstreamGets({ "m-list": "[1,2]" }) },
    },
  },
  {
    name: "header_to_metadata",
    filters: [
      mutation({ response_mutations: [append("m", "%DYNAMIC_METADATA(envoy.filters.http.header_to_metadata:r)%")] }),
      filter("m", FROM_HEADER, {
        request_rules: [
          rule("text", {}, { on_header_missing: pair("text", { value: "none" }), remove: true }),
          rule("fixed", { value: "yes" }),
          rule("number", { type: "NUMBER" }),
          rule("coded", { encode: "BASE64" }),
          rule("proto", { encode: "BASE64", type: "PROTOBUF_VALUE" }),
          {
            header: ":path",
            on_header_present: pair("id", {
              regex_value_rewrite: { pattern: { regex: "^/u/(\\d*).*" }, substitution: "\\1" },
            }),
          },
          { cookie: "c", on_header_present: pair("c"), on_header_missing: pair("c", { value: "none" }) },
        ],
        response_rules: [{ header: "x-r", on_header_present: { key: "r" }, remove: true }],
      }),
      router(),
    ],
    virtualHost: metadata("n", ["text", "fixed", "number", "coded", "proto", "id", "c", "own"]),
    routes: [overriding("/own", { m: typed(FROM_HEADER, { request_rules: [rule("own")] }) }), route("backend")],
    requests: {
      missing: { expect: upstreamGets({ "m-text": "none" }) },
      present: {
        path: "/u/42/x",
        headers: { text: ["a", "b"], fixed: "x", number: "1.50", coded: "aGk=", proto: "GgJoaQ==", cookie: "b=1; c=2" },
        expect: upstreamGets({
          "m-text": "a,b",
          "m-number": "1.5",
          "m-coded": "hi",
          "m-proto": "hi",
          "m-id": "42",
          "m-c": "2",
        }),
      },
      empty: { path: "/u/", headers: { text: "", fixed: "", number: "", cookie: "c=" } },
      malformed: { headers: { number: "0x10", coded: "a!b", proto: "Gg==" } },
      "no padding": { headers: { coded: "aGk" } },
      "the longest value": { headers: { text: "x".repeat(8191) } },
      "too long": { headers: { text: "x".repeat(8192) } },
      "a response": { reply: { headers: { "x-r": "1" } }, expect: { response: { headers: { m: "1" } } } },
      "a route's rules": {
        path: "/own",
        headers: { own: "1", text: "a" },
        expect: upstreamGets({ "m-own": "1", text: "a" }),
      },
    },
  },
  refused("a rule with no action", { header: "a" }),
  refused("removing a cookie", { cookie: "a", on_header_present: pair("a"), remove: true }),
  refused("no value for a missing header", { header: "a", on_header_missing: pair("a") }),
  {
    name: "set_filter_state",
    filters: [
      filter("s", SET_STATE, {
        on_request_headers: [
          state("a", "<%REQ(x-a)%>"),
          state("b", "default"),
          state("b", "%REQ(x-b)%", {
            skip_if_empty: true,
            format_string: { text_format: "%REQ(x-b)%", omit_empty_values: true },
          }),
          state("fixed", "first", { read_only: true }),
          state("fixed", "second"),
          state("user", "%REQ(x-user)%", { factory_key: "envoy.hashable_string" }),
          state("plain", "%REQ(x-user)%"),
        ],
      }),
      router(),
    ],
    clusters: [clusterOf("ring", { lb_policy: "RING_HASH" }, [{ lb_endpoints: [0, 1, 2].map((n) => host(n)) }])],
    virtualHost: {
      ...showing(
        Object.fromEntries(["a", "b", "c", "fixed"].map((key) => [`s-${key}`, `%FILTER_STATE(${key}:PLAIN)%`])),
      ),
      typed_per_filter_config: { s: typed(SET_STATE, { on_request_headers: [state("c", "host")] }) },
    },
    routes: [
      overriding("/own", { s: typed(SET_STATE, { on_request_headers: [state("a", "route"), state("c", "route")] }) }),
      hashing("user"),
      hashing("plain"),
      route("backend"),
    ],
    requests: {
      set: { headers: { "x-a": "1", "x-b": "2" }, expect: upstreamGets({ "s-a": "<1>", "s-b": "2" }) },
      "missing values": { expect: upstreamGets({ "s-b": "default" }) },
      "a route's values": { path: "/own", expect: upstreamGets({ "s-a": "route" }) },
      "the hash policy": {
        run: async ({ address }) => {
          const hosts = await hostsOf(address, 60, (n) => ({ path: "/hash/user", headers: { "x-user": `u${n}` } }));
          return { hosts, used: distinct(hosts) };
        },
        expect: { result: { used: "012" } },
      },
      "the hash policy on a plain string": {
        run: async ({ address }) =>
          distinct(await hostsOf(address, 40, () => ({ path: "/hash/plain", headers: { "x-user": "u" } }))).length > 1,
        differs: { id: "filter-state-hashable", nuncio: { result: false } },
      },
    },
  },
] satisfies Cases;
