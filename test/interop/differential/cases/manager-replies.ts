import { route } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { header, scenario, status, why } from "./manager-pieces.ts";

const grpc = { protocol: "http2", method: "POST", headers: { "content-type": "application/grpc" } } as const;
const compare = (op, default_value) => ({ comparison: { op, value: { default_value, runtime_key: "key" } } });
const has = (name) => ({ header_filter: { header: { name, present_match: true } } });
const when = (name, filter, status_code) => ({ filter: { and_filter: { filters: [has(name), filter] } }, status_code });
const asking = (name, code, more = {}) => ({ headers: { [name]: "1" }, expect: status(code), ...more });
const text = (inline_string) => ({ text_format_source: { inline_string } });

const config = {
  upstreams: { backend: "http1" },
  clusters: [{ name: "empty" }],
  routes: [
    {
      match: { prefix: "/direct" },
      direct_response: { status: 200, body: { inline_string: 'a "b"' } },
      response_headers_to_add: [header("content-type", "text/html")],
    },
    { match: { prefix: "/redirect" }, redirect: { path_redirect: "/there" } },
    route(
      "empty",
      {},
      { match: { prefix: "/empty" }, response_headers_to_add: [header("x-route", "%RESP(:status)%")] },
    ),
    route("empty", {}, { match: { prefix: "/code" }, response_headers_to_add: [header("x-code", "%RESPONSE_CODE%")] }),
    route("backend", {}, { match: { prefix: "/backend" } }),
  ],
} as const;

const kinds = {
  "no route": { expect: why(404, "NR route_not_found") },
  "no host": { path: "/empty", expect: status(503) },
  "a direct response": { path: "/direct", expect: status(200) },
  "a redirect": { path: "/redirect", expect: status(301) },
  HEAD: { method: "HEAD", path: "/empty", expect: status(503) },
  gRPC: { ...grpc, path: "/empty", expect: status(200) },
  "a bad path": { path: "/#", expect: status(400) },
};

const json_format = {
  z: "%LOCAL_REPLY_BODY%",
  code: "%RESPONSE_CODE%",
  text: "code %RESPONSE_CODE% %REQ(x-none)%",
  none: "%REQ(x-none)%",
  nested: {
    flags: "%RESPONSE_FLAGS%",
    list: [1.5, true, null, "%REQ(x-none)%", "%BYTES_RECEIVED%"],
    hollow: { none: "%REQ(x-none)%" },
  },
};

export default [
  scenario(
    "plain local replies",
    {},
    {
      ...kinds,
      "the status in a route's header": {
        path: "/code",
        differs: { id: "local-reply-response-code", nuncio: { "response.headers.x-code": "503" } },
      },
    },
    config,
  ),
  scenario(
    "a text format",
    {
      local_reply_config: {
        body_format: text("%RESPONSE_CODE% %LOCAL_REPLY_BODY% %REQ(x-none)% %RESPONSE_CODE_DETAILS%\n"),
      },
    },
    kinds,
    config,
  ),
  scenario("a JSON format", { local_reply_config: { body_format: { json_format } } }, kinds, config),
  scenario(
    "JSON without empty values",
    { local_reply_config: { body_format: { json_format, omit_empty_values: true } } },
    { "no route": kinds["no route"] },
    config,
  ),
  scenario(
    "mappers",
    {
      local_reply_config: {
        mappers: [
          when("x-eq", { status_code_filter: compare("EQ", 404) }, 410),
          when("x-ge", { status_code_filter: compare("GE", 500) }, 411),
          when("x-le", { duration_filter: compare("LE", 60000) }, 412),
          when("x-flag", { response_flag_filter: { flags: ["UH"] } }, 413),
          when("x-any-flag", { response_flag_filter: {} }, 414),
          when("x-or", { or_filter: { filters: [has("x-none"), { not_health_check_filter: {} }] } }, 415),
          when("x-grpc", { grpc_status_filter: { statuses: ["UNIMPLEMENTED"] } }, 416),
          when("x-sample", { runtime_filter: { runtime_key: "key", percent_sampled: { numerator: 100 } } }, 417),
          when(
            "x-metadata",
            { metadata_filter: { matcher: { filter: "a", path: [{ key: "b" }], value: { bool_match: true } } } },
            418,
          ),
          {
            filter: has("x-body"),
            status_code: 401,
            body: { inline_string: "new" },
            headers_to_add: [header("x-was", "%RESPONSE_CODE%")],
          },
          {
            filter: has("x-format"),
            body_format_override: {
              ...text("<p>%LOCAL_REPLY_BODY%%REQ(x-none)%</p>"),
              content_type: "text/html",
              omit_empty_values: true,
            },
          },
          {
            filter: has("x-type"),
            body: { inline_string: "{}" },
            headers_to_add: [
              header("content-type", "application/json", { append_action: "OVERWRITE_IF_EXISTS_OR_ADD" }),
            ],
          },
        ],
      },
    },
    {
      "an equal status": asking("x-eq", 410),
      "another status": asking("x-eq", 503, { path: "/empty" }),
      "a greater status": asking("x-ge", 411, { path: "/empty" }),
      "an upstream's response": asking("x-ge", 500, { path: "/backend", reply: { status: 500 } }),
      "a duration": asking("x-le", 412),
      "a flag": asking("x-flag", 413, { path: "/empty" }),
      "another flag": asking("x-flag", 404),
      "any flag": asking("x-any-flag", 414),
      "no flag": asking("x-any-flag", 200, { path: "/direct" }),
      "either filter": asking("x-or", 415),
      "a gRPC status": asking("x-grpc", 416),
      "a sample": asking("x-sample", 417),
      "missing metadata": asking("x-metadata", 418),
      "a body and a header": asking("x-body", 401, { path: "/empty" }),
      "a new body for a direct response": asking("x-body", 401, { path: "/direct" }),
      "a new status for gRPC": {
        ...grpc,
        headers: { ...grpc.headers, "x-body": "1" },
        expect: status(200, { headers: { "grpc-status": "16" } }),
      },
      "a format": asking("x-format", 503, { path: "/empty" }),
      "a content type": asking("x-type", 404),
    },
    config,
  ),
  {
    name: "a mapper with no filter",
    verdict: "reject",
    manager: { local_reply_config: { mappers: [{ status_code: 400 }] } },
  },
  {
    name: "an unknown operator",
    verdict: "reject",
    manager: { local_reply_config: { body_format: text("%NOTHING%") } },
  },
] satisfies Cases;
