import { once } from "node:events";
import { createServer } from "node:https";
import { expect, onTestFinished, test } from "vitest";
import { sanMatcher, tlsCertificate, trusting, upstreamTls } from "../support/certificates.ts";
import {
  assignment,
  cluster,
  edsCluster,
  listener,
  loopback,
  protocolOptions,
  resource,
  route,
  routeTable,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { ca, client, MUTUAL, SPIFFE, seenBy, server, startTlsBackend, web } from "./rig.ts";

const verified = (fields) => upstreamTls({ validation_context: trusting(ca) }, fields);
const proxyTo = (port, fields) => startTestProxy(staticBootstrap([web], [cluster("backend", [port], fields)]));
const labelled = (labels) => ({ metadata: { filter_metadata: { "envoy.transport_socket_match": labels } } });
const endpoints = (port, endpointFields, localityFields, hostname) => ({
  ...assignment("backend", []),
  endpoints: [
    { lb_endpoints: [{ endpoint: { address: loopback(port), hostname }, ...endpointFields }], ...localityFields },
  ],
});
const transport_socket_matches = ["one", "two"].map((name) => ({ name, match: { name }, ...verified({ sni: name }) }));

test.each([{}, { http2_protocol_options: {} }])(
  "two clusters share no connection and no session: %j",
  async (version) => {
    const backend = await startTlsBackend(server, MUTUAL);
    const expecting = (name, exact) =>
      cluster(name, [backend.port], {
        ...version,
        ...upstreamTls(
          {
            tls_certificates: [tlsCertificate(client)],
            validation_context: trusting(ca, sanMatcher("URI", { exact })),
          },
          { sni: "backend.test" },
        ),
      });
    const names = ["right", "twin", "wrong"];
    const routes = routeTable(
      "routes",
      names.map((name) => route(name, {}, { match: { prefix: `/${name}` } })),
    );
    const clusters = names.map((name) => expecting(name, name === "wrong" ? `${SPIFFE}-other` : SPIFFE));
    const proxy = await startTestProxy(staticBootstrap([listener({ routes })], clusters));
    const first = await seenBy(proxy, { path: "/right" });
    expect((await proxy.send({ path: "/wrong" })).status).toBe(503);
    const twin = await seenBy(proxy, { path: "/twin" });
    expect(twin.port).not.toBe(first.port);
    expect(twin.resumed).toBe(false);
    expect((await seenBy(proxy, { path: "/right" })).port).toBe(first.port);
    expect(backend.requests).toEqual(["/right", "/twin", "/right"]);
  },
);

test("auto_config speaks what ALPN settles on", async () => {
  const fields = { ...verified(), ...protocolOptions({ auto_config: {} }) };
  const both = await proxyTo((await startTlsBackend()).port, fields);
  const seen = await Promise.all([seenBy(both), seenBy(both)]);
  expect(seen).toMatchObject([{ alpn: "h2" }, { port: seen[0].port }]);

  const held = [];
  const older = createServer(server, (_request, response) => {
    if (held.push(response) === 3) for (const each of held) each.end();
  });
  await once(older.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => older.close().closeAllConnections());
  const proxy = await proxyTo(older.address().port, fields);
  expect(await Promise.all([proxy.send(), proxy.send(), proxy.send()])).toMatchObject(Array(3).fill({ status: 200 }));
  await expect(proxyTo(1, protocolOptions({ auto_config: {} }))).rejects.toThrow("needs ALPN");
});

test("each name that a request gives is verified on a connection of its own", async () => {
  const backend = await startTlsBackend();
  const upstream_http_protocol_options = { auto_sni: true, auto_san_validation: true };
  const options = protocolOptions({
    upstream_http_protocol_options,
    explicit_http_config: { http2_protocol_options: {} },
  });
  const proxy = await proxyTo(backend.port, { ...verified(), ...options });
  const to = (host) => ({ headers: { host } });
  const first = await seenBy(proxy, to("backend.test:8443"));
  expect(first.sni).toBe("backend.test");
  expect(await seenBy(proxy, to("a.wild.test"))).toMatchObject({ sni: "a.wild.test" });
  expect(await seenBy(proxy, to("[::1]"))).toMatchObject({ sni: false });
  for (let i = 0; i < 20; i++) expect((await proxy.send(to(`other${i}.test`))).status).toBe(503);
  expect((await seenBy(proxy, to("backend.test:8443"))).port).toBe(first.port);
});

test("an endpoint's host name can be sent and verified", async () => {
  const { port } = await startTlsBackend();
  const tls = verified({ auto_host_sni: true, auto_sni_san_validation: true });
  const named = (name) => proxyTo(port, { ...tls, load_assignment: endpoints(port, {}, {}, name) });
  expect(await seenBy(await named("backend.test"))).toMatchObject({ sni: "backend.test" });
  expect((await (await named("other.test")).send()).status).toBe(503);
});

test("an endpoint that meets no match gets the cluster's own transport socket", async () => {
  const { port } = await startBackend();
  const proxy = await proxyTo(port, {
    transport_socket_matches,
    load_assignment: endpoints(port, labelled({ name: "x" })),
  });
  expect((await proxy.send()).body).toBe("ok");
});

test("the transport socket follows the metadata of an endpoint, then of its locality", async () => {
  const { port } = await startTlsBackend();
  const config = (endpointFields) => [
    resource.listener(web),
    resource.cluster(edsCluster("backend", { transport_socket_matches })),
    resource.endpoints(endpoints(port, endpointFields, labelled({ name: "two" }))),
  ];
  const proxy = await startDynamicProxy(config(labelled({ name: "one", more: true })));
  expect(await seenBy(proxy)).toMatchObject({ sni: "one" });
  proxy.server.set(config({}));
  await until(async () => (await seenBy(proxy)).sni === "two");
});

test.each([{}, { validation_context: {} }])("auto_san_validation with no CA passes no server: %j", async (common) => {
  const backend = await startTlsBackend();
  const options = protocolOptions({
    upstream_http_protocol_options: { auto_san_validation: true },
    explicit_http_config: { http_protocol_options: {} },
  });
  const proxy = await proxyTo(backend.port, { ...upstreamTls(common), ...options });
  for (const host of ["backend.test", "other.test"]) expect((await proxy.send({ headers: { host } })).status).toBe(503);
  expect(backend.requests).toEqual([]);
  expect(proxy.logs.join()).toContain("no server can pass auto_san_validation");
});

test("a server cannot renegotiate", async () => {
  const backend = createServer({ cert: server.cert, key: server.key }, ({ socket }, response) => {
    socket.on("error", () => socket.destroy());
    socket.renegotiate({}, () => response.end());
  });
  await once(backend.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => backend.close().closeAllConnections());
  const proxy = await proxyTo(backend.address().port, verified());
  expect((await proxy.send()).status).toBe(503);
});
