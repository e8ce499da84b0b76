import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { dump, section } from "../admin/rig.ts";
import { makeAuthority, TLS, tlsCertificate } from "../support/certificates.ts";
import {
  ask,
  chainSaying,
  clientHello,
  connectionLimit,
  connectTls,
  globalLimit,
  httpInspector,
  presenting,
  terminating,
  tlsInspector,
} from "../support/listeners.ts";
import {
  ADS,
  cluster,
  listener,
  resource,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";
import { connectTcp, tcpChain } from "../support/tcp.ts";
import { CDS, clusterNames, LDS, manualClock, namedBackend, push, waitsOf, web } from "./rig.ts";

const certificate = await (await makeAuthority("ca")).issue("server");
const DRAIN_MS = 60_000;
const TLS_ONLY = { transport_protocol: "tls" };

const inspecting = (...filter_chains) => web({ filter_chains, listener_filters: [tlsInspector()] });
const secure = (body) => chainSaying(body, TLS_ONLY, presenting(certificate));
const isDraining = async (proxy) => "draining_state" in section(await dump(proxy), "Listeners").dynamic_listeners[0];
const closing = (socket) => new Promise((resolve) => socket.on("end", resolve).on("close", resolve).resume());

function clientsOf(proxy) {
  const address = { host: "127.0.0.1", port: proxy.port() };
  const owned = (socket) => {
    onTestFinished(() => void socket.destroy());
    return socket;
  };
  return { plain: async () => owned(await connectTcp(address)), tls: () => owned(connectTls(address)) };
}

async function start(...resources) {
  const clock = manualClock();
  const proxy = await startDynamicProxy(resources, { clock, drainTimeMs: DRAIN_MS, random: () => 0.999 });
  return { clock, proxy, ...clientsOf(proxy) };
}

test("a chain that stays keeps its connections while a removed one drains", async () => {
  const { clock, proxy, plain, tls } = await start(inspecting(chainSaying("plain"), secure("one")));
  const [removed, kept] = [await plain(), tls()];
  expect([await ask(removed), await ask(kept)]).toEqual(["plain", "one"]);
  await push(proxy, [inspecting(secure("two"))], LDS);
  expect([await ask(removed), await ask(kept), await ask(await plain())]).toEqual(["plain", "two", "closed"]);
  expect(await isDraining(proxy)).toBe(true);
  clock.advance(DRAIN_MS);
  expect([await ask(removed), await ask(kept)]).toEqual(["closed", "two"]);
  await until(async () => !(await isDraining(proxy)));
});

test.each([
  ["TLS", { filter_chains: [chainSaying("new", {}, presenting(certificate))] }],
  ["a listener filter", { filter_chains: [chainSaying("new")], listener_filters: [httpInspector()] }],
])("a connection from before a chain got %s never sees the new config, and is cut", async (_name, fields) => {
  const { clock, proxy, plain } = await start(web({ filter_chains: [chainSaying("old")] }));
  const socket = await plain();
  expect(await ask(socket)).toBe("old");
  await push(proxy, [web(fields)], LDS);
  expect(await ask(socket)).toBe("old");
  clock.advance(DRAIN_MS);
  expect(await ask(socket)).toBe("closed");
});

test("a connection that is being inspected is matched against the newest chains", async () => {
  const { proxy, plain } = await start(inspecting(chainSaying("old")));
  const waiting = await plain();
  expect(await ask(await plain())).toBe("old");
  await push(proxy, [inspecting(secure("new"))], LDS);
  expect(await ask(waiting)).toBe("closed");
});

test("a listener warms for its secret while the old version serves", async () => {
  const { proxy, plain, tls } = await start(web({ filter_chains: [chainSaying("old")] }));
  const sds = terminating({ tls_certificate_sds_secret_configs: [{ name: "cert", sds_config: ADS }] });
  const next = web({ filter_chains: [chainSaying("new", {}, sds)] });
  await push(proxy, [next], LDS);
  expect([waitsOf(proxy), await ask(await plain())]).toEqual([['Listener "web": Secret "cert"'], "old"]);
  proxy.server.set([next, typed(`${TLS}.Secret`, { name: "cert", tls_certificate: tlsCertificate(certificate) })]);
  await until(() => waitsOf(proxy).length === 0);
  expect(await ask(tls())).toBe("new");
});

test("a TCP chain waits for its new cluster and holds its old one meanwhile", async () => {
  const [a, b] = [await namedBackend("a"), await namedBackend("b")];
  const to = (name) => web({ filter_chains: [tcpChain({ cluster: name })] });
  const { proxy, plain } = await start(to("a"), resource.cluster(cluster("a", [a.port])));
  const open = await plain();
  await push(proxy, [to("b")], CDS, LDS);
  expect([waitsOf(proxy), await ask(await plain())]).toEqual([['Listener "web": Cluster "b"'], "a"]);
  await push(proxy, [to("b"), resource.cluster(cluster("b", [b.port]))], CDS);
  await until(() => clusterNames(proxy).join() === "b");
  expect([await ask(open), await ask(await plain())]).toEqual(["a", "b"]);
});

test("connection_limit counts across an update, and closes after its delay", async () => {
  const limited = (body) =>
    web({ filter_chains: [chainSaying(body, {}, { before: [connectionLimit(1, { delay: "5s" })] })] });
  const { clock, proxy, plain } = await start(limited("old"));
  const first = await plain();
  expect(await ask(first)).toBe("old");
  await push(proxy, [limited("new")], LDS);
  let refused;
  void ask(await plain()).then((answer) => {
    refused = answer;
  });
  expect([await ask(first), await ask(first), refused]).toEqual(["new", "new", undefined]);
  clock.advance(5_000);
  expect(await until(() => refused)).toBe("closed");
});

test("the global limit spares the admin port, and frees a place when a connection closes", async () => {
  const bootstrap = { ...staticBootstrap([listener({ filter_chains: [chainSaying("in")] })]), ...globalLimit(1) };
  const proxy = await startTestProxy(bootstrap);
  const { plain } = clientsOf(proxy);
  const first = await plain();
  expect([await ask(first), await ask(await plain())]).toEqual(["in", "closed"]);
  expect((await proxy.admin("/ready")).status).toBe(200);
  first.destroy();
  await until(async () => (await ask(await plain())) === "in");
});

test("the listener filters and the handshake each have a timeout", async () => {
  const chain = chainSaying("in", {}, { ...presenting(certificate), transport_socket_connect_timeout: "20s" });
  const { clock, plain, tls } = await start(inspecting(chain));
  const [silent, secured] = [await plain(), tls()];
  expect(await ask(secured)).toBe("in");
  clock.advance(15_000);
  await closing(silent);
  const stalled = await plain();
  stalled.write(await clientHello({}));
  await once(stalled, "data");
  clock.advance(20_000);
  await closing(stalled);
  expect(await ask(secured)).toBe("in");
});

test.each([
  [[chainSaying("a"), chainSaying("b")], "filter_chains[1].filter_chain_match: overlaps that of filter_chains[0]"],
  [
    [chainSaying("a", {}, terminating({ tls_certificate_sds_secret_configs: [{ name: "s" }] }))],
    'the secret "s" is not',
  ],
])("refuses bad chains %#", async (filter_chains, problem) => {
  await expect(startTestProxy(staticBootstrap([listener({ filter_chains })]))).rejects.toThrow(problem);
});
