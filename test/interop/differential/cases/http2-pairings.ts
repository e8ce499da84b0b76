import { createServer } from "node:net";
import { route } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";

const ok = { response: { status: 200 } };
const cut = { response: { status: 200, complete: false } };
const unavailable = { response: { status: 503 } };
const post = { method: "POST", body: "hello" };
const grpc = { "content-type": "application/grpc", te: "trailers" };
const numbered = (count) => Array.from({ length: count }, (_, i) => [`x-${i}`, "v"]);

const EVERY_PAIRING = {
  "a GET": { path: "/a?b=c", expect: ok },
  "a HEAD": { method: "HEAD", reply: { headers: { "content-length": "2" } }, expect: ok },
  "a POST of known length": { ...post, expect: ok },
  "a POST in pieces": { method: "POST", body: ["a", "b"], reply: { body: ["c", "d"] }, expect: ok },
  "a POST with no body": { method: "POST", expect: ok },
  "a GET with a body": { body: "hello", expect: ok },
  "large bodies": { method: "PUT", body: "q".repeat(300_000), reply: { body: "r".repeat(300_000) }, expect: ok },
  "OPTIONS *": { method: "OPTIONS", path: "*" },
  "an empty response": { reply: { body: "" }, expect: ok },
  "a 204": { reply: { status: 204 } },
  "a 304 with a length": { reply: { status: 304, headers: { "content-length": "5" } } },
  "a 404": { reply: { status: 404 } },
  "repeated headers": { headers: { "x-a": ["1", "2"] }, reply: { headers: { "set-cookie": ["a=1", "b=2"] } } },
  "empty and latin1 values": {
    headers: { "x-a": "", "x-b": "caf\xe9" },
    reply: { headers: { "x-c": "", "x-d": "\xff" } },
  },
  "a header named __proto__": { headers: [["__proto__", "a"]], reply: { headers: [["__proto__", "b"]] } },
  "one cookie header": { headers: { cookie: "a=1; b=2" } },
  "two cookie headers": { headers: { cookie: ["a=1", "b=2"] } },
  "te: trailers": { headers: { te: "trailers" } },
  "request trailers": { method: "POST", body: ["a"], trailers: { "x-sum": "1" } },
  "response trailers": { reply: { body: ["a"], trailers: { "x-sum": "1" } } },
  "expect: 100-continue": { ...post, headers: { expect: "100-continue" } },
  "an upstream's 103": { reply: { interim: 103 } },
  "a reset before the response": { reply: { reset: true }, expect: unavailable },
  "a cut response": { reply: { body: ["half"], cut: true }, expect: cut },
  "a cut response of known length": {
    reply: { headers: { "content-length": "9" }, body: "half", cut: true },
    expect: cut,
  },
  "too many response headers": { reply: { headers: numbered(101) } },
  "too large a response header": { reply: { headers: { "x-a": "a".repeat(62_000) } } },
  "gRPC with no route": { ...post, path: "/none", headers: grpc },
};

const FROM_HTTP2 = {
  "host beside :authority": { headers: [["Host", "other.test"]] },
  "the scheme https": { headers: { ":scheme": "https" } },
  "another scheme": { headers: { ":scheme": "ftp" } },
  "a cookie in 150 pieces": {
    headers: { cookie: numbered(150).map((pair) => pair.join("=")) },
    expect: { response: { complete: false } },
  },
  "100 headers": { headers: numbered(96), expect: ok },
  "101 headers": { headers: numbered(97), expect: { response: { complete: false } } },
  "a header just under the limit": { headers: { "x-a": "a".repeat(60_000) }, expect: ok },
  "a header over the limit": { headers: { "x-a": "a".repeat(62_000) }, expect: { response: { complete: false } } },
  "too many trailers": { method: "POST", path: "/none-yet", body: ["a"], trailers: numbered(101) },
  "a local reply": { path: "/none", expect: { response: { status: 404 } } },
};

const TO_HTTP2 = {
  "a refused stream": { reply: { reset: 7 }, expect: unavailable },
  "a cancelled stream": { reply: { reset: 8 }, expect: unavailable },
  "a stream reset with PROTOCOL_ERROR": { reply: { reset: 1 } },
  "a stream reset with CONNECT_ERROR": { reply: { reset: 10 } },
  "a gRPC reply": {
    ...post,
    headers: grpc,
    reply: { headers: { "content-type": "application/grpc" }, trailers: { "grpc-status": "0" } },
  },
  "a trailers-only gRPC reply": {
    ...post,
    headers: grpc,
    reply: { headers: { "content-type": "application/grpc", "grpc-status": "5" }, body: "" },
  },
  "a gRPC call that is reset": { ...post, headers: grpc, reply: { reset: true } },
};

const ONLY = {
  "http1 to http2": {
    "repeated single-value headers": { headers: { "user-agent": ["a", "b"], authorization: ["c", "d"] }, expect: ok },
    "a repeated header that Envoy keeps apart": {
      headers: { from: ["a", "b"] },
    },
    "headers of the connection": { headers: { connection: "keep-alive, x-a", "x-a": "1", "keep-alive": "timeout=5" } },
    "te: gzip": { headers: { te: "gzip" } },
    "te: gzip, trailers": { headers: { te: "gzip, trailers" } },
  },
  "http2 to http1": {
    "an upstream that closes": { reply: { headers: { connection: "close", "keep-alive": "timeout=5" } }, expect: ok },
    "repeated single-value headers": { reply: { headers: { "content-type": ["a", "b"] } }, expect: ok },
    "a 204 with a length of 0": { reply: { status: 204, headers: { "content-length": "0" } } },
  },
};

function pairing(protocol, upstream) {
  const name = `${protocol} to ${upstream}`;
  const requests = {
    ...EVERY_PAIRING,
    ...(protocol === "http2" && FROM_HTTP2),
    ...(upstream === "http2" && TO_HTTP2),
    ...ONLY[name],
  };
  const delay = { match: { prefix: "/none-yet" } };
  return {
    name,
    upstreams: { backend: upstream, silent: { server: () => createServer((socket) => socket.resume()) } },
    routes: [
      route("silent", {}, delay),
      route(
        "backend",
        {},
        { match: { prefix: "/", headers: [{ name: ":path", string_match: { exact: "/none" }, invert_match: true }] } },
      ),
    ],
    requests: Object.fromEntries(Object.entries(requests).map(([title, request]) => [title, { protocol, ...request }])),
  };
}

export default [pairing("http1", "http2"), pairing("http2", "http1"), pairing("http2", "http2")] satisfies Cases;
