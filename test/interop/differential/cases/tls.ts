import { createSecureServer } from "node:http2";
import {
  downstreamTls,
  inline,
  makeAuthority,
  sanMatcher,
  tlsCertificate,
  trusting,
  upstreamTls,
} from "../../../support/certificates.ts";
import { listener, protocolOptions, route, routeTable } from "../../../support/config.ts";
import { send } from "../../../support/http.ts";
import { sendTls } from "../../../support/tls-client.ts";
import type { Cases } from "../scenario.ts";

const CALLER = "spiffe://mesh.test/caller";
const ca = await makeAuthority("root");
const middle = await makeAuthority("middle", ca);
const server = await ca.issue("server", {
  dns: ["backend.test"],
  uri: ["spiffe://mesh.test/a", "spiffe://mesh.test/b"],
});
const caller = await middle.issue([{ O: ["Shop, Inc"] }, { CN: ["café"] }], {
  uri: [CALLER],
  dns: ["a.test", "b.test"],
  email: ["a@a.test"],
  ip: ["::1"],
});
const bare = await ca.issue("bare");
const revoked = await ca.issue("revoked");
const expired = await ca.issue("expired", { uri: [CALLER], expired: true });
const forged = await (await makeAuthority("other")).issue("forged", { uri: [CALLER] });
const odd = await ca.issue("odd", { uri: ["a:b;URI=c"] });
const byName = await Promise.all([
  ca.issue("rsa", { dns: ["shop.test"], rsa: true }),
  ca.issue("ecdsa", { dns: ["shop.test"] }),
  ca.issue("wild", { dns: ["*.shop.test"] }),
  ca.issue("common.test"),
]);

const as = ({ cert, key }) => ({ cert, key });
const CHAIN = { cert: caller.cert + middle.cert, key: caller.key };
const XFCC = { headers: { "x-forwarded-client-cert": "given" } };

const call = (status, options, request) => ({
  async run({ address }) {
    const { status, handshake } = await sendTls({ ...address, ...options }, request);
    return { status, handshake };
  },
  expect: { result: { status } },
});

function secure(name, { common, fields, manager, routes = [route("backend")], virtualHost, ...rest }, requests) {
  const [chain] = listener({ routes: routeTable("routes", routes, virtualHost), manager }).filter_chains;
  const tls = downstreamTls({ tls_certificates: [tlsCertificate(server)], ...common }, fields);
  return {
    name: `tls: ${name}`,
    listener: { filter_chains: [{ ...chain, ...tls }] },
    ...(requests && { requests }),
    ...rest,
  };
}

const OPERATORS = [
  "REQUESTED_SERVER_NAME",
  ...["TLS_VERSION", "TLS_CIPHER", "LOCAL_SUBJECT", "LOCAL_URI_SAN", "LOCAL_DNS_SAN"].map(
    (each) => `DOWNSTREAM_${each}`,
  ),
  ..."SUBJECT ISSUER SERIAL FINGERPRINT_256 FINGERPRINT_1 CERT CERT_V_START CERT_V_END URI_SAN DNS_SAN EMAIL_SAN IP_SAN"
    .split(" ")
    .map((each) => `DOWNSTREAM_PEER_${each}`),
];

const clientCertHeader = (forward_client_cert_details, more) =>
  secure(
    `x-forwarded-client-cert, ${forward_client_cert_details}`,
    {
      common: { validation_context: trusting(ca) },
      manager: {
        forward_client_cert_details,
        set_current_client_cert_details: { subject: true, issuer: true, cert: true, chain: true, dns: true, uri: true },
      },
    },
    {
      "a chain": call(200, CHAIN, XFCC),
      "no names": call(200, as(bare)),
      "no certificate": call(200, {}, XFCC),
      ...more,
    },
  );

const tlsBackend = (cluster) => ({
  backend: {
    cluster,
    server: (record) =>
      createSecureServer({ ...as(server), allowHTTP1: true }, ({ socket, scheme }, response) => {
        record([socket.servername, socket.alpnProtocol, scheme]);
        response.end("ok");
      }),
  },
});
const verified = (fields) => upstreamTls({ validation_context: trusting(ca) }, fields);
const to = (host, status, path = "/") => ({ path, headers: { host }, expect: { response: { status } } });
const refusedName = (host) => ({
  run: async ({ address }) => (await send(address.port, { headers: { host } })).status,
  expect: { result: 503 },
});
const answer = (status, tls_context) => ({ match: { prefix: "/", tls_context }, direct_response: { status } });

export default [
  secure(
    "handshakes",
    { common: { alpn_protocols: ["h2", "http/1.1"], tls_certificates: [server, ...byName].map(tlsCertificate) } },
    {
      "no ALPN and no name": call(200),
      "ALPN in common": call(200, { ALPNProtocols: ["other", "http/1.1"] }),
      "no ALPN in common": call(200, { ALPNProtocols: ["other"] }),
      "a name with two keys": call(200, { servername: "shop.test" }),
      "the same over TLS 1.2": call(200, { servername: "shop.test", maxVersion: "TLSv1.2" }),
      "a client with only RSA": call(200, { servername: "shop.test", sigalgs: "rsa_pss_rsae_sha256" }),
      "a wildcard": call(200, { servername: "a.shop.test" }),
      "a common name": call(200, { servername: "common.test" }),
      "an unknown name": call(200, { servername: "a.b.shop.test" }),
    },
  ),
  secure(
    "the scheme at the edge",
    { manager: { use_remote_address: true }, upstreams: { backend: "http2" } },
    {
      "a claim of http": call(200, {}, { headers: { "x-forwarded-proto": "http" } }),
      "an https URL": call(200, {}, { path: "https://example.test/" }),
      "an http URL": call(200, {}, { path: "http://example.test/" }),
    },
  ),
  secure(
    "the scheme behind the edge",
    { upstreams: { backend: "http2" } },
    {
      "no claim": call(200),
      "a claim of http": call(200, {}, { headers: { "x-forwarded-proto": "http" } }),
    },
  ),
  secure(
    "a name demands a certificate",
    { common: { validation_context: trusting(ca, sanMatcher("URI", { exact: CALLER })) } },
    {
      "the right one": call(200, CHAIN),
      "a wrong name": call("refused", as(bare)),
      expired: call("refused", as(expired)),
      "an unknown CA": call("refused", as(forged)),
      none: call("refused"),
    },
  ),
  secure(
    "a required certificate and a CRL",
    {
      common: { validation_context: trusting(ca, { crl: inline(await ca.revoke(revoked)) }) },
      fields: { require_client_certificate: true },
    },
    { good: call(200, as(bare)), revoked: call("refused", as(revoked)), none: call("refused") },
  ),
  secure(
    "a pin alone",
    { common: { validation_context: { verify_certificate_spki: [forged.spki] } } },
    {
      pinned: call(200, as(forged)),
      another: call("refused", as(bare)),
      none: call("refused"),
    },
  ),
  secure(
    "routes by certificate",
    {
      common: { validation_context: trusting(ca, { trust_chain_verification: "ACCEPT_UNTRUSTED" }) },
      routes: [answer(200, { validated: true }), answer(403, { presented: true }), answer(401)],
    },
    { valid: call(200, as(bare)), untrusted: call(403, as(forged)), none: call(401) },
  ),
  secure(
    "format operators",
    {
      common: { validation_context: trusting(ca) },
      virtualHost: {
        request_headers_to_add: OPERATORS.map((name) => ({ header: { key: `x-${name}`, value: `%${name}%` } })),
      },
    },
    {
      "a certificate": call(200, { ...CHAIN, servername: "backend.test", ciphers: "TLS_AES_128_GCM_SHA256" }),
      none: call(200, { maxVersion: "TLSv1.2" }),
    },
  ),
  ...["SANITIZE", "FORWARD_ONLY", "ALWAYS_FORWARD_ONLY", "APPEND_FORWARD"].map((mode) => clientCertHeader(mode)),
  clientCertHeader("SANITIZE_SET", {
    "a name with separators": {
      ...call(200, as(odd)),
      differs: {
        id: "client-cert-quoting",
        nuncio({
          upstreams: {
            backend: [{ headers }],
          },
        }) {
          headers["x-forwarded-client-cert"] = headers["x-forwarded-client-cert"].replace("a:b;URI=c", '"$&"');
        },
      },
    },
  }),
  secure("no certificate", { common: { tls_certificates: [] }, verdict: "reject" }),
  {
    name: "tls: automatic names and protocol",
    routes: [
      route("backend", { host_rewrite_literal: "backend.test" }, { match: { prefix: "/rewritten" } }),
      route("backend"),
    ],
    manager: { scheme_header_transformation: { match_upstream: true } },
    upstreams: tlsBackend({
      ...verified({ sni: "fixed.test" }),
      ...protocolOptions({
        auto_config: {},
        upstream_http_protocol_options: { auto_sni: true, auto_san_validation: true },
      }),
    }),
    requests: {
      "a name with a port": to("backend.test:8443", 200),
      "a rewritten name": to("other.test", 200, "/rewritten"),
      "a wrong name": refusedName("other.test"),
    },
  },
  {
    name: "tls: a match with no criteria",
    upstreams: tlsBackend({
      transport_socket_matches: [
        { name: "labelled", match: { mode: "mutual" }, ...verified({ sni: "first.test" }) },
        { name: "any", match: {}, ...verified({ sni: "backend.test", auto_sni_san_validation: true }) },
      ],
    }),
    requests: { get: to("example.test", 200) },
  },
  {
    name: "tls: auto_config without TLS",
    verdict: "reject",
    upstreams: { backend: { cluster: protocolOptions({ auto_config: {} }) } },
  },
  {
    name: "tls: auto_sni_san_validation without a CA",
    verdict: "reject",
    upstreams: { backend: { cluster: upstreamTls({}, { auto_sni_san_validation: true }) } },
  },
] satisfies Cases;
