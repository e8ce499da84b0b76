import { randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";
import tls from "node:tls";
import { describe, expect, onTestFinished, test } from "vitest";
import { makeAuthority, TLS, tlsCertificate, upstreamTls } from "../support/certificates.ts";
import {
  cluster,
  filter,
  listener,
  loopback,
  route,
  routeTable,
  seededRandom,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import {
  connectTcp,
  converse,
  halfOpenServer,
  proxyProtocolIn,
  proxyProtocolOut,
  readToEnd,
  tcpChain,
  V1,
} from "../support/tcp.ts";

const identity = await (await makeAuthority("root")).issue("server");
const SERVER_TLS = filter("tls", `${TLS}.DownstreamTlsContext`, {
  common_tls_context: { tls_certificates: [tlsCertificate(identity)] },
});

async function listen(server) {
  server.on("connection", (socket) => {
    socket.on("error", () => {});
    onTestFinished(() => void socket.destroy());
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

const serve = (onConnection) => listen(halfOpenServer(onConnection));
const answering = (name) => serve((socket) => socket.resume().end(name));

async function closedPort() {
  const server = halfOpenServer();
  const port = await listen(server);
  await once(server.close(), "close");
  return port;
}

async function start(clusters, config, { chain, fields, ...options } = {}) {
  const filter_chains = [tcpChain({ cluster: "backend", ...config }, chain)];
  const web = { name: "web", address: loopback(0), filter_chains, ...fields };
  const proxy = await startTestProxy(staticBootstrap([web], clusters), options);
  return { host: "127.0.0.1", port: proxy.port() };
}

describe.each(["cleartext", "TLS"])("in %s on both sides", (kind) => {
  const secure = kind === "TLS";

  /** Each end, with the TCP socket that it runs on. */
  async function connectedPair(config) {
    const { cert, key } = identity;
    const origin = secure ? tls.createServer({ cert, key, allowHalfOpen: true }) : halfOpenServer();
    const accepted = Promise.all([
      once(origin, "connection"),
      once(origin, secure ? "secureConnection" : "connection"),
    ]);
    const backend = cluster("backend", [await listen(origin)], secure && upstreamTls());
    const tcp = await connectTcp(await start([backend], config, { chain: secure && { transport_socket: SERVER_TLS } }));
    const client = secure ? tls.connect({ socket: tcp, rejectUnauthorized: false }) : tcp;
    onTestFinished(() => void client.destroy());
    const [[serverTcp], [server]] = await accepted;
    for (const socket of [client, server]) socket.on("error", () => {});
    return [
      { socket: client, tcp },
      { socket: server, tcp: serverTcp },
    ];
  }

  describe.each(["client", "server"])("the %s", (who) => {
    const pair = async () => (who === "client" ? await connectedPair() : (await connectedPair()).reverse());

    test("speaks first, ends, and still hears the answer", async () => {
      const [first, second] = await pair();
      first.socket.end("question");
      expect(await readToEnd(second.socket)).toEqual({ text: "question", ending: "end" });
      second.socket.end("answer");
      expect(await readToEnd(first.socket)).toEqual({ text: "answer", ending: "end" });
    });

    test("resets right after its data, which is no clean end", async () => {
      const [first, second] = await pair();
      second.socket.write("ready");
      await once(first.socket, "data");
      const outcome = readToEnd(second.socket);
      await new Promise((resolve) => first.socket.write("partial", resolve));
      first.tcp.resetAndDestroy();
      // Node itself may take a reset for an end, but only a reset leaves a socket with no peer.
      const isReset = (await outcome).ending === "reset";
      expect(isReset || second.tcp._handle.getpeername({}) !== 0).toBe(true);
    });

    test("is held back by a slow reader, and loses nothing", async () => {
      const [first, second] = await pair();
      const sent = Buffer.alloc(32 << 20, randomBytes(65_521));
      first.socket.end(sent);
      // Many round trips the other way give the proxy time to read all that it would.
      for (let trip = 0; trip < 100; trip++) {
        second.socket.write("x");
        await once(first.socket, "data");
      }
      expect(first.socket.writableLength).toBeGreaterThan(0);
      expect((await buffer(second.socket)).equals(sent)).toBe(true);
    });
  });

  test.each(["idle_timeout", "max_downstream_connection_duration"])("%s closes both sides", async (limit) => {
    const ends = await Promise.all((await connectedPair({ [limit]: "0.3s" })).map(({ socket }) => readToEnd(socket)));
    expect(ends.map(({ ending }) => ending)).toEqual(["end", "end"]);
  });
});

test("clusters share connections by weight", async () => {
  const clusters = [cluster("a", [await answering("a")]), cluster("b", [await answering("b")])];
  const weighted_clusters = {
    clusters: [
      { name: "a", weight: 1 },
      { name: "b", weight: 4 },
    ],
  };
  const address = await start(clusters, { cluster: undefined, weighted_clusters }, { random: seededRandom(1) });
  const answers = await Promise.all(Array.from({ length: 100 }, () => converse(address, "")));
  const count = (name) => answers.filter((answer) => answer === name).length;
  expect(count("a") + count("b")).toBe(100);
  expect(Math.abs(count("a") - 20)).toBeLessThan(10);
});

test.each([
  [1, ["", "", "live", "live"]],
  [2, ["live", "live", "live", "live"]],
])("%i connect attempts with one of two hosts down", async (max_connect_attempts, expected) => {
  const address = await start([cluster("backend", [await answering("live"), await closedPort()])], {
    max_connect_attempts,
  });
  const answers = [];
  for (const _ of expected) answers.push(await converse(address, ""));
  expect(answers.sort()).toEqual(expected);
});

test("a host that refuses connections is ejected", async () => {
  const outlier_detection = { consecutive_5xx: 1, max_ejection_percent: 50 };
  const address = await start([
    cluster("backend", [await answering("live"), await closedPort()], { outlier_detection }),
  ]);
  const answers = [];
  for (let i = 0; i < 8; i++) answers.push(await converse(address, ""));
  expect(answers.filter((answer) => answer === "")).toHaveLength(1);
});

test("a client over the cluster's connection limit is turned away until another leaves", async () => {
  const circuit_breakers = { thresholds: [{ max_connections: 1 }] };
  const address = await start([
    cluster("backend", [await serve((socket) => socket.pipe(socket))], { circuit_breakers }),
  ]);
  const first = await connectTcp(address);
  first.write("x");
  await once(first, "data");
  expect(await converse(address, "second")).toBe("");
  first.end();
  await until(async () => (await converse(address, "third")) === "third");
});

test("the PROXY header goes before the TLS handshake", async () => {
  const headers = [];
  const port = await serve(async (socket) => {
    await until(() => socket.read(0) ?? socket.readableLength >= V1.length);
    headers.push(`${socket.read(V1.length)}`);
    const secured = new tls.TLSSocket(socket, { isServer: true, cert: identity.cert, key: identity.key });
    secured.on("error", () => {}).pipe(secured);
  });
  const backend = cluster("backend", [port], proxyProtocolOut({}, upstreamTls().transport_socket));
  expect(await converse(await start([backend], {}, { fields: proxyProtocolIn() }), `${V1}hi`)).toBe("hi");
  expect(headers).toEqual([V1]);
});

test("HTTP clients with different addresses never share an upstream connection", async () => {
  const origin = http.createServer((request, response) => response.end(request.socket.header));
  let connections = 0;
  const port = await serve(async (socket) => {
    connections++;
    await until(() => socket.read(0) ?? socket.readableLength > V1.length);
    socket.header = `${socket.read(V1.length)}`;
    origin.emit("connection", socket);
  });
  const web = listener({ routes: routeTable("routes", [route("backend")]), ...proxyProtocolIn() });
  const proxy = await startTestProxy(staticBootstrap([web], [cluster("backend", [port], proxyProtocolOut({}))]));
  for (const header of [V1, V1.replace("1111", "1112")]) {
    const socket = await connectTcp({ host: "127.0.0.1", port: proxy.port() });
    for (const before of [header, ""]) {
      socket.write(`${before}GET / HTTP/1.1\r\nhost: a\r\n\r\n`);
      expect(`${await once(socket, "data")}`).toContain(header);
    }
    socket.destroy();
  }
  expect(connections).toBe(2);
});
