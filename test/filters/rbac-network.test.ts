import { once } from "node:events";
import { expect, it, onTestFinished } from "vitest";
import { downstreamTls, makeAuthority, tlsCertificate, trusting } from "../support/certificates.ts";
import {
  closedPort,
  cluster,
  listener,
  resource,
  route,
  routeTable,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { admitting, named, networkRbac } from "../support/rbac.ts";
import { tcpChain } from "../support/tcp.ts";
import { connectTls, requestOver, sendTls } from "../support/tls-client.ts";
import { SLOW, spawnWorkers } from "../workers/rig.ts";

const ca = await makeAuthority("root");
const tls = downstreamTls({
  tls_certificates: [tlsCertificate(await ca.issue("server"))],
  validation_context: trusting(ca),
});
const client = async (name) => {
  const { cert, key } = await ca.issue(name, { uri: [`spiffe://test/${name}`] });
  return { cert, key };
};
const ann = await client("ann");
const bob = await client("bob");

const http = (routes = [route("app")]) => listener({ routes: routeTable("r", routes) }).filter_chains[0];
const only = (name, { filters }, fields) =>
  listener({
    filter_chains: [{ filters: [networkRbac(admitting(named(`spiffe://test/${name}`))), ...filters], ...tls }],
    ...fields,
  });
const statuses = (port, ...clients) =>
  Promise.all(clients.map(async (each) => (await sendTls({ port, ...each })).status));

it.each([
  ["a connection manager", http()],
  ["a TCP proxy", tcpChain({ cluster: "app" })],
])("judges the peer's certificate before %s", async (_, chain) => {
  const backend = await startBackend();
  const proxy = await startTestProxy(staticBootstrap([only("ann", chain)], [cluster("app", [backend.port])]));
  expect(await statuses(proxy.port(), ann, bob, {})).toEqual([200, "refused", "refused"]);
  expect(backend.requests).toHaveLength(1);
});

it("keeps connections through a route change, and drains them when its rules change", async () => {
  const saying = (name, status) => [
    resource.listener(only(name, http([{ match: { prefix: "/" }, direct_response: { status } }]))),
  ];
  const proxy = await startDynamicProxy(saying("ann", 200), { drainTimeMs: 10 });
  const socket = await connectTls({ port: proxy.port(), ...ann });
  onTestFinished(() => socket.destroy());
  proxy.server.set(saying("ann", 201));
  await until(async () => (await statuses(proxy.port(), ann))[0] === 201);
  expect((await requestOver(socket)).status).toBe(201);

  const closed = once(socket.resume(), "close");
  proxy.server.set(saying("bob", 201));
  await closed;
  expect(await statuses(proxy.port(), ann, bob)).toEqual(["refused", 201]);
});

it("holds in each worker", SLOW, async () => {
  const backend = await startBackend();
  const port = await closedPort();
  const proxy = await spawnWorkers(staticBootstrap([only("ann", http(), { port })], [cluster("app", [backend.port])]));
  await proxy.ready();
  expect(await statuses(port, ann, ann)).toEqual([200, 200]);
  expect(await statuses(port, bob, bob)).toEqual(["refused", "refused"]);
});
