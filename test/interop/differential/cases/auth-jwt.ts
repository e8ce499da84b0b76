import { filter, route, router, typed } from "../../../support/config.ts";
import { bearer, createIssuer, encodePart, JWT } from "../../../support/tokens.ts";
import type { Cases } from "../scenario.ts";
import { append, mutation, overriding, status, upstreamGets } from "./filter-pieces.ts";

const NAMESPACE = "envoy.filters.http.jwt_authn";
const NOW = Math.floor(Date.now() / 1000);
const a = createIssuer("a");
const b = createIssuer("b");
const forger = createIssuer("a");
const signers = ["RS256", "HS256", "ES384", "ES512", "EdDSA"].map((alg) => createIssuer("a", alg));
const [rsa, hmac, , , edwards] = signers;
const good = a.token({ sub: "ann" });
const forged = forger.token();
const expired = a.token({ exp: 1 });

const jwt = (config) => filter("jwt", `${JWT}.JwtAuthentication`, config);
const perRoute = (prefix, config) => overriding(prefix, { jwt: typed(`${JWT}.PerRouteConfig`, config) });
const local = (issuer, { jwks }, fields) => ({ issuer, local_jwks: { inline_string: jwks }, ...fields });
const named = (name) => ({ provider_name: name });
const any = (...requirements) => ({ requires_any: { requirements } });
const all = (...requirements) => ({ requires_all: { requirements } });
const rules = (byName) =>
  Object.entries(byName).map(([name, requires]) => ({ match: { prefix: `/${name}` }, requires }));
const ruleForEach = (providers) => rules(Object.fromEntries(Object.keys(providers).map((name) => [name, named(name)])));
const ask = (path, token, code, headers) => ({
  path,
  headers: { ...(token && bearer(token)), ...headers },
  expect: status(code),
});
const show = (key, format) => append(key, `%DYNAMIC_METADATA(${NAMESPACE}:${format})%`);
const reporting = mutation({
  response_mutations: [
    show("x-code", "failure:code"),
    show("x-message", "failure:message"),
    show("x-sub", "payload:sub"),
    show("x-scope", "payload:scope"),
    show("x-alg", "header:alg"),
    append("x-details", "%RESPONSE_CODE_DETAILS%"),
  ],
});
const METADATA = { failed_status_in_metadata: "failure", payload_in_metadata: "payload", header_in_metadata: "header" };
const HEADER = encodePart({ alg: "ES256" });
const claim = (name) => ({ header_name: `x-${name.replace(".", "-")}`, claim_name: name });

const providers = {
  plain: local(
    "a",
    { jwks: JSON.stringify({ keys: [{ kty: "odd" }, a.jwk, ...signers.map(({ jwk }) => jwk)] }) },
    {
      ...METADATA,
      normalize_payload_in_metadata: { space_delimited_claims: ["scope"] },
    },
  ),
  audience: local("a", a, { ...METADATA, audiences: ["https://api/", "other"] }),
  subject: local("a", a, { ...METADATA, subjects: { prefix: "an" } }),
  expiring: local("a", a, { ...METADATA, require_expiration: true, clock_skew_seconds: 5000 }),
  lifetime: local("a", a, { ...METADATA, max_lifetime: "5000s", jwt_cache_config: {} }),
  open: local("", a, { forward: true }),
  empty: local("a", { jwks: "" }, METADATA),
  where: local("a", a, {
    from_headers: [{ name: "X-Token" }, { name: "x-tagged", value_prefix: "tag=" }],
    from_params: ["token"],
    from_cookies: ["session"],
  }),
  claims: local("a", a, {
    forward_payload_header: "x-payload",
    pad_forward_payload_header: true,
    clear_route_cache: true,
    claim_to_headers: [
      ...["sub", "int", "real", "minus", "flag", "list", "deep.er", "deep", "null", "absent"].map(claim),
      { header_name: "x-dotted", claim_path: [{ key: "a.b" }] },
    ],
  }),
};

const refusedTokens = {
  forged,
  expired,
  "not yet valid": a.token({ nbf: NOW + 5000 }),
  "of another issuer": b.token(),
  "with no issuer": a.token({ iss: undefined }),
  "with an unknown key id": a.token({}, { kid: "other" }),
  "signed with HMAC under an RSA key's id": hmac.token({}, { kid: "RS256" }),
  "with a short Ed25519 signature": edwards.token().replace(/[^.]*$/, "AAAA"),
  "in one part": "abc",
  "in four parts": `${good}.abcd`,
  "with no signature": `${HEADER}.${encodePart({ iss: "a" })}.`,
  "with alg none": `${encodePart({ alg: "none" })}.${encodePart({ iss: "a" })}.AAAA`,
  "with no alg": `${encodePart({})}.e30.AAAA`,
  "with a numeric kid": a.token({}, { kid: 1 }),
  "with a header that is not base64": "a.e30.AAAA",
  "with a header that is not JSON": "AAAA.e30.AAAA",
  "with a payload that is not base64": `${HEADER}.a.AAAA`,
  "with a list for a payload": `${HEADER}.${encodePart([])}.AAAA`,
  "with text after it": `${good},more`,
  ...Object.fromEntries(
    ["iss", "sub", "iat", "nbf", "exp", "jti", "aud"].map((name) => [
      `with a boolean ${name}`,
      a.token({ [name]: true }),
    ]),
  ),
  ...Object.fromEntries(["iat", "nbf", "exp"].map((name) => [`with a negative ${name}`, a.token({ [name]: -1 })])),
};

const remote = (cluster, fields) => ({
  issuer: "a",
  ...METADATA,
  remote_jwks: { http_uri: { uri: "http://keys.test:81/jwks?v=1", cluster, timeout: "5s" }, ...fields },
});
const RETRY = { num_retries: 2, retry_back_off: { base_interval: "0.001s", max_interval: "2s" } };
const remotes = {
  cached: remote("keys"),
  failing: remote("keys"),
  retrying: remote("keys", { retry_policy: RETRY }),
  picky: remote("keys", { retry_policy: { ...RETRY, retry_on: "reset" } }),
  closed: remote("closed"),
  unknown: remote("unknown"),
};
const ADDED_BY_ENVOY = ["x-envoy-expected-rq-timeout-ms", "x-envoy-internal", "x-forwarded-for", "transfer-encoding"];
const fetching = (path, code, ...keys) => ({
  ...ask(path, good, code),
  replies: { keys },
  differs: {
    id: "key-fetch-headers",
    nuncio({ upstreams }) {
      for (const { headers } of upstreams.keys) for (const name of ADDED_BY_ENVOY) delete headers[name];
    },
  },
});

const rejected = (name, config) => ({
  name: `jwt_authn: ${name}`,
  verdict: "reject" as const,
  filters: [jwt(config), router()],
});

export default [
  {
    name: "jwt_authn: tokens",
    filters: [reporting, jwt({ providers, rules: ruleForEach(providers) }), router()],
    routes: [
      {
        match: { prefix: "/", headers: [{ name: "x-sub", string_match: { exact: "vip" } }] },
        direct_response: { status: 202 },
      },
      route("backend"),
    ],
    requests: {
      "a good token": ask("/plain", a.token({ sub: "ann", scope: "read  write" }), 200),
      "no token": ask("/plain?q=1", undefined, 401),
      "a long path in the realm": ask(`/plain/${"x".repeat(300)}`, undefined, 401),
      "another scheme": ask("/plain", undefined, 401, { authorization: `bearer ${good}` }),
      "a prefix that is not at the start": ask("/plain", undefined, 200, { authorization: `x Bearer  ${good}` }),
      "two authorization headers": ask("/plain", undefined, 401, {
        authorization: [`Bearer ${good}`, `Bearer ${forged}`],
      }),
      "in the query": ask(`/plain?z=1&access_token=${good}&b=xy&a`, undefined, 200),
      "a good and a forged token": ask(`/plain?access_token=${good}`, forged, 401),
      "a forged and a good token": ask(`/plain?access_token=${forged}`, good, 401),
      "no key id": ask("/plain", a.token({}, { kid: undefined }), 200),
      ...Object.fromEntries(signers.map(({ jwk, token }) => [jwk.kid, ask("/plain", token(), 200)])),
      ...Object.fromEntries(
        ["RS384", "RS512", "PS256", "PS384", "PS512"].map((alg) => [alg, ask("/plain", rsa.token({}, { alg }), 200)]),
      ),
      ...Object.fromEntries(["HS384", "HS512"].map((alg) => [alg, ask("/plain", hmac.token({}, { alg }), 200)])),
      ...Object.fromEntries(
        Object.entries(refusedTokens).map(([name, token]) => [`a token ${name}`, ask("/plain", token, 401)]),
      ),
      "a listed audience": ask("/audience", a.token({ aud: ["x", "http://api"] }), 200),
      "another audience": ask("/audience", a.token({ aud: "x" }), 403),
      "no audience": ask("/audience", good, 403),
      "a matching subject": ask("/subject", good, 200),
      "another subject": ask("/subject", a.token({ sub: "bob" }), 401),
      "expired within the skew": ask("/expiring", a.token({ exp: NOW - 1000 }), 200),
      "no expiry": ask("/expiring", good, 401),
      "a short life": ask("/lifetime", a.token({ exp: NOW + 4000 }), 200),
      "a long life": ask("/lifetime", a.token({ exp: NOW + 90000 }), 401),
      "any issuer, forwarded": ask("/open", a.token({ iss: "z" }), 200),
      "an empty key set": ask("/empty", good, 401),
      "a named header": ask("/where", undefined, 200, { "x-token": good }),
      "a named prefix": ask("/where", undefined, 200, { "x-tagged": `k=v,tag=${good}` }),
      "a named parameter": ask(`/where?token=${good}`, undefined, 200),
      "a cookie": ask("/where", undefined, 200, { cookie: `x=1; session="${good}"` }),
      "a default place that is replaced": ask("/where", good, 401),
      "claims as headers": {
        path: "/claims",
        headers: {
          ...bearer(
            a.token({
              sub: "añn",
              int: 12345678901,
              real: 1.5,
              minus: -2,
              flag: false,
              list: ["x", 1],
              deep: { er: "y" },
              null: null,
              "a.b": "c",
            }),
          ),
          "x-absent": "sent",
          "x-sub": "sent",
        },
        expect: upstreamGets({ "x-int": "12345678901", "x-deep-er": "y", "x-dotted": "c" }),
      },
      "claims of two tokens": ask(`/claims?access_token=${a.token({ sub: "bob", int: 1 })}`, good, 200),
      "a claim chooses the route": ask("/claims", a.token({ sub: "vip" }), 202),
      "claim headers where no token is needed": ask("/free", undefined, 200, { "x-int": "1", "x-payload": "e30" }),
      "a claim header from the client that matches a route": ask("/claims", a.token({ sub: "ann" }), 200, {
        "x-sub": "vip",
      }),
      gRPC: {
        protocol: "http2",
        method: "POST",
        path: "/plain",
        headers: { "content-type": "application/grpc" },
        expect: { response: { headers: { "grpc-status": "16" } } },
      },
    },
  },
  {
    name: "jwt_authn: requirements",
    filters: [
      reporting,
      jwt({
        providers: {
          a: local("a", a, { ...METADATA, claim_to_headers: [claim("iss")] }),
          b: local("b", b, { from_headers: [{ name: "x-b" }], claim_to_headers: [claim("iss")] }),
          // Envoy picks at random among the providers of one issuer, so these two must have the same effects.
          c: local("b", b, { claim_to_headers: [claim("iss")] }),
        },
        bypass_cors_preflight: true,
        requirement_map: { second: named("b"), first: named("a") },
        rules: [
          ...rules({
            any: any(named("a"), named("c")),
            all: all(named("a"), named("b")),
            narrow: { provider_and_audiences: { provider_name: "a", audiences: ["x"] } },
            missing: { allow_missing: {} },
            failed: { allow_missing_or_failed: {} },
            optional: any(named("a"), { allow_missing: {} }),
            lenient: any(named("a"), { allow_missing_or_failed: {} }),
            istio: any(
              named("a"),
              named("b"),
              all(any(named("a"), { allow_missing: {} }), any(named("b"), { allow_missing: {} })),
            ),
            none: {},
            extra: all(named("a"), any(named("b"), { allow_missing: {} })),
          }),
          { match: { path: "/Exact", case_sensitive: false }, requirement_name: "first" },
          { match: { safe_regex: { regex: "/re+" } }, requirement_name: "first" },
          { match: { path_separated_prefix: "/part" }, requirement_name: "first" },
          {
            match: { prefix: "/", headers: [{ name: "x-guard" }], query_parameters: [{ name: "g" }] },
            requirement_name: "first",
          },
        ],
      }),
      router(),
    ],
    routes: [
      perRoute("/any/off", { disabled: true }),
      perRoute("/any/second", { requirement_name: "second" }),
      perRoute("/wrong", { requirement_name: "third" }),
      route("backend"),
    ],
    requests: {
      ...Object.fromEntries(
        Object.entries({
          // With no token, a good one, an expired one, and one of issuer b.
          any: [401, 200, 401, 200],
          all: [401, 401, 401, 401],
          missing: [200, 200, 401, 200],
          failed: [200, 200, 200, 200],
          optional: [200, 200, 401, 401],
          lenient: [200, 200, 200, 200],
          istio: [200, 200, 401, 401],
        }).flatMap(([name, codes]) =>
          Object.entries({ no: undefined, "a good": good, "an expired": expired, "b's": b.token() }).map(
            ([kind, token], index) => [`${name}, with ${kind} token`, ask(`/${name}`, token, codes[index])],
          ),
        ),
      ),
      "a claim header that a later provider leaves unset": ask("/extra", good, 200),
      "all, with both tokens": ask("/all", good, 200, { "x-b": b.token() }),
      "missing, with a stranger's token": ask("/missing", a.token({ iss: "z" }), 401),
      "missing, with a token in another's place": ask("/missing", undefined, 401, { "x-b": good }),
      "missing, with a forged token and then a good one": {
        ...ask(`/missing?access_token=${forged}`, good, 200),
        differs: {
          id: "jwt-every-token",
          nuncio: {
            "response.status": 401,
            "response.reason": "Unauthorized",
            "response.body": "Jwt verification fails",
            "response.headers.content-length": "22",
            "response.headers.content-type": "text/plain",
            "response.headers.www-authenticate": `Bearer realm="http://example.test/missing?access_token=${forged}", error="invalid_token"`,
            "response.headers.x-details": "jwt_authn_access_denied{Jwt_verification_fails}",
            "response.headers.x-envoy-upstream-service-time": undefined,
            "upstreams.backend": [],
          },
        },
      },
      "missing, with a good token and then a forged one": ask(`/missing?access_token=${good}`, forged, 401),
      "the requirement's audience": ask("/narrow", a.token({ aud: "x" }), 200),
      "not the requirement's audience": ask("/narrow", good, 403),
      "an empty requirement": ask("/none", forged, 200),
      "an exact path": ask("/exact?x", undefined, 401),
      "a regex": ask("/ree?x", undefined, 401),
      "whole segments": ask("/part/x", undefined, 401),
      "part of a segment": ask("/party", undefined, 200),
      "a header and a parameter": ask("/?g", undefined, 401, { "x-guard": "1" }),
      "the header alone": ask("/", undefined, 200, { "x-guard": "1" }),
      "a preflight": {
        ...ask("/any", undefined, 200, { origin: "http://o", "access-control-request-method": "GET", "x-iss": "x" }),
        method: "OPTIONS",
      },
      "another OPTIONS": { ...ask("/any", undefined, 401, { origin: "http://o" }), method: "OPTIONS" },
      "a route that is disabled": ask("/any/off", undefined, 200, { "x-iss": "x" }),
      "a route's requirement, met": ask("/any/second", undefined, 200, { "x-b": b.token() }),
      "a route's requirement, not met": ask("/any/second", good, 401),
      "a route's unknown requirement": ask("/wrong", good, 403),
    },
  },
  {
    name: "jwt_authn: remote keys",
    upstreams: { backend: "http1", keys: "http1", closed: "closed" },
    filters: [
      reporting,
      jwt({ providers: remotes, rules: ruleForEach(remotes), strip_failure_response: true }),
      router(),
    ],
    requests: {
      "a fetch": fetching("/cached", 200, { body: a.jwks }),
      "a 503": fetching("/failing", 401, { status: 503 }),
      "not a key set": fetching("/failing", 401, { body: "{}" }),
      "a 404 is not retried": fetching("/retrying", 401, { status: 404 }),
      "retries run out": fetching("/retrying", 401, { status: 500 }),
      "a retry succeeds": fetching("/retrying", 200, { reset: true }, { status: 503 }, { body: a.jwks }),
      retry_on: fetching("/picky", 401, { status: 503 }),
      "a closed port": ask("/closed", good, 401),
      "an unknown cluster": ask("/unknown", good, 401),
    },
  },
  {
    name: "jwt_authn: one provider",
    filters: [
      reporting,
      jwt({ providers: { a: local("a", a, METADATA) }, rules: rules({ "": { allow_missing_or_failed: {} } }) }),
      router(),
    ],
    requests: { "no token": ask("/", undefined, 200), "a malformed token": ask("/", "abc", 200) },
  },
  rejected("an unknown provider", { rules: rules({ x: named("x") }) }),
  rejected("an unknown requirement", { rules: [{ match: { prefix: "/" }, requirement_name: "x" }] }),
  rejected("local keys that are not JSON", { providers: { a: local("a", { jwks: "x" }) } }),
  rejected("a key URI with no host", {
    providers: { a: remote("backend", { http_uri: { uri: "keys", cluster: "backend", timeout: "1s" } }) },
  }),
] satisfies Cases;
