import { createServer } from "node:net";
import { filter, route, router } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { append, mutation } from "./filter-pieces.ts";

const BINARY = "application/grpc-web+proto";
const TEXT = "application/grpc-web-text";
const frame = (text) => `\0\0\0\0${String.fromCharCode(text.length)}${text}`;
const OK = {
  headers: { "content-type": "application/grpc" },
  body: [frame("one"), frame("") + frame("three").slice(0, 7), "ree"],
  trailers: { "grpc-status": "0", "x-note": "n" },
};

const call = (protocol, type, fields) => ({
  protocol,
  method: "POST",
  path: "/pkg.Service/Method",
  headers: { "content-type": type, accept: type },
  body: type === TEXT ? btoa(frame("hi")) : frame("hi"),
  reply: OK,
  ...fields,
});

const translated = { upstreams: { backend: [{ headers: { te: "trailers" }, body: frame("hi") }] } };
const counted = (counts) => ({ response: { trailers: { "x-counts": counts } } });
const failure = (status, grpcStatus) => ({ response: { status, headers: { "grpc-status": grpcStatus } } });

export default [
  {
    name: "grpc_web",
    // Whether a head gets out before its body is refused is a race, so "silent" records nothing.
    upstreams: {
      backend: "http2",
      down: "closed",
      silent: { server: () => createServer((socket) => socket.resume().on("error", () => {})) },
    },
    filters: [filter("web", "envoy.extensions.filters.http.grpc_web.v3.GrpcWeb"), router()],
    routes: [
      { match: { prefix: "/direct" }, direct_response: { status: 403, body: { inline_string: "no" } } },
      route("down", {}, { match: { prefix: "/down" } }),
      route("silent", {}, { match: { prefix: "/silent" } }),
      route("backend", {}, { match: { prefix: "/pkg" } }),
    ],
    requests: {
      ...Object.fromEntries(
        ["http1", "http2"].flatMap((protocol) => [
          [`binary over ${protocol}`, call(protocol, BINARY, { expect: translated })],
          [`text over ${protocol}`, call(protocol, TEXT, { expect: translated })],
          [
            `no route over ${protocol}`,
            call(protocol, BINARY, { path: "/none", expect: { response: { status: 404 } } }),
          ],
        ]),
      ),
      "text in, binary out": call("http1", TEXT, { headers: { "content-type": `${TEXT}+proto` } }),
      "text in pieces": call("http1", TEXT, { body: ["AA", "AAAAJ", "oaQ=="], expect: translated }),
      "text cut short": call("http1", TEXT, { path: "/silent", body: "AAAAA", expect: failure(400, "13") }),
      "text that is not base64": call("http1", TEXT, { path: "/silent", body: "AA*A", expect: failure(400, "13") }),
      "an error page": call("http1", BINARY, {
        reply: { status: 503, body: ["100% ", "down\n"] },
        expect: failure(503, "14"),
      }),
      "a page with status 200": call("http1", TEXT, { reply: { body: "hello" }, expect: failure(200, "2") }),
      "a gRPC-Web upstream": call("http1", BINARY, {
        reply: { headers: { "content-type": BINARY }, body: [frame("a")] },
      }),
      "a direct response": call("http1", BINARY, { path: "/direct" }),
      "an upstream that is down": call("http1", BINARY, { path: "/down", expect: failure(503, "14") }),
      "an error page over HTTP/2": call("http2", BINARY, {
        reply: { status: 404, body: "gone" },
        differs: { id: "grpc-web-error-page", nuncio: { "response.headersOnly": true } },
      }),
      "an error page with trailers": call("http2", BINARY, {
        reply: { status: 404, body: ["gone"], trailers: { a: "b" } },
        differs: { id: "grpc-web-error-page", nuncio: { "response.headers.content-length": undefined } },
      }),
      "plain gRPC": call("http2", "application/grpc"),
      "another subtype": call("http2", "application/grpc-web+json"),
    },
  },
  {
    name: "grpc_stats",
    upstreams: { backend: "http2" },
    filters: [
      mutation({
        response_trailers_mutations: [append("x-counts", "[%FILTER_STATE(envoy.filters.http.grpc_stats:PLAIN)%]")],
      }),
      filter("stats", "envoy.extensions.filters.http.grpc_stats.v3.FilterConfig", {
        emit_filter_state: true,
        stats_for_all_methods: false,
      }),
      router(),
    ],
    requests: {
      "messages are counted": call("http2", "application/grpc", { expect: counted("[1,3]") }),
      "a response that is not gRPC": call("http2", "application/grpc", {
        reply: { ...OK, headers: {} },
        expect: counted("[1,0]"),
      }),
      "a request that is not gRPC": call("http2", "text/plain", { expect: counted("[0,3]") }),
    },
  },
] satisfies Cases;
