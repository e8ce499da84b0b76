import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import {
  downstreamTls,
  inline,
  makeAuthority,
  sanMatcher,
  TLS,
  tlsCertificate,
  trusting,
} from "../support/certificates.ts";
import {
  ADS,
  cluster,
  listener,
  resource,
  route,
  routeTable,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";
import { connectTls, requestOver, sendTls } from "../support/tls-client.ts";
import { ca, otherCa, SPIFFE, server } from "./rig.ts";

const CALLER = "spiffe://mesh.test/caller";
const caller = await ca.issue("caller", { uri: [CALLER], dns: ["a.test", "b.test"] });
const stranger = await ca.issue("stranger", { uri: ["spiffe://mesh.test/stranger"] });
const expired = await ca.issue("expired", { uri: [CALLER], expired: true });
const forged = await otherCa.issue("forged", { uri: [CALLER] });
const XFCC = "x-forwarded-client-cert";
const REQUIRED = { require_client_certificate: true };
const VERSIONS = ["TLSv1.2", "TLSv1.3"];

const as = ({ cert, key }) => ({ cert, key });
const serving = (common, fields) => downstreamTls({ tls_certificates: [tlsCertificate(server)], ...common }, fields);
const validating = (validation_context, fields) => serving({ validation_context }, fields);

function secureListener(chain, fields) {
  const plain = listener({ routes: routeTable("routes", [route("backend")]), ...fields });
  return { ...plain, filter_chains: [{ ...plain.filter_chains[0], ...chain }] };
}

async function start(chain, fields) {
  const backend = await startBackend();
  const proxy = await startTestProxy(
    staticBootstrap([secureListener(chain, fields)], [cluster("backend", [backend.port])]),
  );
  const port = proxy.port();
  return { backend, port, logs: proxy.logs, send: (options, request) => sendTls({ port, ...options }, request) };
}

test.each(VERSIONS)("only the client with the right certificate gets in, over %s", async (maxVersion) => {
  const { send, backend } = await start(validating(trusting(ca, sanMatcher("URI", { exact: CALLER })), REQUIRED));
  for (const refused of [as(stranger), as(expired), as(forged), {}]) {
    const first = await send({ maxVersion, ...refused });
    expect(first.status).toBe("refused");
    expect((await send({ maxVersion, ...refused, session: first.session })).status).toBe("refused");
  }
  expect(backend.requests).toEqual([]);
  expect((await send({ maxVersion, ...as(caller) })).status).toBe(200);
  expect(backend.requests[0].headers["x-forwarded-proto"]).toBe("https");
});

test.each([
  ["a CRL", trusting(ca, { crl: inline(await ca.revoke(stranger)) })],
  ["a certificate pin", { verify_certificate_hash: [caller.hash] }],
  ["a key pin", { verify_certificate_spki: [caller.spki] }],
])("%s tells two clients apart", async (_name, validation) => {
  const { send } = await start(validating(validation));
  expect((await send(as(stranger))).status).toBe("refused");
  expect((await send(as(caller))).status).toBe(200);
});

test("an otherName must have the OID and the value, and no other matcher sees it", async () => {
  const UPN = "1.3.6.1.4.1.311.20.2.3";
  const otherName = (oid) => ({
    match_typed_subject_alt_names: [{ san_type: "OTHER_NAME", oid, matcher: { exact: "alice" } }],
  });
  const alice = await ca.issue("alice", { dns: ["a.test"], upn: ["bob", "alice"] });
  const bob = await ca.issue("bob", { dns: ["alice"], upn: ["bob"] });
  const statusOf = async (names, client) => {
    const { send } = await start(validating(trusting(ca, names), REQUIRED));
    return (await send(as(client))).status;
  };
  expect(await statusOf(otherName(UPN), alice)).toBe(200);
  expect(await statusOf(otherName(UPN), bob)).toBe("refused");
  expect(await statusOf(otherName(UPN), await ca.issue("nameless"))).toBe("refused");
  expect(await statusOf(otherName(`${UPN}.1`), alice)).toBe("refused");
  expect(await statusOf({ match_subject_alt_names: [{ exact: "alice" }] }, alice)).toBe("refused");
  await expect(statusOf(otherName("upn"), alice)).rejects.toThrow("must be an OID");
});

test("routes can tell whether a certificate was shown and valid, also in a resumed session", async () => {
  const answer = (status, tls_context) => ({ match: { prefix: "/", tls_context }, direct_response: { status } });
  const routes = routeTable("routes", [
    answer(200, { validated: true }),
    answer(403, { presented: true }),
    answer(401),
  ]);
  const { send } = await start(validating(trusting(ca, { trust_chain_verification: "ACCEPT_UNTRUSTED" })), { routes });
  for (const [options, status] of [
    [as(caller), 200],
    [as(forged), 403],
    [{}, 401],
  ]) {
    const first = await send(options);
    expect(first.status).toBe(status);
    expect(await send({ session: first.session })).toMatchObject({ status, handshake: { resumed: true } });
  }
});

test("the certificate is chosen by name and by key type", async () => {
  const others = await Promise.all([
    ca.issue("rsa", { dns: ["shop.test"], rsa: true }),
    ca.issue("ecdsa", { dns: ["shop.test"] }),
    ca.issue("wild", { dns: ["*.shop.test"] }),
  ]);
  const { send } = await start(serving({ tls_certificates: [server, ...others].map(tlsCertificate) }));
  const chosen = async (servername, options) => (await send({ servername, ...options })).handshake.server;
  expect(await chosen("SHOP.test")).toBe("ecdsa");
  expect(await chosen("shop.test", { sigalgs: "rsa_pss_rsae_sha256" })).toBe("rsa");
  expect(await chosen("a.shop.test")).toBe("wild");
  expect(await chosen("a.b.shop.test")).toBe("server");
  expect(await chosen(undefined)).toBe("server");
});

test("ALPN chooses the codec, and a client with no protocol in common is served", async () => {
  const { send, port } = await start(serving({ alpn_protocols: ["h2", "http/1.1"] }));
  expect(await send({ ALPNProtocols: ["other"] })).toMatchObject({ status: 200, handshake: { alpn: false } });
  expect(await send({ ALPNProtocols: ["http/1.1"] })).toMatchObject({ status: 200, handshake: { alpn: "http/1.1" } });
  const session = connectHttp2(`https://127.0.0.1:${port}`, { rejectUnauthorized: false });
  onTestFinished(() => session.destroy());
  const [headers] = await once(session.request().end(), "response");
  expect([session.alpnProtocol, headers[":status"]]).toEqual(["h2", 200]);
});

test("a large body passes both ways", async () => {
  const backend = await startBackend((seen, response) => response.end(seen.body));
  const proxy = await startTestProxy(
    staticBootstrap([secureListener(serving())], [cluster("backend", [backend.port])]),
  );
  const socket = await connectTls({ port: proxy.port() });
  onTestFinished(() => socket.destroy());
  const body = Array.from({ length: 500_000 }, (_, index) => index).join();
  const reply = await proxy.send({ agent: undefined, createConnection: () => socket, body });
  expect(reply.body === body).toBe(true);
});

test.each([
  ["cleartext", "GET / HTTP/1.1\r\n\r\n", {}],
  ["a damaged hello", "\x16\x03\x01\x00\x05\x01\x00\x00\x01\x00", {}],
  ["a hello that never ends", "\x16\x03\x01", { transport_socket_connect_timeout: "0.05s" }],
])("%s costs only its own connection", async (_name, bytes, fields) => {
  const { port, send } = await start({ ...serving(), ...fields });
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  socket.resume().write(bytes, "latin1");
  await until(() => socket.closed);
  expect(socket.bytesRead).toBe(0);
  if (!fields.transport_socket_connect_timeout) expect((await send()).status).toBe(200);
});

const OWN = `By=${SPIFFE};Hash=${caller.hash};Subject="CN=caller";URI=${CALLER};DNS=a.test;DNS=b.test`;

test.each([
  ["SANITIZE", undefined, undefined],
  ["FORWARD_ONLY", "given", undefined],
  ["ALWAYS_FORWARD_ONLY", "given", "given"],
  ["APPEND_FORWARD", `given,${OWN}`, undefined],
  ["SANITIZE_SET", OWN, undefined],
])("x-forwarded-client-cert with %s", async (forward_client_cert_details, mutual, anonymous) => {
  const manager = {
    forward_client_cert_details,
    set_current_client_cert_details: { subject: true, uri: true, dns: true },
  };
  const { send, backend } = await start(validating(trusting(ca)), { manager });
  for (const options of [as(caller), {}]) await send(options, { headers: { [XFCC]: "given" } });
  expect(backend.requests.map(({ headers }) => headers[XFCC])).toEqual([mutual, anonymous]);
});

test("names in a certificate cannot add to x-forwarded-client-cert, and the chain is as it was sent", async () => {
  const middle = await makeAuthority("middle", ca);
  const odd = await middle.issue([{ CN: ["a;b\nc"] }], { uri: ['a:b;URI=c,"d\r\n'] });
  const details = { subject: true, uri: true, chain: true };
  const manager = { forward_client_cert_details: "SANITIZE_SET", set_current_client_cert_details: details };
  const { send, backend } = await start(validating(trusting(ca)), { manager });
  await send({ key: odd.key, cert: odd.cert + middle.cert });
  const chain = encodeURIComponent(odd.cert + middle.cert);
  expect(backend.requests[0].headers[XFCC]).toBe(
    `By=${SPIFFE};Hash=${odd.hash};Chain="${chain}";Subject="CN=a\\;b\\0Ac";URI="a:b;URI=c,\\"d%0D%0A"`,
  );
});

test.each(VERSIONS)(
  "secrets rotate under an open connection, and end earlier sessions, over %s",
  async (maxVersion) => {
    const backend = await startBackend();
    const renewed = await ca.issue("renewed");
    const chain = downstreamTls(
      {
        tls_certificate_sds_secret_configs: [{ name: "identity", sds_config: ADS }],
        validation_context_sds_secret_config: { name: "roots", sds_config: ADS },
      },
      REQUIRED,
    );
    const config = (identity, authority) => [
      resource.listener(secureListener(chain)),
      resource.cluster(cluster("backend", [backend.port])),
      typed(`${TLS}.Secret`, { name: "identity", tls_certificate: tlsCertificate(identity) }),
      typed(`${TLS}.Secret`, { name: "roots", validation_context: trusting(authority) }),
    ];
    const proxy = await startDynamicProxy(config(server, ca));
    const send = (options) => sendTls({ port: proxy.port(), maxVersion, ...options });
    const open = await connectTls({ port: proxy.port(), maxVersion, ...as(caller) });
    onTestFinished(() => open.destroy());
    const { session } = await send(as(caller));
    expect(await send({ session })).toMatchObject({ status: 200, handshake: { resumed: true } });

    proxy.server.set(config(server, otherCa));
    await until(async () => (await send(as(forged))).status === 200);
    expect((await send({ session, ...as(caller) })).status).toBe("refused");
    proxy.server.set(config(renewed, otherCa));
    await until(async () => (await send(as(forged))).handshake?.server === "renewed");
    expect((await requestOver(open)).status).toBe(200);
  },
);

test("resumption can be turned off", async () => {
  const { send } = await start(serving({}, { disable_stateless_session_resumption: true }));
  const { session } = await send();
  expect(await send({ session })).toMatchObject({ status: 200, handshake: { resumed: false } });
});

test.each([
  ["needs tls_certificates", downstreamTls()],
  ["max_verify_depth", validating(trusting(ca, { max_verify_depth: 1 }))],
  ["allow_expired_certificate", validating(trusting(ca, { allow_expired_certificate: true }))],
  ["needs trusted_ca", validating(sanMatcher("URI", { exact: CALLER }))],
  [
    "validation_context_sds_secret_config",
    serving({ combined_validation_context: { default_validation_context: sanMatcher("URI", { exact: CALLER }) } }),
  ],
  ["ocsp_staple_policy", serving({}, { ocsp_staple_policy: "MUST_STAPLE" })],
])("a listener is refused: %s", async (reason, chain) => {
  await expect(start(chain)).rejects.toThrow(reason);
});

test.each([
  ["no validation context", undefined, true],
  ["an empty one", {}, true],
  ["a CA", trusting(ca), false],
  ["a pin", { verify_certificate_hash: [caller.hash] }, false],
])("require_client_certificate warns only if it lets anyone in: %s", async (_name, validation, open) => {
  const { send, logs } = await start(validating(validation, REQUIRED));
  expect((await send(as(forged))).status).toBe(open ? 200 : "refused");
  expect(logs.join().includes("lets in any certificate")).toBe(open);
});
