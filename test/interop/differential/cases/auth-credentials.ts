import { filter, route, router, typed, upstreamCodec } from "../../../support/config.ts";
import { basic, htpasswd } from "../../../support/tokens.ts";
import type { Cases } from "../scenario.ts";
import { append, mutation, overriding, status, upstreamGets, wrapped } from "./filter-pieces.ts";

const BASIC = "envoy.extensions.filters.http.basic_auth.v3.BasicAuth";
const API_KEY = "envoy.extensions.filters.http.api_key_auth.v3.ApiKeyAuth";
const OFF = { disabled: true };
const ON = wrapped({ config: {} });

const users = (text) => ({ users: { inline_string: text } });
const ask = (path, headers, code) => ({ path, headers, expect: status(code) });
const reporting = mutation({
  response_mutations: [
    append("x-details", "%RESPONSE_CODE_DETAILS%"),
    append("x-name", "%DYNAMIC_METADATA(lax:username)%"),
  ],
});
const injector = (name, secret, generic, config, fields = OFF) =>
  filter(
    name,
    "envoy.extensions.filters.http.credential_injector.v3.CredentialInjector",
    {
      credential: {
        name: "generic",
        typed_config: typed("envoy.extensions.http.injected_credentials.generic.v3.Generic", {
          credential: { name: secret },
          ...generic,
        }),
      },
      ...config,
    },
    fields,
  );
const SECRETS = Object.entries({ token: "s3cret", line: "s3cret\r\n", empty: "" }).map(([name, text]) => ({
  name,
  generic_secret: { secret: { inline_string: text } },
}));
const injectors = [
  injector("keep", "token"),
  injector("replace", "line", { header: "X-Key", header_value_prefix: "Key " }, { overwrite: true }),
  injector("empty", "empty"),
  injector("optional", "empty", {}, { allow_request_without_credential: true }),
];
const rejected = (name, type, config) => ({
  name,
  verdict: "reject" as const,
  filters: [filter("auth", type, config), router()],
});

export default [
  {
    name: "basic_auth",
    filters: [
      reporting,
      filter("strict", BASIC, { ...users(`# staff\n\n${htpasswd("ann", "a:b")}`), forward_username_header: "X-User" }),
      filter(
        "lax",
        BASIC,
        {
          ...users(htpasswd("cy", "c")),
          authentication_header: "x-auth",
          forward_username_header: "x-lax-user",
          allow_missing: true,
          emit_dynamic_metadata: true,
          realm: 'the "lax" \\ realm',
        },
        OFF,
      ),
      router(),
    ],
    routes: [
      overriding("/own", { strict: typed(`${BASIC}PerRoute`, { ...users(htpasswd("bob", "")), realm: "own" }) }),
      overriding("/lax", { strict: wrapped(OFF), lax: ON }),
      route("backend"),
    ],
    requests: {
      "a good password": {
        headers: { ...basic("ann:a:b"), "x-user": "root" },
        expect: upstreamGets({ "x-user": "ann" }),
      },
      "no credential": ask("/a?b", {}, 401),
      "a quote in the path": ask('/a?"b"', {}, 401),
      "another scheme": ask("/", { authorization: "Bearer x" }, 401),
      "no colon": ask("/", basic("ann"), 401),
      "not base64": ask("/", { authorization: "Basic YW5u*OmE6Yg==" }, 401),
      "no padding": ask("/", { authorization: "Basic YW5uOmE6Yg" }, 200),
      "two headers": ask("/", { authorization: [basic("ann:a:b").authorization, "Basic eDp5"] }, 401),
      "a wrong password": ask("/", basic("ann:a"), 401),
      "an unknown user": ask("/", basic("__proto__:a:b"), 401),
      "the route's user": ask("/own", basic("bob:"), 200),
      "the filter's user on that route": ask("/own", basic("ann:a:b"), 401),
      "allowed to be missing": ask("/lax", { "x-auth": "Bearer x" }, 200),
      "missing, with a name from the client": {
        ...ask("/lax", { "x-lax-user": "root" }, 200),
        differs: { id: "identity-header-cleared", nuncio: { "upstreams.backend.0.headers.x-lax-user": undefined } },
      },
      "in another header": ask("/lax", { "x-auth": basic("cy:c").authorization }, 200),
      "wrong where it may be missing": ask("/lax", { "x-auth": basic("cy:d").authorization }, 401),
    },
  },
  rejected("basic_auth: a plain password", BASIC, users("ann:secret")),
  rejected("basic_auth: a repeated user", BASIC, users(htpasswd("a", "1") + htpasswd("a", "2"))),
  {
    name: "api_key_auth",
    filters: [
      reporting,
      filter("keys", API_KEY, {
        credentials: [
          { key: "k1", client: "one" },
          { key: "k 2", client: "two" },
        ],
        key_sources: [{ header: "X-Key" }, { query: "key" }, { cookie: "key" }],
        forwarding: { header: "X-Client", hide_credentials: true },
      }),
      filter("bare", API_KEY, {}, OFF),
      router(),
    ],
    routes: [
      overriding("/one", { keys: typed(`${API_KEY}PerRoute`, { allowed_clients: ["one"] }) }),
      overriding("/own", {
        keys: typed(`${API_KEY}PerRoute`, {
          credentials: [{ key: "k3", client: "three" }],
          key_sources: [{ header: "x-own" }],
          forwarding: { header: "x-own-client" },
        }),
      }),
      overriding("/bare", { keys: wrapped(OFF), bare: ON }),
      route("backend"),
    ],
    requests: {
      "in a header": { headers: { "x-key": "k1", "x-client": "root" }, expect: upstreamGets({ "x-client": "one" }) },
      "after Bearer": ask("/?z=1&a=2", { "x-key": ["Bearer k1", "other"], cookie: "a=1;b=2" }, 200),
      "in the query": ask("/?z=1&key=k1&a=2&key=x", {}, 200),
      "encoded in the query": {
        ...ask("/?key=k%202&a=x%26y", {}, 200),
        differs: { id: "hidden-credential-encoding", nuncio: { "upstreams.backend.0.path": "/?a=x%26y" } },
      },
      "in a cookie": ask("/", { cookie: "a=1; key=k1; b=2" }, 200),
      "in the only cookie": ask("/", { cookie: "key=k1" }, 200),
      "after an empty header": ask("/?key=k1", { "x-key": "" }, 200),
      "after a wrong one": ask("/?key=k1", { "x-key": "k" }, 401),
      none: ask("/", {}, 401),
      "an allowed client": ask("/one", { "x-key": "k1" }, 200),
      "a client name from the client": {
        ...ask("/one", { "x-key": "k1", "x-client": "root" }, 200),
        differs: { id: "identity-header-cleared", nuncio: { "upstreams.backend.0.headers.x-client": undefined } },
      },
      "another client": ask("/one", { "x-key": "k 2" }, 403),
      "the route's key": ask("/own", { "x-own": "k3" }, 200),
      "the filter's key on that route": ask("/own", { "x-own": "k1" }, 401),
      "nothing configured": ask("/bare", { "x-key": "k1" }, 401),
    },
  },
  rejected("api_key_auth: a repeated key", API_KEY, {
    credentials: [
      { key: "k", client: "a" },
      { key: "k", client: "b" },
    ],
  }),
  rejected("api_key_auth: an empty source", API_KEY, { key_sources: [{}] }),
  {
    name: "credential_injector",
    secrets: SECRETS,
    filters: [
      reporting,
      ...injectors,
      router({
        upstream_http_filters: [injector("attempt", "token", { header: "x-attempt" }, {}, {}), upstreamCodec()],
      }),
    ],
    routes: [...injectors.map(({ name }) => overriding(`/${name}`, { [name]: ON })), route("backend")],
    requests: {
      "as an attempt filter": { expect: upstreamGets({ "x-attempt": "s3cret" }) },
      added: { path: "/keep", expect: upstreamGets({ authorization: "s3cret" }) },
      kept: { path: "/keep", headers: { authorization: "own" }, expect: upstreamGets({ authorization: "own" }) },
      replaced: { path: "/replace", headers: { "x-key": ["a", "b"] }, expect: upstreamGets({ "x-key": "Key s3cret" }) },
      "an empty secret": ask("/empty", {}, 401),
      "an empty secret and a header": ask("/empty", { authorization: "own" }, 200),
      "an empty secret that is optional": ask("/optional", {}, 200),
    },
  },
] satisfies Cases;
