import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { makeAuthority } from "../support/certificates.ts";
import { sendTls } from "../support/tls-client.ts";
import { startAgent } from "./support/agent.ts";
import { gateway, get, namedBackend, server, service, to, under, virtualService } from "./support/gateway.ts";
import { resource, startIstiod, temporaryFolder } from "./support/istiod.ts";
import { API_TYPES } from "./support/proxy.ts";

const HTTPS_PORT = 8443;

/** Answers with the name in the client's certificate. */
async function startTlsBackend(authority) {
  const { cert, key } = await authority.issue("bank", { dns: ["bank.test"] });
  const options = { cert, key, ca: authority.cert, requestCert: true };
  const backend = createServer(options, ({ socket }, response) => response.end(socket.getPeerCertificate().subject.CN));
  await once(backend.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => backend.close().closeAllConnections());
  return { name: "bank", port: backend.address().port };
}

it.each(API_TYPES)("a gateway ends and starts TLS with files that pilot-agent serves, over %s", async (apiType) => {
  const folder = temporaryFolder();
  const file = (name, text) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const authority = await makeAuthority("company");
  const caCertificates = file("ca.pem", authority.cert);
  const identity = async (name) => {
    const { cert, key } = await authority.issue(name, { dns: [`${name}.test`] });
    return { certificate: file(`${name}.pem`, cert), privateKey: file(`${name}.key`, key) };
  };
  const https = async (name, tls) => {
    const { certificate, privateKey } = await identity(name);
    return server(HTTPS_PORT, "HTTPS", {
      port: { number: HTTPS_PORT, name, protocol: "HTTPS" },
      hosts: [`${name}.test`],
      tls: { ...tls, serverCertificate: certificate, privateKey },
    });
  };
  const { certificate: clientCertificate, privateKey } = await identity("gateway");
  const originate = (name, san) =>
    resource("DestinationRule", name, {
      host: `${name}.test`,
      trafficPolicy: {
        tls: { mode: "MUTUAL", clientCertificate, privateKey, caCertificates, sni: san, subjectAltNames: [san] },
      },
    });
  const web = await namedBackend("web");
  const bank = await startTlsBackend(authority);
  const istiod = await startIstiod([
    gateway([
      server(8080, "HTTP"),
      await https("shop", { mode: "SIMPLE" }),
      await https("staff", { mode: "MUTUAL", caCertificates }),
    ]),
    // Inside the mesh, a cluster also has a TLS socket for the endpoints that have a sidecar.
    service("web", [web], { location: "MESH_INTERNAL" }),
    service("bank", [bank]),
    service("misnamed", [bank]),
    originate("bank", "bank.test"),
    originate("misnamed", "other.test"),
    virtualService({
      http: [{ ...under("/bank"), ...to("bank") }, { ...under("/misnamed"), ...to("misnamed") }, to("web")],
    }),
  ]);
  await startAgent({ type: "router", name: "gateway", ip: "127.0.0.2", apiType });
  expect(istiod.nacks()).toEqual([]);
  const visit = (host, client) => sendTls({ port: HTTPS_PORT, servername: host, ...client }, { headers: { host } });

  expect(await visit("shop.test")).toMatchObject({ body: "web", handshake: { server: "shop" } });
  expect(web.requests.at(-1).headers["x-forwarded-proto"]).toBe("https");
  expect((await visit("staff.test")).status).toBe("refused");
  const { cert, key } = await authority.issue("ada");
  expect(await visit("staff.test", { cert, key })).toMatchObject({ body: "web", handshake: { server: "staff" } });
  expect(web.requests.at(-1).headers["x-forwarded-client-cert"]).toContain('Subject="CN=ada"');

  expect(await get("/bank")).toMatchObject({ status: 200, body: "gateway" });
  expect((await get("/misnamed")).status).toBe(503);
  expect(istiod.nacks()).toEqual([]);
});
