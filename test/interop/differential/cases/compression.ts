import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { brotliCompressSync, brotliDecompressSync, gunzipSync, gzipSync } from "node:zlib";
import {
  compressor,
  compressorLibrary,
  compressorOverride,
  decompressor,
  decompressorLibrary,
} from "../../../filters/compression-config.ts";
import { route, router } from "../../../support/config.ts";
import { sendHttp1, sendHttp2 } from "../clients.ts";
import type { Cases } from "../scenario.ts";
import { overriding } from "./filter-pieces.ts";

const TEXT = "Some text that is long enough to be worth compressing. ".repeat(4);
const DECODERS = { gzip: gunzipSync, br: brotliDecompressSync };
const decode = (bytes, encoding) => (DECODERS[encoding]?.(bytes) ?? bytes).toString();

/** Two zlib builds give different bytes, so the body is compared decoded. */
function fetching(acceptEncoding, encoding, { headers, reply, ...request } = {}) {
  const send = request.protocol === "http2" ? sendHttp2 : sendHttp1;
  return {
    reply: { body: TEXT, headers: { "content-type": "text/plain", ...headers }, ...reply },
    async run({ address }) {
      const accepts = acceptEncoding === undefined ? {} : { "accept-encoding": acceptEncoding };
      const { response } = await send(address, { ...request, headers: accepts });
      const used = response.headers["content-encoding"] ?? "none";
      return { ...response, used, body: decode(Buffer.from(response.body, "latin1"), used) };
    },
    expect: { result: { used: encoding, complete: true } },
  };
}

const decodingServer = (record) =>
  createServer(async (request, response) => {
    record({ headers: request.headers, body: decode(await buffer(request), request.headers["content-encoding"]) });
    response.end("ok");
  });

const upload = (headers, body = TEXT) => ({ method: "POST", headers, body, expect: { response: { status: 200 } } });
const zipped = (headers) => ({ headers: { "content-encoding": "gzip", ...headers }, body: gzipSync(TEXT) });
const responses = (fields) => ({ response_direction_config: fields });
const OFF = { enabled: { default_value: false, runtime_key: "unset" } };
const BOMB = gzipSync(Buffer.alloc(1 << 20, "a"));

const refusal = (status, body) => ({
  id: "undecodable-body",
  nuncio: { result: { status, body } },
});

const statusOf =
  (request) =>
  async ({ address }) => {
    const { response } = await sendHttp2(address, request);
    return { status: response.status, body: response.body };
  };

export default [
  {
    name: "compressor",
    upstreams: { backend: "http2" },
    filters: [compressor("gzip", responses({ uncompressible_response_codes: [206] })), router()],
    routes: [
      overriding("/off", { gzip: compressorOverride({ disabled: true }) }),
      overriding("/strip", {
        gzip: compressorOverride({ overrides: responses({ remove_accept_encoding_header: true }) }),
      }),
      overriding("/br", { gzip: compressorOverride({ overrides: { compressor_library: compressorLibrary("br") } }) }),
      route("backend"),
    ],
    requests: {
      gzip: fetching("gzip", "gzip"),
      "pieces and trailers": fetching("gzip", "gzip", {
        protocol: "http2",
        reply: { body: ["a", "b"], trailers: { "x-sum": "1" } },
      }),
      "no accept-encoding": fetching(undefined, "none"),
      "another encoding": fetching("deflate", "none"),
      "upper case": fetching("GZIP", "none"),
      wildcard: fetching("*", "gzip"),
      "refused, with a wildcard": fetching("gzip;q=0, *", "none"),
      "identity preferred": fetching("gzip;q=0.5, identity", "none"),
      "a bad weight": fetching("gzip;q=x", "none"),
      "spaces in a weight": fetching("identity;q=0.1, gzip ; Q = 0.2", "gzip"),
      short: fetching("gzip", "none", { reply: { body: "short", headers: { "content-length": "5" } } }),
      "no content type": fetching("gzip", "gzip", { reply: { headers: {} } }),
      "a type with parameters": fetching("gzip", "gzip", { headers: { "content-type": "Text/HTML; charset=utf-8" } }),
      "an image": fetching("gzip", "none", { headers: { "content-type": "image/png" } }),
      "gRPC-Web": fetching("gzip", "gzip", { headers: { "content-type": "application/grpc-web+proto" } }),
      "no-transform": fetching("gzip", "none", { headers: { "cache-control": "private, No-Transform" } }),
      "already encoded": fetching("gzip", "other", { headers: { "content-encoding": "other" } }),
      "a strong etag": fetching("gzip", "gzip", { headers: { etag: '"abc"', vary: "Origin" } }),
      "a weak etag": fetching("gzip", "gzip", { headers: { etag: 'W/"abc"', vary: "Origin, Accept-Encoding" } }),
      "a lower-case vary": fetching("gzip", "gzip", { headers: { vary: "accept-encoding" } }),
      "an excluded status": fetching("gzip", "none", { reply: { status: 206 } }),
      HEAD: fetching("gzip", "none", { method: "HEAD" }),
      "disabled on the route": fetching("gzip", "none", { path: "/off" }),
      "accept-encoding removed on the route": fetching("gzip", "gzip", { path: "/strip" }),
      "the route's library": fetching("gzip, br", "br", { path: "/br" }),
      "not the route's library": fetching("gzip", "none", { path: "/br" }),
    },
  },
  {
    name: "several compressors",
    filters: [
      compressor("gzip", { disable_on_etag_header: true, content_length: 10, content_type: ["text/plain", "a/b"] }),
      compressor("br", {
        choose_first: true,
        ...responses({ weaken_etag_on_compress: true, disable_on_etag_header: true }),
      }),
      router(),
    ],
    routes: [overriding("/no-br", { br: compressorOverride({ disabled: true }) }), route("backend")],
    requests: {
      "choose_first breaks a tie": fetching("gzip, br", "br"),
      "weight beats choose_first": fetching("gzip, br;q=0.9", "gzip"),
      wildcard: fetching("*", "gzip"),
      "wildcard without one": fetching("gzip;q=0, *", "br"),
      "a type that one takes": fetching("br, gzip", "gzip", { headers: { "content-type": "a/b" } }),
      "an etag is weakened": fetching("br", "br", { headers: { etag: '"abc"' } }),
      "an etag disables": fetching("gzip", "none", { headers: { etag: '"abc"' } }),
      "the chosen one is disabled": fetching("gzip, br", "none", { path: "/no-br" }),
    },
  },
  {
    name: "compression status",
    filters: [
      compressor(
        "gzip",
        responses({
          status_header_enabled: true,
          disable_on_etag_header: true,
          uncompressible_response_codes: [206],
          common_config: { content_type: ["a/b"], content_type_matcher: [{ prefix: "text/" }] },
        }),
      ),
      router(),
    ],
    requests: {
      compressed: fetching("gzip", "gzip"),
      "of unknown length": fetching("gzip", "gzip", { reply: { body: ["a", "b"] } }),
      "matchers replace the list": fetching("gzip", "none", { headers: { "content-type": "a/b" } }),
      short: fetching("gzip", "none", { reply: { body: "short" } }),
      "short and not accepted": fetching("br", "none", { reply: { body: "short" } }),
      "another type": fetching("gzip", "none", { headers: { "content-type": "application/json" } }),
      etag: fetching("gzip", "none", { headers: { etag: '"abc"' } }),
      "short, with no-transform": fetching("gzip", "none", {
        reply: { body: "short", headers: { "cache-control": "no-transform" } },
      }),
      "short, and no body": fetching("gzip", "none", { method: "HEAD", reply: { body: "short" } }),
      "no accept-encoding": fetching(undefined, "none", { headers: { etag: '"abc"' } }),
      status: fetching("gzip", "none", { reply: { status: 206 } }),
      "not accepted": fetching("br", "none"),
      "no-transform": fetching("gzip", "none", { headers: { "cache-control": "no-transform" } }),
      HEAD: fetching("gzip", "none", { method: "HEAD" }),
    },
  },
  {
    name: "compressed requests",
    upstreams: { backend: { server: decodingServer } },
    filters: [compressor("br", { request_direction_config: {}, ...responses({ common_config: OFF }) }), router()],
    routes: [overriding("/on", { br: compressorOverride({ overrides: responses({}) }) }), route("backend")],
    requests: {
      text: {
        ...upload({ "content-type": "text/plain" }),
        expect: { upstreams: { backend: [{ headers: { "content-encoding": "br" }, body: TEXT }] } },
      },
      short: upload({}, "short"),
      pieces: upload({}, ["a", "b"]),
      "an image": upload({ "content-type": "image/png" }),
      "already encoded": upload({ "content-encoding": "other" }),
      "responses switched on by the route": { path: "/on" },
    },
  },
  {
    name: "decompressor",
    upstreams: { backend: "http2" },
    filters: [
      decompressor("gzip"),
      decompressor("br", {
        // Envoy names all byte-count trailers after the first library that it uses.
        decompressor_library: { ...decompressorLibrary("br"), name: "gzip" },
        request_direction_config: {
          advertise_accept_encoding: false,
          common_config: { ignore_no_transform_header: true },
        },
        ...responses({ common_config: OFF }),
      }),
      router(),
    ],
    requests: {
      "a request": { method: "POST", ...zipped(), expect: { upstreams: { backend: [{ body: TEXT }] } } },
      "a request with trailers": { protocol: "http2", method: "POST", ...zipped(), trailers: { "x-sum": "1" } },
      "brotli, despite no-transform": upload(
        { "content-encoding": "BR", "cache-control": "no-transform" },
        brotliCompressSync(TEXT),
      ),
      "no-transform": { method: "POST", ...zipped({ "cache-control": "no-transform" }) },
      "first of several encodings": { method: "POST", ...zipped({ "content-encoding": "gzip, a, b" }) },
      "last of several encodings": { method: "POST", ...zipped({ "content-encoding": "a, gzip" }) },
      "accept-encoding is extended": { headers: { "accept-encoding": "gzip;q=0.1, br, deflate" } },
      "a response": { reply: zipped(), expect: { response: { body: TEXT } } },
      "a response over HTTP/2": { protocol: "http2", reply: { ...zipped(), trailers: { "x-sum": "1" } } },
      "a direction that is off": { reply: { headers: { "content-encoding": "br" }, body: brotliCompressSync(TEXT) } },
    },
  },
  {
    name: "undecodable requests",
    upstreams: {
      backend: {
        server: () => createServer((request, response) => request.resume().on("end", () => response.end("ok"))),
      },
    },
    filters: [decompressor("gzip"), router()],
    requests: {
      "not gzip": { run: statusOf({ method: "POST", ...zipped(), body: TEXT }), differs: refusal(400, "Bad Request") },
      "over the ratio": {
        run: statusOf({ method: "POST", ...zipped(), body: BOMB }),
        differs: refusal(413, "Payload Too Large"),
      },
    },
  },
  {
    name: "a compressor with no library",
    verdict: "reject",
    filters: [compressor("gzip", { compressor_library: undefined }), router()],
  },
  {
    name: "a window that is too small",
    verdict: "reject",
    filters: [compressor("gzip", { compressor_library: compressorLibrary("gzip", { window_bits: 8 }) }), router()],
  },
] satisfies Cases;
