import { route, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";

const preserving = (fields) => ({
  http_protocol_options: {
    header_key_format: {
      stateful_formatter: {
        name: "preserve_case",
        typed_config: typed(
          "envoy.extensions.http.header_formatters.preserve_case.v3.PreserveCaseFormatterConfig",
          fields,
        ),
      },
    },
  },
});
const mixed = (path, headers, more) => ({
  method: "POST",
  path,
  body: ["a"],
  headers: [
    ["hOST", "example.test"],
    ["X-miXed", "1"],
    ["x-MIXED", "2"],
    ["USER-Agent", "u"],
    ["Transfer-ENCODING", "chunked"],
  ],
  reply: { body: ["b"], headers: { ETaG: "1", "X-reply": "2" } },
  expect: { response: { headers } },
  ...more,
});
const to = (cluster) => ({
  ...route(cluster, { timeout: "0s", retry_policy: { retry_on: "5xx", retry_back_off: { base_interval: "0.001s" } } }),
  match: { prefix: `/${cluster}` },
});

export default [
  {
    name: "preserved case",
    manager: preserving({}),
    upstreams: {
      kept: { cluster: preserving({}) },
      proper: { cluster: preserving({ formatter_type_on_envoy_headers: "PROPER_CASE" }) },
      plain: "http1",
      h2: "http2",
    },
    routes: ["kept", "proper", "plain", "h2"].map(to),
    requests: {
      "in both directions": mixed("/kept", { ETaG: "1" }),
      "with added names in proper case": mixed("/proper", { ETaG: "1" }),
      "in the request alone": mixed("/plain", { etag: "1" }),
      "not over HTTP/2": mixed("/h2", { etag: "1" }),
      "in a retry": mixed("/kept", { ETaG: "1" }, { reply: [{ status: 500 }, { headers: { ETaG: "1" } }] }),
      "not in a local reply": { path: "/none", headers: { DATE: "x" }, expect: { response: { status: 404 } } },
      "not from one request to the next": {
        raw: ["X-Aa", "x-aA"].map((name) => `GET /kept HTTP/1.1\r\nhost: a\r\n${name}: 1\r\n\r\n`).join(""),
        responses: 2,
      },
    },
  },
] satisfies Cases;
