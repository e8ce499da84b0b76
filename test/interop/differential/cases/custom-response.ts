import { typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { append, mutation, overriding } from "./filter-pieces.ts";

const CONFIG = "envoy.extensions.filters.http.custom_response.v3.CustomResponse";
const POLICY = "envoy.extensions.http.custom_response.local_response_policy.v3.LocalResponsePolicy";

const is = (input, exact, fields) => ({
  single_predicate: {
    input: { name: "i", typed_config: typed(`envoy.type.matcher.v3.HttpResponse${input}MatchInput`, fields) },
    value_match: { exact },
  },
});
const both = (...predicate) => ({ and_matcher: { predicate } });
const rule = (predicate, policy) => ({
  predicate,
  on_match: { action: { name: "a", typed_config: typed(POLICY, policy) } },
});
const rules = (...matchers) => typed(CONFIG, { custom_response_matcher: { matcher_list: { matchers } } });
const says = (text) => ({ body: { inline_string: text } });
const add = (key, value, append_action) => ({ header: { key, value }, append_action });
const gives = (request, status, body) => ({ ...request, expect: { response: { status, body } } });
const upstream = (status, path = "/a") => ({ path, reply: { status, headers: { "x-kind": "k" }, body: "upstream" } });

export default [
  {
    name: "custom_response",
    filters: [
      mutation({ response_mutations: [append("x-outer", "1")] }),
      {
        name: "custom",
        typed_config: rules(
          rule(both(is("StatusCode", "404"), is("LocalReply", "true")), says("local")),
          rule(both(is("StatusCode", "404"), is("LocalReply", "false")), says("remote")),
          rule(is("StatusCode", "401"), { status_code: 403 }),
          rule(is("StatusCode", "409"), {
            ...says("é"),
            body_format: { json_format: { was: "%LOCAL_REPLY_BODY%", kind: "%RESP(x-kind)%", path: "%REQ(:path)%" } },
          }),
          rule(both(is("StatusCodeClass", "5xx"), is("Header", "k", { header_name: "X-Kind" })), {
            body_format: { text_format: "{}" },
            response_headers_to_add: [
              add("Content-Type", "application/json", "OVERWRITE_IF_EXISTS_OR_ADD"),
              add("x-path", "%REQ(:path)%"),
              add("x-was", "%RESP(x-kind)%"),
            ],
          }),
        ),
      },
      { name: "router", typed_config: typed("envoy.extensions.filters.http.router.v3.Router") },
    ],
    virtualHost: { typed_per_filter_config: { custom: rules(rule(is("StatusCode", "410"), says("host"))) } },
    routes: [
      overriding("/a", {}),
      overriding("/own", { custom: rules(rule(is("StatusCode", "404"), says("route"))) }),
      { ...overriding("/edited", {}), response_headers_to_add: [add("x-route", "1")] },
    ],
    requests: {
      "no match": gives(upstream(200), 200, "upstream"),
      "an upstream's response": gives(upstream(404), 404, "remote"),
      "a local reply": gives({ path: "/none" }, 404, "local"),
      "a new status with no body": gives(upstream(401), 403, ""),
      "a body format": { ...upstream(409), expect: { response: { status: 409 } } },
      "a class, a header and added headers": gives(upstream(502), 502, "{}"),
      "a HEAD request": gives({ ...upstream(404), method: "HEAD" }, 404, ""),
      "the route's rules": gives(upstream(404, "/own"), 404, "route"),
      "then the virtual host's": gives(upstream(410, "/own"), 410, "host"),
      "then the filter's": gives(upstream(401, "/own"), 403, ""),
      "the route's header edits": gives(upstream(404, "/edited"), 404, "remote"),
    },
  },
] satisfies Cases;
