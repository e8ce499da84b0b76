import { route } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { scenario, sent, status, upstreamSaw, why } from "./manager-pieces.ts";

const paths = (pairs) =>
  Object.fromEntries(
    pairs.map(([path, result = path]) => [
      path,
      { path, expect: typeof result === "number" ? status(result) : upstreamSaw({ path: result }) },
    ]),
  );
const hosts = (pairs) =>
  Object.fromEntries(
    pairs.map(([host, result = host]) => [host, { headers: { host }, expect: sent({ host: result }) }]),
  );
const raw = (line) => `${line} HTTP/1.1\r\nhost: a\r\n\r\n`;
const everyEscape = Array.from({ length: 255 }, (_, byte) => `%${(byte + 1).toString(16).padStart(2, "0")}`).join("");
const grpc = { protocol: "http2", method: "POST", headers: { "content-type": "application/grpc" } } as const;

export default [
  scenario(
    "paths by default",
    {},
    {
      ...paths([["/a/../b"], ["//a//b"], ["/a%2Fb"], ["/a#b", 400], ["/a?b#c", 400]]),
      ...hosts([["a.test.:80"]]),
      "an asterisk": { method: "OPTIONS", path: "*", expect: why(404, "- absolute_path_rejected") },
      "an asterisk over HTTP/2": { protocol: "http2", method: "OPTIONS", path: "*", expect: status(404) },
    },
  ),
  scenario(
    "normalize_path",
    { normalize_path: true },
    {
      ...paths([
        ["/a/../b", "/b"],
        ["/a/./b", "/a/b"],
        ["/../../a", "/a"],
        ["/a/b/..", "/a/"],
        ["/a/.", "/a/"],
        ["/a/%2e%2E/b", "/b"],
        ["/a/.%2e", "/"],
        ["/a//../b", "/a/b"],
        ["/a/..b/.c/..."],
        ["/a/..;/b", "/b"],
        ["/a/..;x=1/b", "/b"],
        ["/a/.;x/b", "/a/b"],
        ["/a/b/..;x", "/a/"],
        ["/a/..%3b/b"],
        ["/a/b;x/c"],
        ["/%2%65/%%32e", "/%252e/%252e"],
        ["/a\\..\\b", "/b"],
        ["/a/../b?c=/../%41", "/b?c=/../%41"],
        ["/%41%7e%2f%2F", "/A~%2f%2F"],
        ["/a%"],
        ["/a%zz%4"],
        ["/%252e%252e/a"],
        ["//a"],
      ]),
      "escaped dots with a parameter": {
        path: "/a/%2e%2e;/b",
        expect: upstreamSaw({ path: "/a/..;/b" }),
        differs: { id: "escaped-dot-parameters", nuncio: { "upstreams.backend.0.path": "/b" } },
      },
      "an escaped NUL": { path: "/a%00b" },
      "escapes that make an escape": { path: "/%%32%65%%32%65/a" },
      "every escape": { path: `/${everyEscape}`, expect: status(200) },
      punctuation: { raw: raw("GET /!\"$&'()*+,-:;<=>@[]^_`{|}~") },
      "bytes above ASCII": { protocol: "http2", path: "/\u00c3\u00a9" },
    },
  ),
  scenario("stream errors", { stream_error_on_invalid_http_message: true }, paths([["/a#b", 400]])),
  scenario(
    "merge_slashes",
    { merge_slashes: true },
    paths([
      ["//a///b//", "/a/b/"],
      ["/a//b?c=//d", "/a/b?c=//d"],
      ["///", "//"],
    ]),
  ),
  scenario(
    "escaped slashes refused",
    { path_with_escaped_slashes_action: "REJECT_REQUEST" },
    {
      ...paths([["/a%2fb", 400], ["/a%5Cb", 400], ["/a?b=%2f"]]),
      gRPC: { ...grpc, path: "/a%2fb", expect: status(200, { headers: { "grpc-status": "13" } }) },
    },
  ),
  scenario(
    "escaped slashes forwarded",
    { path_with_escaped_slashes_action: "UNESCAPE_AND_FORWARD" },
    paths([["/a%2fb%5c?%2f", "/a/b\\?%2f"]]),
  ),
  scenario(
    "escaped slashes redirected",
    { path_with_escaped_slashes_action: "UNESCAPE_AND_REDIRECT", normalize_path: true, merge_slashes: true },
    {
      "a redirect": { path: "/a%2f..%2F%2fb?c", expect: status(307, { headers: { location: "/b?c" } }) },
      gRPC: { ...grpc, path: "/a%2fb", expect: status(200) },
      ...paths([["/a//b/../c", "/a/c"]]),
    },
  ),
  scenario(
    "routing on the normal path",
    { normalize_path: true, merge_slashes: true },
    paths([["/public/..//admin", 403]]),
    {
      routes: [{ match: { prefix: "/admin" }, direct_response: { status: 403 } }, route("backend")],
    },
  ),
  scenario(
    "strip_any_host_port",
    { strip_any_host_port: true },
    hosts([["a.test:81", "a.test"], ["[::1]:81", "[::1]"], ["[::1]"], ["a.test:"], ["a.test.:81", "a.test."]]),
  ),
  scenario("strip_matching_host_port", { strip_matching_host_port: true }, hosts([["a.test:81"]])),
  scenario(
    "strip_trailing_host_dot",
    { strip_trailing_host_dot: true },
    hosts([
      ["a.test.", "a.test"],
      ["a.test.:81", "a.test:81"],
      ["a.test..", "a.test."],
    ]),
  ),
  {
    name: "both ways of stripping the port",
    verdict: "reject",
    manager: { strip_any_host_port: true, strip_matching_host_port: true },
  },
] satisfies Cases;
