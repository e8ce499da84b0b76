import { expr } from "../../../support/cel.ts";
import { downstreamTls, makeAuthority, tlsCertificate, trusting } from "../../../support/certificates.ts";
import { listener, route, router, routeTable } from "../../../support/config.ts";
import { tlsInspector } from "../../../support/listeners.ts";
import {
  admitting,
  allowingIf,
  cidr,
  headerInput,
  input,
  ipIn,
  named,
  networkRbac,
  permitting,
  rbac,
  rules,
  valueIs,
} from "../../../support/rbac.ts";
import { connectTcp, halfOpenServer, proxyProtocolIn, readToEnd, tcpChain, V1 } from "../../../support/tcp.ts";
import { sendTls } from "../../../support/tls-client.ts";
import type { Cases } from "../scenario.ts";

const ca = await makeAuthority("root");
const server = await ca.issue("server");
const ann = await ca.issue("ann", { uri: ["spiffe://test/ann", "spiffe://test/a"], dns: ["ann.test"] });
const bob = await ca.issue("bob", { uri: ["spiffe://test/bob"] });
const tls = downstreamTls({ tls_certificates: [tlsCertificate(server)], validation_context: trusting(ca) });

const httpFilters = (filters) =>
  listener({ routes: routeTable("r", [route("backend")]), filters }).filter_chains[0].filters;
const guardedTcp = (...configs) => ({
  filters: [...configs.map(networkRbac), ...tcpChain({ cluster: "backend" }).filters],
});
const calls = (servername, { cert, key }, status) => ({
  run: async ({ address }) => (await sendTls({ ...address, servername, cert, key })).status,
  expect: { result: status },
});
const says = (sent, result) => ({
  async run({ address }) {
    const socket = await connectTcp(address);
    if (sent) socket.write(sent, "latin1");
    const { text } = await readToEnd(socket);
    socket.destroy();
    return text;
  },
  expect: { result },
});

/** Each lets in ann, and neither bob nor a client with no certificate. */
const forAnn = {
  uri: admitting(named("spiffe://test/a")),
  dns: admitting(named("ann.test")),
  subject: admitting(named("CN=ann")),
  "uri-input": allowingIf(valueIs(input("ssl.v3.UriSan"), { exact: "spiffe://test/ann,spiffe://test/a" })),
  "dns-input": allowingIf(valueIs(input("ssl.v3.DnsSan"), { exact: "ann.test" })),
  "subject-input": allowingIf(valueIs(input("ssl.v3.Subject"), { exact: "CN=ann" })),
  cel: {
    rules: rules("ALLOW", {
      condition: expr("connection.mtls && connection.uri_san_peer_certificate == 'spiffe://test/ann'"),
    }),
  },
};
/** Each lets in everyone. */
const forAll = {
  tls: admitting({ authenticated: {} }),
  sni: permitting({ requested_server_name: { exact: "sni" } }),
  "sni-input": allowingIf(valueIs(input("network.v3.ServerName"), { exact: "sni-input" })),
};
const chainFor = (name, filters) => ({ filter_chain_match: { server_names: [name] }, filters, ...tls });
const SHADOW_ALLOWED = {
  filter: "envoy.filters.network.rbac",
  path: [{ key: "p_shadow_engine_result" }],
  value: { string_match: { exact: "allowed" } },
};
const validated = (name, verdict, config) => ({
  name: `network rbac: ${name}`,
  verdict,
  listener: { filter_chains: [guardedTcp(config)] },
});

export default [
  {
    name: "rbac over TLS",
    listener: {
      listener_filters: [tlsInspector()],
      filter_chains: [
        ...Object.entries({ ...forAnn, ...forAll }).map(([name, config]) =>
          chainFor(name, [networkRbac(config), ...httpFilters()]),
        ),
        chainFor("http", httpFilters([rbac(forAnn.uri), router()])),
      ],
    },
    requests: Object.fromEntries([
      ...[...Object.keys(forAnn), "http"].flatMap((name) => {
        const denied = name === "http" ? 403 : "refused";
        return [
          [`${name}: ann`, calls(name, ann, 200)],
          [`${name}: bob`, calls(name, bob, denied)],
          [`${name}: nobody`, calls(name, {}, denied)],
        ];
      }),
      ...Object.keys(forAll).map((name) => [`${name}: nobody`, calls(name, {}, 200)]),
    ]),
  },
  {
    name: "rbac on a server name with no TLS inspector",
    listener: { filter_chains: [{ filters: [networkRbac(forAll.sni), ...httpFilters()], ...tls }] },
    requests: { "the right name": calls("sni", {}, "refused") },
  },
  {
    name: "network rbac before a TCP proxy",
    upstreams: {
      backend: {
        server: () => halfOpenServer((socket) => socket.on("error", () => {}).once("data", () => socket.end("in"))),
      },
    },
    listener: {
      ...proxyProtocolIn(),
      filter_chains: [
        guardedTcp(
          { shadow_rules: permitting({ destination_port: 2222 }).rules, shadow_rules_stat_prefix: "p_" },
          { ...admitting({ metadata: SHADOW_ALLOWED }), delay_deny: "0.01s" },
          { ...allowingIf(ipIn(input("network.v3.SourceIP"), cidr("192.0.2.0", 24))), enforcement_type: "CONTINUOUS" },
          admitting({
            and_ids: { ids: [{ direct_remote_ip: cidr("127.0.0.1", 32) }, { source_ip: cidr("192.0.2.1", 32) }] },
          }),
        ),
      ],
    },
    requests: {
      allowed: says(`${V1}hi`, "in"),
      "another port": says(`${V1.replace("2222", "2223")}hi`, ""),
      "another source": says(`${V1.replace("192.0.2", "192.0.3")}hi`, ""),
    },
  },
  {
    name: "network rbac before a server that speaks first",
    upstreams: { backend: { server: () => halfOpenServer((socket) => socket.on("error", () => {}).end("hello")) } },
    listener: { filter_chains: [guardedTcp({ rules: {} })] },
    requests: {
      "a denied client that is silent": {
        ...says("", "hello"),
        differs: { id: "rbac-before-first-byte", nuncio: { result: "" } },
      },
    },
  },
  validated("a header rule", "reject", permitting({ not_rule: { header: { name: "a", present_match: true } } })),
  validated("a header input", "reject", allowingIf(valueIs(headerInput("a"), { exact: "b" }))),
] satisfies Cases;
