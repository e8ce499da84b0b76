import { expect, it } from "vitest";
import { downstreamTls, tlsCertificate, trusting, upstreamTls } from "../support/certificates.ts";
import {
  cluster,
  filter,
  listener,
  protocolOptions,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";
import { networkRbac, rbac, rules } from "../support/rbac.ts";
import { sendTls } from "../support/tls-client.ts";
import { ca, otherCa, SPIFFE, seenBy, server, startTlsBackend } from "../tls/rig.ts";

const PEER_EXCHANGE = "istio-peer-exchange";
const routes = routeTable("routes", [route("app")]);
const inTypedStruct = (type, value) =>
  filter("istio.metadata_exchange", "udpa.type.v1.TypedStruct", { type_url: `type.googleapis.com/${type}`, value });
const httpExchange = inTypedStruct("io.istio.http.peer_metadata.Config", {
  downstream_discovery: [{ istio_headers: {} }],
});
const tcpExchange = inTypedStruct("envoy.tcp.metadataexchange.config.MetadataExchange", {
  protocol: PEER_EXCHANGE,
  additional_labels: ["team"],
});
const stats = filter("istio.stats", "stats.PluginConfig", { metrics: [{ name: "requests_total", drop: true }] });

function web({ http = [], network = [], tls }) {
  const [chain] = listener({ routes, filters: [...http, router()] }).filter_chains;
  return listener({ filter_chains: [{ filters: [...network, ...chain.filters], ...tls }] });
}

it("lists the telemetry filters as inert, and removes peer metadata both ways", async () => {
  const headers = { "x-envoy-peer-metadata": "e30=", "x-envoy-peer-metadata-id": "sidecar", "x-other": "kept" };
  const backend = await startBackend((_seen, response) => response.writeHead(200, headers).end());
  const proxy = await startTestProxy(
    staticBootstrap(
      [web({ http: [httpExchange, stats], network: [tcpExchange, stats] })],
      [cluster("app", [backend.port], { filters: [tcpExchange] })],
    ),
  );
  const response = await proxy.send({ headers });
  for (const message of [response, backend.requests[0]]) {
    expect(Object.keys(headers).filter((name) => name in message.headers)).toEqual(["x-other"]);
  }
  const inert = (await proxy.admin("/inert")).body;
  for (const place of ["http_filters[0]", "http_filters[1]", ".filters[0]", ".filters[1]", '"filters[0]']) {
    expect(inert).toContain(`${place}.typed_config`);
  }
  expect((await proxy.admin("/config_dump")).body).toContain("io.istio.http.peer_metadata.Config");
});

it("refuses any other filter of a cluster", async () => {
  const clusters = [cluster("app", [1], { filters: [networkRbac({})] })];
  await expect(startTestProxy(staticBootstrap([], clusters))).rejects.toThrow(/filters\[0\].*upstream network filter/);
});

/** A backend that notes the ALPN list of each handshake. */
async function startNotingBackend() {
  const offers = [];
  const ALPNCallback = ({ protocols }) => {
    offers.push(protocols.join());
    return protocols.at(-1);
  };
  return { ...(await startTlsBackend(server, { ALPNCallback })), offers };
}

it("neither offers nor selects the peer exchange protocol", async () => {
  const backend = await startNotingBackend();
  const alpn_protocols = [PEER_EXCHANGE, "http/1.1"];
  const tls = downstreamTls({ tls_certificates: [tlsCertificate(server)], alpn_protocols });
  const proxy = await startTestProxy(
    staticBootstrap([web({ tls })], [cluster("app", [backend.port], upstreamTls({ alpn_protocols }))]),
  );
  const response = await sendTls({ port: proxy.port(), ALPNProtocols: alpn_protocols });
  expect(response).toMatchObject({ status: 200, handshake: { alpn: "http/1.1" } });
  expect(backend.offers).toEqual(["http/1.1"]);
});

const alpn = filter("istio.alpn", "istio.envoy.config.filter.http.alpn.v2alpha1.FilterConfig", {
  alpn_override: [
    { alpn_override: ["istio-http/1.0", "http/1.0"] },
    { upstream_protocol: "HTTP11", alpn_override: ["istio-http/1.1", "http/1.1"] },
    { upstream_protocol: "HTTP2", alpn_override: ["istio-h2", "h2"] },
  ],
});

async function startWithAndWithoutAlpn(own, fields) {
  const backend = await startNotingBackend();
  const listeners = [web({ http: [alpn] }), listener({ name: "bare", routes })];
  const app = cluster("app", [backend.port], { ...upstreamTls({ alpn_protocols: [own] }), ...fields });
  const proxy = await startTestProxy(staticBootstrap(listeners, [app]));
  const ports = [];
  for (const name of ["web", "bare", "web", "bare"]) ports.push((await seenBy(proxy, { port: proxy.port(name) })).port);
  return { offers: backend.offers, ports };
}

it.each([
  ["istio-http/1.1,http/1.1", "http/1.1", {}],
  ["istio-h2,h2", "h2", { http2_protocol_options: {} }],
  ["istio-h2,h2", "h2", protocolOptions({ auto_config: {} })],
])("offers %s in place of %s, on connections of its own: %j", async (override, own, fields) => {
  const { offers, ports } = await startWithAndWithoutAlpn(own, fields);
  expect(offers).toEqual([override, own]);
  expect(ports.slice(2)).toEqual(ports.slice(0, 2));
});

it("keeps the list of a cluster whose metadata turns the override off", async () => {
  const metadata = { filter_metadata: { istio: { alpn_override: "false" } } };
  expect((await startWithAndWithoutAlpn("http/1.1", { metadata })).offers).toEqual(["http/1.1"]);
});

const peer = { principals: [{ filter_state: { key: "io.istio.peer_principal", string_match: { exact: SPIFFE } } }] };

it.each([
  ["DENY", { http: [rbac({ rules: rules("DENY", peer) })] }, [403, 200, 200]],
  ["network DENY", { network: [networkRbac({ rules: rules("DENY", peer) })] }, ["refused", 200, 200]],
  ["ALLOW", { http: [rbac({ rules: rules("ALLOW", peer) })] }, [200, 403, 403]],
])("a %s policy on the peer principal's filter state judges the verified certificate", async (_, filters, expected) => {
  const backend = await startBackend();
  const tls = downstreamTls({
    tls_certificates: [tlsCertificate(server)],
    validation_context: trusting(ca, { trust_chain_verification: "ACCEPT_UNTRUSTED" }),
  });
  const proxy = await startTestProxy(staticBootstrap([web({ ...filters, tls })], [cluster("app", [backend.port])]));
  const statusOf = async (authority, uri) => {
    const { cert, key } = await authority.issue("client", { uri: [uri] });
    return (await sendTls({ port: proxy.port(), cert, key })).status;
  };
  const statuses = [statusOf(ca, SPIFFE), statusOf(ca, `${SPIFFE}-other`), statusOf(otherCa, SPIFFE)];
  expect(await Promise.all(statuses)).toEqual(expected);
});
