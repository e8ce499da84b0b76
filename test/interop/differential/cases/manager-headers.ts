import type { Cases } from "../scenario.ts";
import { extension, header, scenario, sent, status, why } from "./manager-pieces.ts";

const XFF = "envoy.extensions.http.original_ip_detection.xff.v3.XffConfig";
const CUSTOM = "envoy.extensions.http.original_ip_detection.custom_header.v3.CustomHeaderConfig";
const ID = "11111111-2222-9333-8444-555555555555";

const range = (address_prefix, prefix_len) => ({ address_prefix, prefix_len });
const inside = (...cidr_ranges) => ({ internal_address_config: { cidr_ranges } });
const detecting = (...extensions) => ({ original_ip_detection_extensions: extensions });
const from = (forwarded, client) => ({
  headers: { "x-forwarded-for": forwarded, "x-envoy-ip-tags": "a" },
  expect: status(200, { headers: { "x-client": client } }),
});

const claims = {
  "x-envoy-internal": "true",
  "x-envoy-external-address": "192.0.2.9",
  "x-envoy-decorator-operation": "a",
  "x-envoy-downstream-service-cluster": "a",
  "x-envoy-downstream-service-node": "a",
  "x-envoy-original-path": "/a",
  "x-envoy-original-host": "a",
  "x-envoy-original-url": "http://a/",
  "x-envoy-ip-tags": "a",
  "x-envoy-other": "a",
  "x-forwarded-proto": "https",
  "x-forwarded-port": "1",
  "x-forwarded-client-cert": "By=a",
  "x-secret": "a",
  "x-request-id": "given",
};
const controls = {
  "x-envoy-retry-on": "5xx",
  "x-envoy-retry-grpc-on": "internal",
  "x-envoy-max-retries": "2",
  "x-envoy-retriable-status-codes": "500",
  "x-envoy-retriable-header-names": "a",
  "x-envoy-upstream-alt-stat-name": "a",
  "x-envoy-upstream-rq-timeout-ms": "9000",
  "x-envoy-upstream-rq-per-try-timeout-ms": "8000",
  "x-envoy-upstream-rq-timeout-alt-response": "1",
  "x-envoy-upstream-stream-duration-ms": "7000",
  "x-envoy-expected-rq-timeout-ms": "6000",
  "x-envoy-hedge-on-per-try-timeout": "true",
  "x-envoy-force-trace": "1",
  "x-envoy-attempt-count": "7",
  "x-envoy-is-timeout-retry": "true",
};
const common = {
  "a plain request": { expect: status(200) },
  "claims about the client": { headers: claims, expect: status(200) },
};
const outsider = { ...common, "router controls": { headers: controls, reply: { status: 500 }, expect: status(500) } };
const secret = { routeTable: { internal_only_headers: ["X-Secret"] } };
const referer = (value) => ({ headers: { referer: value }, expect: status(200) });

export default [
  scenario(
    "default headers",
    {},
    {
      ...outsider,
      "one hop": from("10.0.0.1", "10.0.0.1"),
      "two hops": from("192.0.2.1, 192.0.2.2", "192.0.2.2"),
      "an IPv6 hop": from("2001:DB8:0::1", "2001:db8::1"),
      "a hop with a port": from("192.0.2.1:80", "127.0.0.1"),
      "an empty last hop": { headers: { "x-forwarded-for": "192.0.2.1," } },
      "an empty id": { headers: { "x-request-id": "" }, expect: sent({ "x-request-id": "<uuid>" }) },
      "a referer": referer("https://a.test/b?c"),
      "a relative referer": referer("/b?c"),
      "a referer with a fragment": referer("https://a.test/#b"),
      "a referer with a user": referer("https://me@a.test/"),
      "a referer with a space": referer("a b"),
      "a referer of another scheme": referer("android-app://a.test/"),
      "two referers": referer(["http://a.test/", "http://b.test/"]),
      "the upstream's date and server": { reply: { headers: { date: "then", server: "origin" } }, expect: status(200) },
    },
    secret,
  ),
  scenario(
    "the scheme for an HTTP/2 upstream",
    {},
    {
      "from x-forwarded-proto": { headers: { "x-forwarded-proto": "https" }, expect: status(200) },
      "from an HTTP/2 client": { protocol: "http2", headers: { "x-forwarded-proto": "https" }, expect: status(200) },
    },
    { upstreams: { backend: "http2" } },
  ),
  scenario(
    "at the edge",
    { use_remote_address: true, append_x_forwarded_port: true },
    { ...outsider, "a forged hop": from("10.0.0.1", "127.0.0.1") },
    secret,
  ),
  scenario(
    "at the edge, from inside",
    { use_remote_address: true, ...inside(range("127.0.0.0", 8)) },
    {
      ...common,
      "a forced trace": {
        headers: { "x-envoy-force-trace": "1", "x-request-id": "given" },
        expect: status(200, { headers: { "x-request-id": "given" } }),
      },
      "a hop makes it external": from("127.0.0.1", "127.0.0.1"),
    },
    secret,
  ),
  scenario(
    "a Unix socket inside",
    { use_remote_address: true, internal_address_config: { unix_sockets: true } },
    common,
    { family: "unix" },
  ),
  scenario(
    "two trusted hops at the edge",
    { use_remote_address: true, xff_num_trusted_hops: 2, skip_xff_append: true, append_x_forwarded_port: true },
    {
      ...common,
      enough: from("192.0.2.1,192.0.2.2,192.0.2.3", "192.0.2.2"),
      "too few": from("192.0.2.1", "127.0.0.1"),
      "on two lines": from(["192.0.2.1", "192.0.2.2"], "192.0.2.1"),
    },
  ),
  scenario("behind a proxy", inside(range("10.0.0.0", 9), range("fd00::", 8)), {
    "an internal hop": { ...from("10.127.0.1", "10.127.0.1"), expect: sent({ "x-envoy-internal": "true" }) },
    "just outside the range": from("10.128.0.1", "10.128.0.1"),
    "an internal IPv6 hop": from("fd12::1", "fd12::1"),
    "two internal hops": from("10.0.0.1,10.0.0.2", "10.0.0.2"),
  }),
  scenario(
    "one trusted hop behind a proxy",
    { xff_num_trusted_hops: 1, ...inside(range("10.0.0.0", 8)) },
    {
      enough: from("10.0.0.1,192.0.2.2", "10.0.0.1"),
      "too few": from("10.0.0.1", "127.0.0.1"),
    },
  ),
  scenario("the xff extension", detecting(extension(XFF, { xff_num_trusted_hops: 1 })), {
    hops: from("192.0.2.1,192.0.2.2", "192.0.2.1"),
  }),
  scenario(
    "trusted ranges",
    detecting(
      extension(XFF, {
        skip_xff_append: false,
        xff_trusted_cidrs: { cidrs: [range("127.0.0.0", 8), range("10.0.0.0", 8)] },
      }),
    ),
    {
      "the first untrusted hop": from("192.0.2.1, 192.0.2.2, 10.0.0.1", "192.0.2.2"),
      "all trusted": from("10.0.0.1,10.0.0.2", "10.0.0.1"),
      "a bad hop": from("192.0.2.1,bad,10.0.0.2", "127.0.0.1"),
      "no hops": { expect: status(200) },
    },
  ),
  scenario(
    "a custom header, then xff",
    {
      ...inside(range("10.0.0.0", 8)),
      ...detecting(
        extension(CUSTOM, { header_name: "X-Real-IP", allow_extension_to_set_address_as_trusted: true }),
        extension(XFF, {}),
      ),
    },
    {
      present: { headers: { "x-real-ip": "10.0.0.1" }, expect: sent({ "x-envoy-internal": "true" }) },
      absent: from("192.0.2.1", "192.0.2.1"),
    },
  ),
  scenario(
    "a required custom header",
    detecting(extension(CUSTOM, { header_name: "x-real-ip", reject_with_status: { code: "Unauthorized" } })),
    {
      absent: { expect: status(401) },
      "not an address": { headers: { "x-real-ip": "a" }, expect: status(401) },
      present: { headers: { "x-real-ip": "192.0.2.1" }, expect: why(200, "- via_upstream") },
    },
  ),
  scenario(
    "early mutation",
    {
      early_header_mutation_extensions: [
        extension("envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation", {
          mutations: [{ append: header("x-forwarded-for", "%REQ(x-from)%") }, { remove: "x-from" }],
        }),
      ],
    },
    {
      "comes before the client is found": {
        headers: { "x-from": "192.0.2.1" },
        expect: status(200, { headers: { "x-client": "192.0.2.1" } }),
      },
    },
  ),
  scenario(
    "via and user agent",
    { via: "1.1 edge", add_user_agent: true, server_name: "mine", server_header_transformation: "APPEND_IF_ABSENT" },
    {
      added: { expect: sent({ via: "1.1 edge", "user-agent": "fleet" }) },
      appended: {
        headers: { via: "1.0 a", "user-agent": "b" },
        reply: { headers: { via: "1.0 c", server: "origin" } },
        expect: status(200),
      },
      "a local reply": { path: "/#", expect: status(400) },
    },
    { bootstrap: { node: { id: "one", cluster: "fleet" } } },
  ),
  scenario(
    "passing through",
    {
      server_header_transformation: "PASS_THROUGH",
      generate_request_id: false,
      forward_client_cert_details: "ALWAYS_FORWARD_ONLY",
      always_set_request_id_in_response: true,
    },
    common,
  ),
  scenario(
    "an overwritten scheme",
    { scheme_header_transformation: { scheme_to_overwrite: "https" }, forward_client_cert_details: "FORWARD_ONLY" },
    common,
    { upstreams: { backend: "http2" } },
  ),
  scenario("the upstream's scheme", { scheme_header_transformation: { match_upstream: true } }, common, {
    upstreams: { backend: "http2" },
  }),
  scenario(
    "preserved ids",
    { use_remote_address: true, preserve_external_request_id: true, always_set_request_id_in_response: true },
    {
      ...common,
      "a trace reason is cleared": {
        headers: { "x-request-id": ID, "x-cleared": ID.replace("-9", "-4") },
        expect: status(200),
      },
    },
  ),
  scenario(
    "ids with no trace reason",
    {
      use_remote_address: true,
      preserve_external_request_id: true,
      request_id_extension: {
        typed_config: extension("envoy.extensions.request_id.uuid.v3.UuidRequestIdConfig", { pack_trace_reason: false })
          .typed_config,
      },
    },
    { "stay whole": { headers: { "x-request-id": ID }, expect: sent({ "x-request-id": ID }) } },
  ),
  {
    name: "detection with use_remote_address",
    verdict: "reject",
    manager: { use_remote_address: true, ...detecting(extension(XFF, {})) },
  },
  {
    name: "detection with trusted hops",
    verdict: "reject",
    manager: { xff_num_trusted_hops: 1, ...detecting(extension(XFF, {})) },
  },
  {
    name: "hops with trusted ranges",
    verdict: "reject",
    manager: detecting(
      extension(XFF, { xff_num_trusted_hops: 1, xff_trusted_cidrs: { cidrs: [range("10.0.0.0", 8)] } }),
    ),
  },
  { name: "a range that is no address", verdict: "reject", manager: inside(range("ten", 8)) },
] satisfies Cases;
