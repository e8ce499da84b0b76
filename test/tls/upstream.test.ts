import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { inline, makeAuthority, sanMatcher, tlsCertificate, trusting, upstreamTls } from "../support/certificates.ts";
import { cluster, startBackend, startTestProxy, staticBootstrap, typed, until } from "../support/proxy.ts";
import { ca, client, MUTUAL, otherCa, SPIFFE, seenBy, server, startTlsBackend, web } from "./rig.ts";

const expired = await ca.issue("expired", { expired: true });
const smuggler = await ca.issue("smuggler", { dns: [`evil.test, URI:${SPIFFE}, DNS:x`] });
const intermediate = await makeAuthority("intermediate", ca);
const distant = await intermediate.issue("distant");
const chain = { key: distant.key, cert: distant.cert + intermediate.cert };
const [revoking, sparing] = [await ca.revoke(server), await ca.revoke(client)];

const proxyTo = (port, fields) => startTestProxy(staticBootstrap([web], [cluster("backend", [port], fields)]));
const named = (type, matcher) => trusting(ca, sanMatcher(type, matcher));

test.each([
  ["anything, with no validation context", expired, undefined],
  ["a trusted CA", server, trusting(ca)],
  ["the second CA of a bundle", server, { trusted_ca: inline(otherCa.cert + ca.cert) }],
  ["a chain", chain, trusting(ca)],
  ["a trusted intermediate CA", distant, trusting(intermediate)],
  ["a SPIFFE URI", server, named("URI", { exact: SPIFFE })],
  ["a wildcard name", server, named("DNS", { exact: "a.wild.test" })],
  ["an IPv6 address", server, named("IP_ADDRESS", { exact: "::1" })],
  ["an untyped matcher", server, trusting(ca, { match_subject_alt_names: [{ prefix: "spiffe://mesh.test/" }] })],
  ["a certificate that a CRL spares", server, trusting(ca, { crl: inline(sparing) })],
  ["a pinned certificate", server, { verify_certificate_hash: [server.hash] }],
  ["a pinned key", server, { verify_certificate_hash: [client.hash], verify_certificate_spki: [server.spki] }],
  ["an unknown CA, if told to", server, trusting(otherCa, { trust_chain_verification: "ACCEPT_UNTRUSTED" })],
])("accepts %s", async (_, identity, validation_context) => {
  const backend = await startTlsBackend(identity);
  const proxy = await proxyTo(backend.port, upstreamTls(validation_context && { validation_context }));
  expect((await proxy.send()).status).toBe(200);
});

test.each([
  ["an unknown CA", server, trusting(otherCa), "UNABLE_TO_GET_ISSUER"],
  ["a CA that is not a system root", server, { system_root_certs: {} }, "UNABLE_TO_GET_ISSUER"],
  ["an expired certificate", expired, trusting(ca), "CERT_HAS_EXPIRED"],
  ["a revoked certificate", server, trusting(ca, { crl: inline(revoking) }), "CERT_REVOKED"],
  ["one revoked in trusted_ca", server, { trusted_ca: inline(ca.cert + revoking) }, "CERT_REVOKED"],
  ["a wrong name", server, named("DNS", { exact: "other.test" }), "SAN"],
  ["a name of another type", server, named("URI", { exact: "backend.test" }), "SAN"],
  ["a name two labels under a wildcard", server, named("DNS", { exact: "a.b.wild.test" }), "SAN"],
  ["a name hidden in another", smuggler, named("URI", { exact: SPIFFE }), "SAN"],
  ["a wrong pin", server, trusting(ca, { verify_certificate_spki: [client.spki] }), "hash"],
  [
    "a right pin from an unknown CA",
    server,
    trusting(otherCa, { verify_certificate_hash: [server.hash] }),
    "UNABLE_TO_GET_ISSUER",
  ],
])("sends nothing to a server with %s", async (_, identity, validation_context, reason) => {
  const backend = await startTlsBackend(identity);
  const proxy = await proxyTo(backend.port, upstreamTls({ validation_context }));
  const { status, body, headers } = await proxy.send();
  expect([status, body]).toEqual([503, expect.stringContaining("remote connection failure")]);
  expect(headers["x-details"]).toContain(reason);
  await until(() => backend.sockets.every((socket) => socket.destroyed));
  expect(backend.requests).toEqual([]);
});

test("offers SNI, the protocol by ALPN, and TLS 1.3 only on request", async () => {
  const { port } = await startTlsBackend();
  expect(await seenBy(await proxyTo(port, upstreamTls()))).toMatchObject({
    sni: false,
    alpn: "http/1.1",
    version: "TLSv1.2",
  });
  const tls = upstreamTls({ tls_params: { tls_maximum_protocol_version: "TLSv1_3" } }, { sni: "backend.test" });
  expect(await seenBy(await proxyTo(port, { ...tls, http2_protocol_options: {} }))).toMatchObject({
    sni: "backend.test",
    alpn: "h2",
    version: "TLSv1.3",
  });
  const cipher = "ECDHE-ECDSA-AES256-GCM-SHA384";
  const narrow = upstreamTls({ tls_params: { cipher_suites: [`[${cipher}|ECDHE-RSA-AES256-GCM-SHA384]`] } });
  expect(await seenBy(await proxyTo(port, narrow))).toMatchObject({ cipher });
});

test("presents a client certificate with its chain and an encrypted key", async () => {
  const { port } = await startTlsBackend(server, MUTUAL);
  const key = createPrivateKey(chain.key).export({
    type: "pkcs8",
    format: "pem",
    cipher: "aes-128-cbc",
    passphrase: "pw",
  });
  const tls_certificates = [{ ...tlsCertificate({ ...chain, key }), password: inline("pw") }];
  expect(await seenBy(await proxyTo(port, upstreamTls({ tls_certificates })))).toMatchObject({ client: "distant" });
});

test.each(["TLSv1_2", "TLSv1_3"])("a missing client certificate gives 503 under %s", async (version) => {
  const backend = await startTlsBackend(server, MUTUAL);
  const proxy = await proxyTo(backend.port, upstreamTls({ tls_params: { tls_maximum_protocol_version: version } }));
  expect((await proxy.send()).status).toBe(503);
  expect(backend.requests).toEqual([]);
});

test("a plaintext server is reached with raw_buffer, and not with TLS", async () => {
  const { port } = await startBackend();
  const typed_config = typed("envoy.extensions.transport_sockets.raw_buffer.v3.RawBuffer");
  expect((await (await proxyTo(port, { transport_socket: { name: "raw", typed_config } })).send()).status).toBe(200);
  expect((await (await proxyTo(port, upstreamTls())).send()).status).toBe(503);
});

test("connect_timeout covers the handshake", async () => {
  const sockets = [];
  const silent = createServer((socket) => sockets.push(socket.on("error", () => {}).resume()));
  await once(silent.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void silent.close());
  const proxy = await proxyTo(silent.address().port, { ...upstreamTls(), connect_timeout: "0.1s" });
  expect((await proxy.send()).body).toContain("connection timeout");
  await until(() => sockets[0].destroyed);
});

test.each([
  [{ validation_context: sanMatcher("DNS", { exact: "a" }) }, "validation_context: needs trusted_ca"],
  [{ validation_context: trusting(ca, { max_verify_depth: 1 }) }, "max_verify_depth: this field is not implemented"],
  [{ validation_context: trusting(ca, { allow_expired_certificate: true }) }, "allow_expired_certificate: this field"],
  [{ validation_context: { trusted_ca: inline("") } }, "trusted_ca: holds no certificate"],
  [
    { validation_context: trusting(ca, { crl: inline(revoking.slice(0, 99)) }) },
    "crl: holds a CRL that cannot be read",
  ],
  [{ tls_certificates: [tlsCertificate({ ...client, key: server.key })] }, "[0].private_key: does not match"],
  [{ tls_params: { cipher_suites: ["ROT13"] } }, "cipher_suites[0]: the cipher suite ROT13"],
  [{ tls_params: { ecdh_curves: ["circle"] } }, "ecdh_curves: has a name that cannot be used"],
  [{ validation_context_sds_secret_config: { name: "none" } }, '"none" is not among static_resources.secrets'],
])("refuses bad settings (%#)", async (context, message) => {
  await expect(proxyTo(1, upstreamTls(context))).rejects.toThrow(message);
});
