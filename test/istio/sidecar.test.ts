import { once } from "node:events";
import { createServer as createHttp2Server } from "node:http2";
import { createServer as createTlsServer } from "node:tls";
import { describe, expect, it, onTestFinished } from "vitest";
import { makeAuthority } from "../support/certificates.ts";
import { send, startBackend } from "../support/http.ts";
import { connectTcp, halfOpenServer, readToEnd } from "../support/tcp.ts";
import { connectTls, sendTls } from "../support/tls-client.ts";
import { until } from "../support/until.ts";
import { startAgent } from "./support/agent.ts";
import { resource, startIstiod } from "./support/istiod.ts";
import { API_TYPES, istioNode, startProxy } from "./support/proxy.ts";

const HOST = "server.demo.test";
const SERVER_IP = "127.0.0.3";
/** The client's sidecar listens on `service`, and the server's on `inbound`. */
const HTTP = { name: "http", protocol: "HTTP", service: 8000, inbound: 9000 };
const HTTP2 = { name: "http2", protocol: "HTTP2", service: 8001, inbound: 9001 };
const TCP = { name: "tcp", protocol: "TCP", service: 8002, inbound: 9002 };
/** The service declares no protocol, so the client's sidecar has to detect it. */
const DETECTED = { name: "detected", service: 8003, inbound: 9003 };
const PORTS = [HTTP, HTTP2, TCP, DETECTED];
const XFCC = "x-forwarded-client-cert";

const spiffeId = (name) => `spiffe://cluster.local/ns/demo/sa/${name}`;
const authority = await makeAuthority("mesh");
const issue = (name, issuer = authority) => issuer.issue(name, { uri: [spiffeId(name)] });
const other = await issue("other");
const forged = await issue("client", await makeAuthority("elsewhere"));

const serviceEntry = ({ serviceAccount = "server", address = SERVER_IP } = {}) =>
  resource("ServiceEntry", "server", {
    hosts: [HOST],
    location: "MESH_INTERNAL",
    resolution: "STATIC",
    ports: PORTS.map(({ name, protocol, service }) => ({ name, protocol, number: service })),
    endpoints: [
      {
        address,
        serviceAccount,
        labels: { app: "server" },
        ports: Object.fromEntries(PORTS.map(({ name, inbound }) => [name, inbound])),
      },
    ],
  });

const ingress = (applications) =>
  resource("Sidecar", "server", {
    workloadSelector: { labels: { app: "server" } },
    ingress: PORTS.map(({ name, protocol = "HTTP", inbound }) => ({
      port: { name, protocol, number: inbound },
      bind: SERVER_IP,
      defaultEndpoint: `127.0.0.1:${applications[name]}`,
    })),
    // The sidecars share one loopback, so only the client's may listen on the service's ports.
    egress: [{ hosts: ["~/*"] }],
  });

const peerAuthentication = (mode) => resource("PeerAuthentication", "default", { mtls: { mode } });
const clientTls = (tls) => resource("DestinationRule", "server", { host: HOST, trafficPolicy: { tls } });
const policy = (action, name) =>
  resource("AuthorizationPolicy", "server", {
    selector: { matchLabels: { app: "server" } },
    action,
    rules: [{ from: [{ source: { principals: [spiffeId(name).replace("spiffe://", "")] } }] }],
  });

async function listen(application, port = 0, host = "127.0.0.1") {
  await once(application.listen(port, host), "listening");
  onTestFinished(() => void application.close());
  return application.address().port;
}

/** The HTTP applications answer with what their sidecar said of the caller. The TCP one echoes. */
async function startApplications() {
  const caller = ({ headers }, response) => response.end(headers[XFCC] ?? "plaintext");
  return {
    http: (await startBackend(caller)).port,
    detected: (await startBackend(caller)).port,
    http2: await listen(createHttp2Server(caller).on("sessionError", () => {})),
    tcp: await listen(
      halfOpenServer((socket) => socket.on("error", () => {}).once("data", (ping) => socket.end(ping))),
    ),
  };
}

const RECORDER_IP = "127.0.0.4";

/** Stands in for the server's sidecar, and notes the ALPN names that are offered to each port. */
async function recordOffers() {
  const { cert, key } = await issue("server");
  const offers = {};
  for (const { name, inbound } of PORTS) {
    const ALPNCallback = ({ protocols }) => {
      offers[name] = protocols;
      return protocols[0];
    };
    await listen(
      createTlsServer({ cert, key, ALPNCallback }, (socket) => socket.destroy()),
      inbound,
      RECORDER_IP,
    );
  }
  return offers;
}

const outcome = ({ status, body }) => (status === 200 ? body.replace(/Hash=\w{64};/, "") : status);
const sendPlain = (port, options) => send(port, options).then(outcome, () => "refused");

async function echo(connecting) {
  const socket = await connecting;
  socket.write("a line to echo\n");
  const { text } = await readToEnd(socket);
  socket.destroy();
  return text === "a line to echo\n" ? "echoed" : text || "refused";
}

/** What an application gets by calling the service through its own sidecar. */
const throughSidecar = async () => ({
  http: await sendPlain(HTTP.service, { headers: { host: HOST } }),
  http2: await sendPlain(HTTP2.service, { headers: { host: HOST } }),
  tcp: await echo(connectTcp({ host: "127.0.0.1", port: TCP.service })),
});

/** What a caller with no sidecar gets. */
const inPlaintext = async () => ({
  http: await sendPlain(HTTP.inbound, { host: SERVER_IP, headers: { [XFCC]: `URI=${spiffeId("client")}` } }),
  tcp: await echo(connectTcp({ host: SERVER_IP, port: TCP.inbound })),
});

/** What a caller gets that shows this certificate and offers only Istio's own ALPN names. */
async function withCertificate({ cert, key }) {
  const options = { host: SERVER_IP, cert, key };
  const tcp = connectTls({ ...options, port: TCP.inbound, ALPNProtocols: ["istio-peer-exchange", "istio"] });
  return {
    tcp: await echo(tcp).catch(() => "refused"),
    http: outcome(await sendTls({ ...options, port: HTTP.inbound, ALPNProtocols: ["istio-http/1.1", "istio"] })),
  };
}

const seenAs = (name) => `By=${spiffeId("server")};Subject="CN=${name}";URI=${spiffeId(name)}`;
const MUTUAL = { http: seenAs("client"), http2: seenAs("client"), tcp: "echoed" };
const OTHER = { http: seenAs("other"), tcp: "echoed" };
const PLAINTEXT = { http: "plaintext", tcp: "echoed" };
const REFUSED = { http: "refused", tcp: "refused" };
const DENIED = { http: 403, tcp: "refused" };
const UNREACHABLE = { http: 503, http2: 503, tcp: "refused" };

const eventually = (probe) => expect.poll(probe, { timeout: 10_000, interval: 50 });

describe.each(API_TYPES)("sidecars over %s", (apiType) => {
  it("talk over mutual TLS, and obey peer authentication and policies on identity", async () => {
    const sidecars = [ingress(await startApplications())];
    const istiod = await startIstiod([...sidecars, serviceEntry()]);
    const apply = (...more) => istiod.apply([...sidecars, serviceEntry(), ...more]);
    const shared = { type: "sidecar", apiType, authority, metadata: { INTERCEPTION_MODE: "NONE" } };
    await Promise.all([
      startAgent({ ...shared, name: "client", ip: "127.0.0.2" }),
      startAgent({ ...shared, name: "server", ip: SERVER_IP, portOffset: 1000 }),
    ]);
    expect(istiod.nacks()).toEqual([]);

    // Istio's defaults are auto mTLS and PERMISSIVE, whose TLS chains match only on Istio's ALPN names.
    expect(await throughSidecar()).toEqual(MUTUAL);
    expect(await sendPlain(DETECTED.service, { headers: { host: HOST } })).toBe(seenAs("client"));
    expect(await inPlaintext()).toEqual(PLAINTEXT);
    expect(await withCertificate(other)).toEqual(OTHER);
    expect(await withCertificate(forged)).toEqual(REFUSED);

    apply(clientTls({ mode: "DISABLE" }));
    await eventually(throughSidecar).toEqual({ ...PLAINTEXT, http2: "plaintext" });

    const strict = [peerAuthentication("STRICT"), clientTls({ mode: "ISTIO_MUTUAL" })];
    apply(...strict);
    await eventually(inPlaintext).toEqual(REFUSED);
    await eventually(throughSidecar).toEqual(MUTUAL);
    expect(await withCertificate(other)).toEqual(OTHER);
    expect(await withCertificate(forged)).toEqual(REFUSED);
    expect(await withCertificate({})).toEqual(REFUSED);

    apply(...strict, policy("ALLOW", "client"));
    await eventually(() => withCertificate(other)).toEqual(DENIED);
    expect(await throughSidecar()).toEqual(MUTUAL);

    apply(...strict, policy("DENY", "client"));
    await eventually(throughSidecar).toEqual({ ...DENIED, http2: 403 });
    expect(await withCertificate(other)).toEqual(OTHER);

    // Plaintext has no identity, whatever its headers claim.
    apply(peerAuthentication("PERMISSIVE"), policy("ALLOW", "client"));
    await eventually(inPlaintext).toEqual(DENIED);
    await eventually(throughSidecar).toEqual(MUTUAL);

    // The client checks the server's identity too.
    istiod.apply([...sidecars, serviceEntry({ serviceAccount: "other" })]);
    await eventually(throughSidecar).toEqual(UNREACHABLE);
    apply();
    await eventually(throughSidecar).toEqual(MUTUAL);

    const offers = await recordOffers();
    istiod.apply([...sidecars, serviceEntry({ address: RECORDER_IP })]);
    await eventually(() => throughSidecar().then(() => offers)).toEqual({
      http: ["istio-http/1.1", "istio", "http/1.1"],
      http2: ["istio-h2", "istio", "h2"],
      tcp: ["istio"],
    });

    expect(istiod.nacks()).toEqual([]);
  });

  it("refuse the listeners of interception by iptables, and say what to use", async () => {
    const istiod = await startIstiod([serviceEntry()]);
    await startProxy({ apiType, node: istioNode("sidecar", "client", "127.0.0.2") });
    const nack = await until(() => istiod.nacks().find((line) => line.includes("LDS")));
    for (const name of ["virtualOutbound", "virtualInbound", `0.0.0.0_${HTTP.service}`]) {
      expect(nack).toMatch(
        new RegExp(`"${name}": [^"]*iptables is not supported; with Istio, use interception mode NONE`),
      );
    }
  });
});
