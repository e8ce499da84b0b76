import { downstreamTls, makeAuthority, tlsCertificate, trusting } from "../../../support/certificates.ts";
import { filter, HEADER_MUTATION, listener, route, router, routeTable, typed } from "../../../support/config.ts";
import { authorizationServer } from "../../../support/grpc-service.ts";
import { sendTls } from "../../../support/tls-client.ts";
import type { Cases } from "../scenario.ts";
import { append, overriding, status } from "./filter-pieces.ts";

const TYPE = "envoy.extensions.filters.http.ext_authz.v3.ExtAuthz";
const NAMESPACE = "envoy.filters.http.ext_authz";

/** The time, the request's id and the ports differ on every run. */
function steady({ attributes }) {
  const { request, source, destination } = attributes;
  request.time &&= "time";
  request.http.id &&= "id";
  for (const { address } of [source, destination]) address.socket_address.port_value &&= "port";
  const earlier = attributes.metadata_context?.filter_metadata?.[NAMESPACE];
  if (earlier) earlier.ext_authz_duration = typeof earlier.ext_authz_duration;
  return JSON.parse(JSON.stringify(attributes));
}

const upstreams = {
  backend: "http1",
  web: "http1",
  auth: { protocol: "http2", server: (record) => authorizationServer((request) => record(steady(request))) },
};
const GRPC = { grpc_service: { envoy_grpc: { cluster_name: "auth" }, timeout: "5s" } };
const http = (fields) => ({
  http_service: { server_uri: { uri: "http://web", cluster: "web", timeout: "5s" }, ...fields },
});
const names = (...list) => ({ patterns: list.map((exact) => ({ exact })) });
const authz = (config, name = "authz") => filter(name, TYPE, { transport_api_version: "V3", ...config });
const showMetadata = filter("show", HEADER_MUTATION, {
  mutations: { response_mutations: [append("x-meta", `%DYNAMIC_METADATA(${NAMESPACE}:k)%`)] },
});
const settings = (check_settings) => ({ authz: typed(`${TYPE}PerRoute`, { check_settings }) });
const option = (key, value, fields) => ({ header: { key, value }, ...fields });
const web = (reply, code, fields) => ({ replies: { web: reply }, expect: status(code), ...fields });
const grpc = (message, code, fields) => ({ replies: { auth: { message } }, expect: status(code), ...fields });
const post = (path, body, code = 200) => ({ method: "POST", path, body, expect: status(code) });
const ACTIONS = ["APPEND_IF_EXISTS_OR_ADD", "ADD_IF_ABSENT", "OVERWRITE_IF_EXISTS", "OVERWRITE_IF_EXISTS_OR_ADD"];
const EDITS = [...ACTIONS.map((append_action) => ({ append_action })), { append: true }, { append: false }];
const everyEdit = EDITS.flatMap((edit, n) => [option(`old-${n}`, "new", edit), option(`fresh-${n}`, "new", edit)]);
const oldHeaders = Object.fromEntries(EDITS.map((_, n) => [`old-${n}`, "old"]));
const ok = (ok_response) => ({ ok_response });
const BODY_ROUTES = [
  overriding("/off", { authz: typed(`${TYPE}PerRoute`, { disabled: true }) }),
  overriding("/unread", settings({ disable_request_body_buffering: true })),
  overriding(
    "/partial",
    settings({ with_request_body: { max_request_bytes: 4, allow_partial_message: true, pack_as_bytes: true } }),
  ),
];
const BODY_REQUESTS = {
  "a disabled route": { path: "/off", expect: { upstreams: { web: [], auth: [] } } },
  "a body": post("/a", "12345678"),
  "a body in pieces": post("/a", ["12", "34"]),
  "a body that is too long": {
    raw: "POST /a HTTP/1.1\r\nhost: a\r\ncontent-length: 99\r\n\r\n123456789",
    closes: true,
    expect: { responses: [{ status: 413 }] },
  },
  "a body that is not read": post("/unread", "123456789"),
  "part of a body": post("/partial", "123456789"),
};

const ca = await makeAuthority("root");
const server = await ca.issue("server", { dns: ["shop.test"] });
const callers = {
  "a URI": await ca.issue("a", { uri: ["spiffe://mesh.test/a"], dns: ["a.test"] }),
  "a subject": await ca.issue("b"),
};
const secured = listener({
  routes: routeTable("routes", [route("backend")]),
  filters: [authz({ ...GRPC, include_peer_certificate: true, include_tls_session: true }), router()],
}).filter_chains.map((chain) => ({
  ...chain,
  ...downstreamTls({ tls_certificates: [tlsCertificate(server)], validation_context: trusting(ca) }),
}));

export default [
  {
    name: "ext_authz behind TLS",
    upstreams,
    listener: { filter_chains: secured },
    requests: Object.fromEntries(
      Object.entries(callers).map(([name, { cert, key }]) => [
        `a client known by ${name}`,
        {
          run: async ({ address }) => (await sendTls({ ...address, cert, key, servername: "shop.test" })).status,
          expect: { result: 200, upstreams: { auth: [{ destination: { principal: "shop.test" } }] } },
        },
      ]),
    ),
  },
  {
    name: "ext_authz over HTTP",
    upstreams,
    filters: [
      showMetadata,
      authz({
        with_request_body: { max_request_bytes: 8 },
        allowed_headers: names("x-seen", "x-secret"),
        disallowed_headers: names("x-secret"),
        ...http({
          path_prefix: "/check",
          authorization_request: { headers_to_add: [{ key: "x-added", value: "%REQ(x-unseen)%!" }] },
          authorization_response: {
            allowed_upstream_headers: names("x-user"),
            allowed_upstream_headers_to_append: names("x-list", "x-new"),
            allowed_client_headers: names("x-why"),
            allowed_client_headers_on_success: names("set-cookie"),
            dynamic_metadata_from_headers: names("k"),
          },
        }),
      }),
      router(),
    ],
    routes: [
      ...BODY_ROUTES,
      overriding("/plain", settings(http({ path_override: "/fixed" }))),
      { match: { prefix: "/direct" }, direct_response: { status: 200 } },
      overriding("/a", {}),
    ],
    requests: {
      ...BODY_REQUESTS,
      "a body that is too long, in one frame": {
        ...post("/a", "123456789"),
        protocol: "http2",
        differs: {
          id: "authz-body-limit",
          nuncio(seen) {
            Object.assign(seen.response, { status: 413, body: "Payload Too Large" });
            const { date, server } = seen.response.headers;
            seen.response.headers = { date, server, "content-length": "17", "content-type": "text/plain" };
            Object.assign(seen.upstreams, { web: [], backend: [] });
          },
        },
      },
      allowed: web(
        {
          headers: {
            "x-user": "ann",
            "x-list": "2",
            "x-new": "3",
            "set-cookie": ["a", "b"],
            k: "v",
            "x-other": "1",
            "x-envoy-auth-headers-to-remove": "authorization, host",
          },
        },
        200,
        {
          path: "/a?b=c",
          headers: {
            authorization: "t",
            "x-seen": ["1", "2"],
            "x-unseen": "u",
            "x-secret": "s",
            "x-user": "forged",
            "x-list": "1",
          },
        },
      ),
      denied: web(
        {
          status: 401,
          body: "no",
          headers: { "x-why": "1", "x-other": "2", "www-authenticate": "Basic", "content-type": "a/b", k: "v" },
        },
        401,
        { path: "/a" },
      ),
      "a 204 is a denial": web({ status: 204, body: "" }, 204, { path: "/a" }),
      "denied by a route's service": web(
        { status: 302, body: "go", headers: { location: "/in", "x-other": "2", "content-type": "a/b" } },
        302,
        { path: "/plain" },
      ),
      "a 500": web({ status: 500 }, 403, { path: "/a" }),
      "a reset": web({ reset: true }, 403, { path: "/a" }),
      "a direct response": web({ status: 403 }, 403, { path: "/direct" }),
      "no route": { path: "/nowhere", replies: { web: { status: 403 } } },
    },
  },
  {
    name: "ext_authz over gRPC",
    upstreams,
    filters: [
      showMetadata,
      authz({
        ...GRPC,
        with_request_body: { max_request_bytes: 8 },
        clear_route_cache: true,
        status_on_error: { code: 503 },
        route_metadata_context_namespaces: ["shown"],
        disallowed_headers: names("x-secret"),
        validate_mutations: true,
        max_denied_response_body_bytes: 4,
      }),
      router(),
    ],
    virtualHost: { typed_per_filter_config: settings({ context_extensions: { a: "host", b: "host" } }) },
    routes: [
      ...BODY_ROUTES,
      { match: { prefix: "/", headers: [{ name: "x-tier" }] }, direct_response: { status: 202 } },
      {
        ...overriding("/", settings({ context_extensions: { b: "route" } })),
        metadata: { filter_metadata: { shown: { a: 1 }, hidden: { b: 2 } } },
      },
    ],
    requests: {
      ...BODY_REQUESTS,
      "what is sent": {
        path: "/a?b=c",
        headers: { "x-two": ["1", "2"], "x-secret": "s", "x-envoy-auth-partial-body": "forged" },
      },
      "request edits": grpc(ok({ headers: everyEdit, headers_to_remove: ["gone", "host", ":path"] }), 200, {
        headers: { ...oldHeaders, gone: "1" },
      }),
      "response edits": {
        replies: { auth: { message: ok({ response_headers_to_add: everyEdit }) }, backend: { headers: oldHeaders } },
      },
      "a new target": grpc(ok({ headers: [option(":path", "/new"), option("host", "new.test")] }), 200),
      "query edits": grpc(
        ok({ query_parameters_to_set: [{ key: "b", value: "new" }], query_parameters_to_remove: ["c"] }),
        200,
        { path: "/?z=%26&b=1&c=2&b=3" },
      ),
      "a new route": grpc(ok({ headers: [option("x-tier", "gold")] }), 202),
      metadata: grpc({ dynamic_metadata: { k: "v" } }, 200),
      "an invalid header": grpc(ok({ headers: [option("x", "a\nb")] }), 500),
      "a bare denial": grpc({ status: { code: 7 } }, 403),
      "a denial": grpc(
        {
          status: { code: 16 },
          dynamic_metadata: { k: "v" },
          denied_response: { status: { code: 401 }, body: "go away", headers: [option("x", "1"), option("x", "2")] },
        },
        401,
      ),
      "OK with a denial's body": grpc({ denied_response: { status: { code: 401 } } }, 200),
      "an error response": grpc(
        { status: { code: 13 }, error_response: { status: { code: 502 }, body: "oh", headers: [option("x", "1")] } },
        502,
      ),
      "a failure": { replies: { auth: { grpcStatus: 14 } }, expect: status(503) },
    },
  },
  {
    name: "ext_authz in a row",
    upstreams,
    filters: [
      authz(http({ authorization_response: { dynamic_metadata_from_headers: names("k") } }), "first"),
      authz({
        ...GRPC,
        filter_enabled_metadata: { filter: NAMESPACE, path: [{ key: "k" }], value: { string_match: { exact: "ask" } } },
        metadata_context_namespaces: [NAMESPACE],
        allowed_headers: names("x-two"),
        encode_raw_headers: true,
        failure_mode_allow: true,
        failure_mode_allow_header_add: true,
        decoder_header_mutation_rules: { disallow_expression: { regex: "x-kept" } },
      }),
      router(),
    ],
    requests: {
      "not enabled": { expect: { upstreams: { auth: [] } } },
      ...Object.fromEntries(
        Object.entries({
          "a failure is let through": [{ grpcStatus: 14 }, 200],
          "a denial is not": [{ message: { status: { code: 7 } } }, 403],
          "mutation rules": [
            {
              message: ok({
                headers: ["x-kept", "x-envoy-a", "host", "x-free"].map((name) => option(name, "new")),
                headers_to_remove: ["x-kept"],
              }),
            },
            200,
          ],
        }).map(([name, [auth, code]]) => [
          name,
          {
            headers: { "x-two": ["1", "2"], "x-kept": "1" },
            replies: { web: { headers: { k: "ask" } }, auth },
            expect: status(code),
          },
        ]),
      ),
    },
  },
  {
    name: "ext_authz turned off",
    upstreams,
    routes: [route("backend")],
    filters: [
      authz({
        ...GRPC,
        filter_enabled: { default_value: { numerator: 0 } },
        deny_at_disable: { default_value: true, runtime_key: "k" },
      }),
      router(),
    ],
    requests: { deny_at_disable: { expect: status(403) } },
  },
  {
    name: "ext_authz with a relative prefix",
    verdict: "reject",
    upstreams,
    filters: [authz(http({ path_prefix: "x" })), router()],
  },
] satisfies Cases;
