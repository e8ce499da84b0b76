import { createServer } from "node:https";
import {
  inline,
  makeAuthority,
  sanMatcher,
  tlsCertificate,
  trusting,
  upstreamTls,
} from "../../../support/certificates.ts";
import type { Cases } from "../scenario.ts";

const ca = await makeAuthority("root");
const otherCa = await makeAuthority("other");
const server = await ca.issue("server", { dns: ["*.wild.test"], uri: ["spiffe://mesh.test/a"] });
const client = await ca.issue("client");
const expired = await ca.issue("expired", { expired: true });
const named = (type, exact) => trusting(ca, sanMatcher(type, { exact }));
const MUTUAL = { ca: ca.cert, requestCert: true };

const scenario = (name, status, context, { cert, key } = server, options = {}) => ({
  name: `upstream TLS: ${name}`,
  upstreams: {
    backend: {
      cluster: upstreamTls(context),
      server: (record) =>
        createServer({ cert, key, ...options }, ({ socket }, response) => {
          const { servername, alpnProtocol } = socket;
          record([servername, alpnProtocol, socket.getProtocol(), socket.getPeerCertificate().subject?.CN]);
          response.end("ok");
        }),
    },
  },
  requests: { get: { expect: { response: { status } } } },
});

const refused = (name, context) => ({
  name: `upstream TLS: ${name}`,
  upstreams: { backend: { cluster: upstreamTls(context) } },
  verdict: "reject",
});

export default [
  scenario("defaults", 200, {}, expired),
  scenario("a wildcard name", 200, { validation_context: named("DNS", "a.wild.test") }),
  scenario("a pin alone", 200, { validation_context: { verify_certificate_spki: [server.spki] } }),
  scenario("mutual", 200, { tls_certificates: [tlsCertificate(client)] }, server, MUTUAL),
  scenario("ACCEPT_UNTRUSTED with a wrong name", 200, {
    validation_context: { ...named("DNS", "other.test"), trust_chain_verification: "ACCEPT_UNTRUSTED" },
  }),
  scenario("no client certificate", 503, {}, server, MUTUAL),
  scenario("a wrong name", 503, { validation_context: named("URI", "spiffe://mesh.test/b") }),
  scenario("an unknown CA", 503, { validation_context: trusting(otherCa) }),
  scenario("expired", 503, { validation_context: trusting(ca) }, expired),
  scenario("revoked", 503, { validation_context: trusting(ca, { crl: inline(await ca.revoke(server)) }) }),
  refused("names without a CA", { validation_context: sanMatcher("DNS", { exact: "a" }) }),
  refused("a key of another certificate", { tls_certificates: [tlsCertificate({ ...client, key: server.key })] }),
] satisfies Cases;
