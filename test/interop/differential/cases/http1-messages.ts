import { protocolOptions } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";

const head = (line, ...fields) => `${[line, ...fields].join("\r\n")}\r\n\r\n`;
const get = (...fields) => head("GET / HTTP/1.1", "host: a", ...fields);
const post = (...fields) => head("POST / HTTP/1.1", "host: a", ...fields);
const CHUNKED = "transfer-encoding: chunked";
const many = (count, prefix = "x-") => Array.from({ length: count }, (_, i) => `${prefix}${i}: v`);
const refused = (status, raw) => ({ raw, expect: { responses: [{ status }], upstreams: { backend: [] } } });
const served = (raw, rest = {}) => ({ raw, expect: { responses: [{ status: 200 }] }, ...rest });
const answered = (raw, status, rest = {}) => ({ reply: { raw, ...rest }, expect: { response: { status } } });
const http1 = (options, rest = {}) =>
  protocolOptions({ explicit_http_config: { http_protocol_options: options }, ...rest });
const twice = (names) => Object.fromEntries(names.split(" ").map((name) => [name, ["1", "2"]]));
const trailers = {
  method: "POST",
  body: ["a"],
  trailers: { "x-sum": "1" },
  reply: { body: ["b"], trailers: { "x-end": "2" } },
};
const badRequest = (id) => ({
  id,
  nuncio: {
    closed: true,
    "upstreams.backend": [],
    "responses.0.status": 400,
    "responses.0.reason": "Bad Request",
    "responses.0.body": "Bad Request",
    "responses.0.headers.connection": "close",
    "responses.0.headers.content-length": "11",
    "responses.0.headers.content-type": "text/plain",
    "responses.0.headers.x-envoy-upstream-service-time": undefined,
  },
});
const PROPER = { header_key_format: { proper_case_words: {} } };

export default [
  {
    name: "HTTP/1.1 requests",
    requests: {
      "a length and chunks": refused(400, `${post("content-length: 5", CHUNKED)}0\r\n\r\n`),
      "chunks and a length": refused(400, `${post(CHUNKED, "content-length: 5")}0\r\n\r\n`),
      "two lengths that differ": refused(400, `${post("content-length: 1", "content-length: 2")}ab`),
      "two equal lengths": { raw: `${post("content-length: 1", "content-length: 1")}a` },
      "a list of lengths": refused(400, `${post("content-length: 1, 1")}a`),
      "a signed length": refused(400, `${post("content-length: +1")}a`),
      "a negative length": refused(400, post("content-length: -1")),
      "a hexadecimal length": refused(400, `${post("content-length: 0x1")}a`),
      "a space before the colon": refused(400, `${post("content-length : 1")}a`),
      "a gzip coding": refused(501, post("transfer-encoding: gzip")),
      "gzip, then chunks": refused(501, `${post("transfer-encoding: gzip, chunked")}0\r\n\r\n`),
      "an identity coding": refused(501, post("transfer-encoding: identity")),
      "chunked twice": { raw: `${post(CHUNKED, CHUNKED)}0\r\n\r\n` },
      "a bad chunk size": refused(400, `${post(CHUNKED)}zz\r\na\r\n0\r\n\r\n`),
      "a chunk extension": served(`${post(CHUNKED)}1;a=b\r\na\r\n0\r\n\r\n`),
      "an empty chunked body": served(`${post("Transfer-Encoding: Chunked")}0\r\n\r\n`),
      "a POST with no length": served(post()),
      "a GET with a zero length": served(get("content-length: 0")),
      "a GET with a body": served(`${get("content-length: 2")}hi`),
      "a DELETE": served(head("DELETE / HTTP/1.1", "host: a")),
      "an OPTIONS": served(head("OPTIONS / HTTP/1.1", "host: a")),
      "OPTIONS *": { raw: head("OPTIONS * HTTP/1.1", "host: a") },
      "an unknown method": refused(400, head("BREW / HTTP/1.1", "host: a")),
      "a lower-case method": refused(400, head("get / HTTP/1.1", "host: a")),
      "no HTTP at all": refused(400, "hello there you\r\n\r\n"),
      "no host": refused(400, head("GET / HTTP/1.1")),
      "two hosts": { raw: get("host: b"), differs: badRequest("two-hosts") },
      "a null byte in a value": refused(400, get("x-a: a\0b")),
      "a bracket in a name": refused(400, get("x[a]: b")),
      "a folded line": { raw: get("x-a: a", " b"), differs: badRequest("folded-header") },
      "bytes above ASCII, and padding": served(get("x-a: \t caf\xc3\xa0 \t", "x-empty:")),
      "a blank line first": served(`\r\n${get()}`),
      "HTTP/1.0": refused(426, head("GET / HTTP/1.0", "host: a")),
      "an absolute URL": served(head("GET http://b:81/p?q HTTP/1.1", "host: a")),
      "an absolute URL with no path": served(head("GET http://b HTTP/1.1", "host: a")),
      "an absolute URL with only a query": refused(404, head("GET http://b?q HTTP/1.1", "host: a")),
      "an https URL": served(head("GET https://b/ HTTP/1.1", "host: a")),
      "an ftp URL": refused(400, head("GET ftp://b/ HTTP/1.1", "host: a")),
      "a relative target": refused(400, head("GET p HTTP/1.1", "host: a")),
      "connection: close": served(get("connection: close")),
      "proxy-connection: close": served(get("proxy-connection: close")),
      "hop-by-hop headers": served(
        get("connection: keep-alive", "keep-alive: timeout=5", "proxy-connection: keep-alive"),
      ),
      "a nominated header": served(get("connection: X-A, keep-alive", "x-a: 1", "x-b: 2")),
      "a nominated x-forwarded-for": refused(400, get("connection: x-forwarded-for")),
      "nine nominations": served(get("connection: a,b,c,d,e,f,g,h,i")),
      "ten nominations": refused(400, get("connection: a,b,c,d,e,f,g,h,i,j")),
      "a nominated length": served(`${post("connection: content-length", "content-length: 2")}hi`),
      "te with trailers": served(get("te: gzip, trailers")),
      "te without trailers": served(get("te: gzip")),
      "a nominated te": served(get("connection: te", "te: trailers, deflate")),
      "upgrade without connection": served(get("upgrade: websocket")),
      "an h2c offer with a body": served(
        `${post("connection: Upgrade, HTTP2-Settings", "upgrade: h2c", "http2-settings: AA", "content-length: 2")}hi`,
      ),
      "repeated headers": {
        headers: twice(
          "accept accept-encoding accept-language authorization authentication cache-control cdn-loop content-encoding content-type cookie if-match if-none-match if-range if-modified-since if-unmodified-since origin pragma range referer user-agent via x-forwarded-for x-forwarded-host x-forwarded-port x-client-trace-id x-ot-span-context grpc-accept-encoding access-control-request-method access-control-request-headers proxy-authorization proxy-status",
        ),
      },
      "100 headers": served(get(...many(99))),
      "101 headers": refused(431, get(...many(100))),
      "59 kB of headers": served(get(`x-a: ${"a".repeat(59 * 1024)}`)),
      "61 kB of headers": refused(431, get(`x-a: ${"a".repeat(61 * 1024)}`)),
      "a 61 kB path": refused(431, head(`GET /${"a".repeat(61 * 1024)} HTTP/1.1`, "host: a")),
      "expect: 100-continue": served(`${post("expect: 100-Continue", "content-length: 2")}hi`),
      "another expectation": served(get("expect: more")),
      "three pipelined requests": {
        raw: `${get("x-n: 1")}${post("content-length: 2")}hi${get("x-n: 3")}`,
        responses: 3,
        reply: [{ delayMs: 30, body: "1" }, { body: "2" }, { body: "3" }],
      },
      "a fault after a pipelined request": { raw: `${get()}nonsense here now\r\n\r\n`, responses: 2 },
      "a request after a close": served(get("connection: close") + get()),
      "trailers are dropped": trailers,
      "a response before the body": {
        raw: post("content-length: 5"),
        reply: { early: true },
        expect: { closed: true },
      },
    },
  },
  {
    name: "HTTP/1.1 responses",
    requests: {
      "a HEAD with a length": { method: "HEAD" },
      "a HEAD with chunks": { method: "HEAD", reply: { body: ["a"] } },
      "a HEAD with neither": { method: "HEAD", reply: { raw: head("HTTP/1.1 200 OK") } },
      "a 204": { reply: { status: 204 } },
      "a 204 with a zero length": answered(head("HTTP/1.1 204 No Content", "content-length: 0"), 204),
      "a 204 with a length": { reply: { raw: head("HTTP/1.1 204 No Content", "content-length: 2") } },
      "a 304 with a length": answered(head("HTTP/1.1 304 Not Modified", "content-length: 9"), 304),
      "a 304 without": { reply: { status: 304 } },
      "a body until close": answered(`${head("HTTP/1.1 200 OK")}all`, 200, { cut: true }),
      "an HTTP/1.0 response": answered(`${head("HTTP/1.0 200 Fine", "content-length: 2")}ok`, 200, { cut: true }),
      "an unasked 100": { reply: { interim: 100 } },
      "a 103": { reply: { interim: 103 } },
      "an unasked 101": {
        reply: { raw: head("HTTP/1.1 101 Switching Protocols", "connection: upgrade", "upgrade: x"), cut: true },
        differs: {
          id: "unasked-101",
          nuncio: {
            "response.status": 502,
            "response.reason": "Bad Gateway",
            "response.body": "upstream connect error or disconnect/reset before headers. reset reason: protocol error",
            "response.headers.content-length": "87",
            "response.headers.content-type": "text/plain",
            "response.headers.x-envoy-upstream-service-time": undefined,
          },
        },
      },
      "no HTTP at all": answered("hello there you\r\n\r\n", 502),
      "a length and chunks": answered(`${head("HTTP/1.1 200 OK", "content-length: 5", CHUNKED)}0\r\n\r\n`, 502),
      "a gzip coding": answered(head("HTTP/1.1 200 OK", "transfer-encoding: gzip"), 502),
      "101 headers": answered(head("HTTP/1.1 200 OK", "content-length: 0", ...many(100)), 502),
      "79 kB of headers": answered(head("HTTP/1.1 200 OK", "content-length: 0", `x-a: ${"a".repeat(79 * 1024)}`), 200),
      "81 kB of headers": answered(head("HTTP/1.1 200 OK", "content-length: 0", `x-a: ${"a".repeat(81 * 1024)}`), 502),
      "a cut body": { reply: { body: ["a"], cut: true }, expect: { response: { complete: false } } },
      "hop-by-hop headers": {
        reply: {
          headers: {
            connection: "close, x-a",
            "x-a": "1",
            "keep-alive": "timeout=9",
            upgrade: "h2",
            "proxy-connection": "close",
          },
        },
      },
      "repeated headers": {
        reply: {
          headers: twice(
            "set-cookie vary etag age expires last-modified location cache-control content-type content-encoding via link www-authenticate access-control-allow-origin access-control-expose-headers proxy-status",
          ),
        },
      },
      "reason phrases": {
        raw: get().repeat(22),
        responses: 22,
        reply: [
          203, 207, 208, 226, 305, 308, 402, 413, 414, 416, 418, 421, 422, 424, 425, 428, 451, 506, 509, 510, 511, 599,
        ].map((status) => ({ status })),
      },
    },
  },
  {
    name: "HTTP/1.1 options",
    manager: {
      proxy_100_continue: true,
      max_request_headers_kb: 2,
      common_http_protocol_options: { max_headers_count: 10, headers_with_underscores_action: "DROP_HEADER" },
      http_protocol_options: {
        accept_http_10: true,
        default_host_for_http_10: "old",
        enable_trailers: true,
        allow_absolute_url: false,
      },
    },
    upstreams: {
      backend: {
        cluster: http1(
          { enable_trailers: true },
          { common_http_protocol_options: { max_headers_count: 5, max_response_headers_kb: 1 } },
        ),
      },
    },
    requests: {
      "HTTP/1.0 with no host": served(head("GET / HTTP/1.0")),
      "HTTP/1.0 with keep-alive": served(head("GET / HTTP/1.0", "host: a", "connection: keep-alive")),
      "HTTP/1.0 and a body of unknown length": served(head("GET / HTTP/1.0"), { reply: { body: ["a", "b"] } }),
      "HTTP/1.0 with keep-alive and a body of unknown length": served(
        head("GET / HTTP/1.0", "connection: keep-alive"),
        { reply: { body: ["a"] }, closes: true },
      ),
      "trailers pass": { ...trailers, expect: { response: { trailers: { "x-end": "2" } } } },
      "the upstream's 100": served(`${post("expect: 100-continue", "content-length: 2")}hi`, {
        reply: { interim: 100 },
      }),
      "a refused expectation": {
        raw: post("expect: 100-continue", "content-length: 2"),
        reply: { early: true, status: 417 },
      },
      "a 103": { reply: { interim: 103 } },
      "an absolute URL": refused(404, head("GET http://b/ HTTP/1.1", "host: a")),
      "an underscore": served(get("x_a: 1")),
      "11 headers": refused(431, get(...many(10))),
      "11 headers, with underscores": served(get(...many(10, "x_"))),
      "3 kB of headers": refused(431, get(`x-a: ${"a".repeat(3000)}`)),
      "6 response headers": answered(head("HTTP/1.1 200 OK", "content-length: 0", ...many(5)), 502),
      "2 kB of response headers": answered(
        head("HTTP/1.1 200 OK", "content-length: 0", `x-a: ${"a".repeat(2000)}`),
        502,
      ),
    },
  },
  {
    name: "HTTP/1.1 formats",
    manager: {
      stream_error_on_invalid_http_message: true,
      use_remote_address: true,
      skip_xff_append: true,
      common_http_protocol_options: { headers_with_underscores_action: "REJECT_REQUEST" },
      http_protocol_options: PROPER,
    },
    upstreams: { backend: { cluster: http1({ ...PROPER, send_fully_qualified_url: true }) } },
    requests: {
      "proper case": {
        method: "POST",
        body: ["a"],
        headers: { "x-a1b.c-DD": "1" },
        reply: { body: ["b"], headers: { etag: "1" } },
      },
      "an https URL at the edge": refused(403, head("GET https://b/ HTTP/1.1", "host: a")),
      "an underscore": refused(400, get("x_a: 1")),
      "no host": refused(400, head("GET / HTTP/1.1")),
      "HTTP/1.0": refused(426, head("GET / HTTP/1.0")),
    },
  },
  {
    name: "a response limit on a listener",
    verdict: "reject",
    manager: { common_http_protocol_options: { max_response_headers_kb: 1 } },
  },
  {
    name: "both versions in a cluster's older fields",
    verdict: "reject",
    upstreams: { backend: { cluster: { http_protocol_options: {}, http2_protocol_options: {} } } },
  },
  {
    name: "two limits on requests",
    verdict: "reject",
    upstreams: {
      backend: {
        cluster: {
          max_requests_per_connection: 1,
          ...http1({}, { common_http_protocol_options: { max_requests_per_connection: 1 } }),
        },
      },
    },
  },
] satisfies Cases;
