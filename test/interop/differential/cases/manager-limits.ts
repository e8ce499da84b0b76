import { FAULT, filter, HEADER_MUTATION, route, router } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { header, scenario, status, why } from "./manager-pieces.ts";

const hang = { reply: { hang: true } } as const;
const slow = { reply: { delayMs: 500 }, expect: status(200) };
const unfinished = (code) => ({
  raw: "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\nabc",
  expect: { responses: [{ status: code }] },
});
const under = (prefix, action) => route("backend", action, { match: { prefix } });
const grpc = (path, timeout) => ({
  protocol: "http2",
  method: "POST",
  path,
  headers: { "content-type": "application/grpc", "grpc-timeout": timeout },
});
const deadlineExceeded = { ...hang, expect: status(200, { headers: { "grpc-status": "4" } }) };
const upgrade = (type, path, code) => ({
  raw: `GET ${path} HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: ${type}\r\n\r\n`,
  reply: { status: 400, early: true },
  expect: { responses: [{ status: code }] },
});
const marking = filter("mark", HEADER_MUTATION, {
  mutations: { response_mutations: [{ append: header("x-chain", "own") }] },
});
const answering = (prefix) => ({ match: { prefix }, direct_response: { status: 200 } });

// A proxy's first request is its slowest, so each scenario starts with one that no limit cuts short.
export default [
  scenario(
    "stream_idle_timeout",
    { stream_idle_timeout: "0.25s" },
    {
      "a route with none": { path: "/none", ...slow },
      "a silent upstream": { ...hang, expect: why(504, "SI stream_idle_timeout") },
      "a silent client": unfinished(408),
      "a response that stalls": { reply: { hang: "body", body: ["a"] }, expect: status(200, { complete: false }) },
      "a route with a longer one": { path: "/long", ...slow },
    },
    { routes: [under("/none", { idle_timeout: "0s" }), under("/long", { idle_timeout: "9s" }), route("backend")] },
  ),
  scenario(
    "request_timeout",
    { request_timeout: "0.25s" },
    { "a slow response": slow, "an unfinished request": unfinished(408) },
  ),
  scenario(
    "max_stream_duration",
    { common_http_protocol_options: { max_stream_duration: "0.25s" } },
    {
      "a route with none": { path: "/none", ...slow },
      "a silent upstream": { ...hang, expect: why(504, "- max_duration_timeout") },
      "a silent client": unfinished(408),
    },
    { routes: [under("/none", { max_stream_duration: { max_stream_duration: "0s" } }), route("backend")] },
  ),
  scenario(
    "a route's limits",
    {},
    {
      "no grpc-timeout": { path: "/uncapped", ...slow },
      idle: { path: "/idle", ...hang, expect: status(504) },
      duration: { path: "/duration", ...hang, expect: status(504) },
      "grpc-timeout": { ...grpc("/uncapped", "250m"), ...deadlineExceeded },
      "a capped grpc-timeout": { ...grpc("/capped", "1H"), ...deadlineExceeded },
      "grpc-timeout less an offset": { ...grpc("/offset", "60250m"), ...deadlineExceeded },
      "a grpc-timeout in seconds": { ...grpc("/uncapped", "20S"), expect: status(200) },
      "a long grpc-timeout": { ...grpc("/uncapped", "9999H"), expect: status(200) },
      "a grpc-timeout with no unit": { ...grpc("/uncapped", "20"), expect: status(200) },
      "a grpc-timeout outside gRPC": { path: "/uncapped", headers: { "grpc-timeout": "20S" }, expect: status(200) },
      "a short grpc-timeout outside gRPC": {
        path: "/uncapped",
        headers: { "grpc-timeout": "250m" },
        reply: { delayMs: 900 },
      },
      "grpc-timeout that is not read": { ...grpc("/", "100m"), ...slow },
    },
    {
      routes: [
        under("/idle", { idle_timeout: "0.25s" }),
        under("/duration", { max_stream_duration: { max_stream_duration: "0.25s" } }),
        under("/uncapped", { max_stream_duration: { grpc_timeout_header_max: "0s" } }),
        under("/capped", { max_stream_duration: { grpc_timeout_header_max: "0.25s" } }),
        under("/offset", { max_stream_duration: { grpc_timeout_header_max: "0s", grpc_timeout_header_offset: "60s" } }),
        route("backend"),
      ],
    },
  ),
  // The delay keeps the request from racing its deadline to the upstream.
  scenario(
    "a request that a filter holds",
    {},
    { "a grpc-timeout of zero": { ...grpc("/", "0S"), ...deadlineExceeded } },
    {
      filters: [filter("delay", FAULT, { delay: { fixed_delay: "9s", percentage: { numerator: 100 } } }), router()],
      routes: [under("/", { max_stream_duration: { grpc_timeout_header_max: "0s" } })],
    },
  ),
  scenario(
    "upgrade_configs",
    {
      upgrade_configs: [
        { upgrade_type: "WebSocket" },
        { upgrade_type: "off", enabled: false },
        { upgrade_type: "own", filters: [marking, router()] },
      ],
    },
    {
      allowed: upgrade("websocket", "/direct", 200),
      "in another case": upgrade("WEBSOCKET", "/direct", 200),
      "not listed": upgrade("other", "/direct", 403),
      disabled: upgrade("off", "/direct", 403),
      "with filters of its own": upgrade("own", "/direct", 200),
      "enabled by the route": upgrade("off", "/route", 503),
      "listed only by the route": upgrade("other", "/route", 503),
      "disabled by the route": upgrade("websocket", "/route", 403),
      "with no route": upgrade("other", "/", 404),
      CONNECT: { raw: "CONNECT a:1 HTTP/1.1\r\nhost: a:1\r\n\r\n", expect: { responses: [{ status: 403 }] } },
    },
    {
      clusters: [{ name: "empty" }],
      routes: [
        answering("/direct"),
        route(
          "empty",
          {
            upgrade_configs: [
              { upgrade_type: "off" },
              { upgrade_type: "other" },
              { upgrade_type: "websocket", enabled: false },
            ],
          },
          { match: { prefix: "/route" } },
        ),
        route("empty", {}, { match: { connect_matcher: {} } }),
      ],
    },
  ),
  {
    name: "an upgrade listed twice",
    verdict: "reject",
    manager: { upgrade_configs: [{ upgrade_type: "a" }, { upgrade_type: "A" }] },
  },
  {
    name: "an upgrade chain with no router",
    verdict: "reject",
    manager: { upgrade_configs: [{ upgrade_type: "a", filters: [marking] }] },
  },
  {
    name: "a route's upgrade listed twice",
    verdict: "reject",
    routes: [route("backend", { upgrade_configs: [{ upgrade_type: "a" }, { upgrade_type: "A" }] })],
  },
  {
    name: "connect_config on another upgrade",
    verdict: "reject",
    routes: [route("backend", { upgrade_configs: [{ upgrade_type: "a", connect_config: {} }] })],
  },
] satisfies Cases;
