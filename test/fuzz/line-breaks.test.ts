import { connect, createServer } from "node:net";
import { describe, expect, test } from "vitest";
import { LocalReply } from "../../src/http/local-reply.ts";
import { openSession, startUpstream } from "../http2/rig.ts";
import { authorizationServer, rateLimitServer } from "../support/grpc-service.ts";
import {
  cluster,
  filter,
  HEADER_MUTATION,
  listener,
  protocolOptions,
  route,
  router,
  routeTable,
  send,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";
import { bearer, createIssuer, JWT } from "../support/tokens.ts";
import { listen } from "../upstream/rig.ts";

const FILTERS = "envoy.extensions.filters.http";
/** The last becomes CRLF if it is written as latin1. */
const BREAKS = ["\r\n", "\n", "\r", "\0", "\u010d\u010a"];
const QUERY = "%QUERY_PARAM(v)%";
const issuer = createIssuer("a", "HS256");

const adding = (value) => [{ header: { key: "x-value", value } }];
const http = (name, type, config) => filter(name, `${FILTERS}.${name}.v3.${type}`, config);
const mutation = (value) => {
  const edits = adding(value).map((append) => ({ append }));
  return filter("mutation", HEADER_MUTATION, { mutations: { request_mutations: edits, response_mutations: edits } });
};
const jwt = (provider) =>
  filter("jwt", `${JWT}.JwtAuthentication`, {
    providers: { a: { issuer: "a", local_jwks: { inline_string: issuer.jwks }, ...provider } },
    rules: [{ match: { prefix: "/" }, requires: { provider_name: "a" } }],
  });
const service = { grpc_service: { envoy_grpc: { cluster_name: "service" } } };
const authorizing = (message) => ({
  filters: [http("ext_authz", "ExtAuthz", { grpc_service: { ...service.grpc_service, timeout: "10s" } })],
  serve: (value) => authorizationServer(() => ({ message: message(value()) })),
});
const overwriting = (key, value) => ({ ok_response: { headers: [{ header: { key, value } }] } });
const limiting = (field, overall_code) => ({
  filters: [http("ratelimit", "RateLimit", { domain: "d", timeout: "10s", rate_limit_service: service })],
  action: { rate_limits: [{ actions: [{ generic_key: { descriptor_value: "a" } }] }] },
  serve: (value) =>
    rateLimitServer(() => ({ message: { overall_code, [field]: [{ key: "x-value", value: value() }] } })),
});
const editing = (edit) => ({ hooks: (value) => ({ onRequestHeaders: (head) => void edit(head, value) }) });
const inTrailers = (value) => ({ onResponseTrailers: (trailers) => void trailers.set("x-value", value) });

/** Every way for text from outside the config to reach a head or a trailer. */
const WAYS = {
  "a route's request header": { fields: { request_headers_to_add: adding(QUERY) } },
  "a route's response header": { fields: { response_headers_to_add: adding(QUERY) } },
  header_mutation: { filters: [mutation(QUERY)] },
  "a local reply's header": {
    fields: { match: { prefix: "/elsewhere" } },
    manager: {
      local_reply_config: { mappers: [{ filter: { response_flag_filter: {} }, headers_to_add: adding(QUERY) }] },
    },
  },
  "a path rewrite": { action: { path_rewrite: `/${QUERY}` } },
  "a host rewrite": { action: { host_rewrite: QUERY } },
  "a redirect": { fields: { route: undefined, redirect: { path_rewrite: `/${QUERY}` } } },
  metadata: {
    filters: [
      http("header_to_metadata", "Config", {
        request_rules: [{ header: "x-64", on_header_present: { metadata_namespace: "n", key: "k", encode: "BASE64" } }],
      }),
      mutation("%DYNAMIC_METADATA(n:k)%"),
    ],
  },
  "filter state": {
    filters: [
      http("set_filter_state", "Config", {
        on_request_headers: [
          {
            object_key: "k",
            factory_key: "envoy.string",
            format_string: { text_format_source: { inline_string: QUERY } },
          },
        ],
      }),
      mutation("%FILTER_STATE(k:PLAIN)%"),
    ],
  },
  "a JWT claim": { filters: [jwt({ claim_to_headers: [{ header_name: "x-value", claim_name: "sub" }] })] },
  "a JWT claim in metadata": {
    filters: [jwt({ payload_in_metadata: "p" }), mutation("%DYNAMIC_METADATA(envoy.filters.http.jwt_authn:p:sub)%")],
  },
  "ext_authz's request header": authorizing((value) => overwriting("x-value", value)),
  "ext_authz's header name": authorizing((value) => overwriting(value, "1")),
  "ext_authz's path": authorizing((value) => overwriting(":path", `/${value}`)),
  "ext_authz's host": authorizing((value) => overwriting(":authority", value)),
  "ext_authz's query": authorizing((value) => ({ ok_response: { query_parameters_to_set: [{ key: "k", value }] } })),
  "ext_authz's response header": authorizing((value) => ({ ok_response: { response_headers_to_add: adding(value) } })),
  "ext_authz's denial": authorizing((value) => ({ status: { code: 7 }, denied_response: { headers: adding(value) } })),
  "a rate limit's request header": limiting("request_headers_to_add", "OK"),
  "a rate limit's response header": limiting("response_headers_to_add", "OK"),
  "a rate limit's refusal": limiting("response_headers_to_add", "OVER_LIMIT"),
  "a filter's request header": editing((head, value) => head.headers.set("x-value", value)),
  "a filter's header name": editing((head, value) => head.headers.set(value, "1")),
  "a filter's path": editing((head, value) => Object.assign(head, { path: `/${value}` })),
  "a filter's host": editing((head, authority) => Object.assign(head, { authority })),
  "a filter's method": editing((head, method) => Object.assign(head, { method })),
  "a filter's scheme": {
    ...editing((head, scheme) => Object.assign(head, { scheme })),
    http1: { send_fully_qualified_url: true },
  },
  "a filter's response header": {
    hooks: (value) => ({ onResponseHeaders: (head) => void head.headers.set("x-value", value) }),
  },
  "a filter's reply": {
    hooks: (value) => ({ onRequestHeaders: () => new LocalReply(200, "", { headers: [["x-value", value]] }) }),
  },
  "a filter's trailer": { hooks: inTrailers },
  "a filter's trailer, in gRPC-Web": { filters: [http("grpc_web", "GrpcWeb")], hooks: inTrailers },
};

/** A relay to `port` that passes to `keep` what goes "in" to it, or "out" of it. */
function tap(port, direction, keep) {
  return listen(
    createServer({ noDelay: true }, (near) => {
      const far = connect({ host: "127.0.0.1", port, noDelay: true }).on("error", () => near.destroy());
      (direction === "in" ? near : far).on("data", keep);
      near.on("close", () => far.destroy());
      near.pipe(far).pipe(near);
    }),
  );
}

function carrying(value) {
  const bytes = Buffer.from(value);
  return {
    path: `/?v=${bytes.toString("hex").replace(/../g, "%$&")}`,
    headers: {
      "x-64": bytes.toString("base64"),
      "content-type": "application/grpc-web",
      ...bearer(issuer.token({ sub: value })),
    },
  };
}

async function ask(version, port, { path, headers }) {
  if (version === "HTTP/1.1") return send(port, { path, headers }).catch(() => {});
  const stream = openSession(port).request({ ":path": path, ...headers });
  await new Promise((resolve) =>
    stream
      .on("error", () => {})
      .on("close", resolve)
      .resume(),
  );
}

describe.each(["HTTP/1.1", "HTTP/2"])("over %s, a line break adds no header by way of", (version) => {
  test.each(Object.keys(WAYS))("%s", async (name) => {
    const { filters = [], hooks, serve, action, fields, manager, http1 } = WAYS[name];
    let value = "";
    let written = "";
    const keep = (bytes) => (written += bytes.toString("latin1"));
    const backend = await startUpstream(version, ({ response }) => {
      response.setHeader("content-type", "application/grpc");
      response.addTrailers({ "grpc-status": "0" });
      response.write("ok");
      response.end();
    });
    const trailers = { enable_trailers: true };
    const speaking = (explicit_http_config) => protocolOptions({ explicit_http_config });
    const http2 = speaking({ http2_protocol_options: {} });
    const protocol = version === "HTTP/2" ? http2 : speaking({ http_protocol_options: { ...trailers, ...http1 } });
    const clusters = [cluster("app", [(await tap(backend.port, "in", keep)).port], protocol)];
    if (serve) clusters.push(cluster("service", [(await listen(serve(() => value))).port], http2));
    const own = testFilter(() => hooks?.(value) ?? {});
    const web = listener({
      routes: routeTable("routes", [route("app", action, fields)]),
      filters: [...filters, own.entry("own"), router()],
      manager: { http_protocol_options: trailers, ...manager },
    });
    const proxy = await startTestProxy(staticBootstrap([web], clusters), { filters: [own.definition] });
    const { port } = await tap(proxy.port(), "out", keep);

    for (const lineBreak of BREAKS) {
      value = `a${lineBreak}x-added:1`;
      await ask(version, port, carrying(value));
    }
    // This shows that the proxy still serves, that values do go this way, and that the taps can read them.
    value = "harmless";
    await ask(version, port, carrying(value));
    expect(written).toContain("harmless");
    expect(written.match(/[\r\n\0]x-added/g)).toBeNull();
  });
});
