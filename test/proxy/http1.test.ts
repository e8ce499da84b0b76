import { once } from "node:events";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import {
  cluster,
  listener,
  protocolOptions,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";
import { listen } from "../upstream/rig.ts";

const head = (line, ...fields) => `${[line, "host: a", ...fields].join("\r\n")}\r\n\r\n`;
const GET = head("GET / HTTP/1.1");
const post = (...fields) => head("POST / HTTP/1.1", ...fields);
const UPGRADE = head("GET / HTTP/1.1", "connection: upgrade", "upgrade: chat");
const SWITCH = "HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: chat\r\n\r\n";
const CHAT = { manager: { upgrade_configs: [{ upgrade_type: "chat" }] } };

const proxyTo = (port, { routes = [route("b")], upstream = {}, ...fields } = {}) =>
  startTestProxy(
    staticBootstrap([listener({ routes: routeTable("r", routes), ...fields })], [cluster("b", [port], upstream)]),
  );

function record(socket) {
  const peer = { socket, text: "", ended: false };
  socket.setEncoding("latin1").on("error", () => {});
  socket.on("data", (text) => {
    peer.text += text;
  });
  socket.on("end", () => {
    peer.ended = true;
  });
  return peer;
}

function client(proxy, bytes, options = {}) {
  const socket = connect({ port: proxy.port(), host: "127.0.0.1", ...options });
  onTestFinished(() => void socket.destroy());
  socket.write(bytes, "latin1");
  return record(socket);
}

/** An upstream that the test speaks for. */
async function rawBackend() {
  const peers = [];
  const backend = await listen(createServer((socket) => peers.push(record(socket))));
  const heard = async (text, index = 0) => {
    await eventually(() => expect(peers[index]?.text).toContain(text));
    return peers[index];
  };
  return Object.assign(backend, { heard });
}

const sees = (peer, text) => eventually(() => expect(peer.text).toContain(text));
const ends = (peer) => eventually(() => expect(peer.ended).toBe(true));

test.each([
  [400, post("content-length: 4", "transfer-encoding: chunked")],
  [400, post("content-length: 1", "content-length: 2")],
  [400, post("connection: upgrade", "upgrade: chat", "transfer-encoding: chunked")],
  [400, post("connection: x-forwarded-for")],
  [501, post("transfer-encoding: gzip, chunked")],
  [426, head("GET / HTTP/1.0")],
  [431, post(...Array(100).fill("x: 1"))],
])("case %# gets %i, and neither it nor what follows reaches the upstream", async (status, request) => {
  const backend = await rawBackend();
  const peer = client(await proxyTo(backend.port, CHAT), `${request}0\r\n\r\n${GET}`);
  await ends(peer);
  expect(peer.text.match(/HTTP\/1\.1 \d+/g)).toEqual([`HTTP/1.1 ${status}`]);
  expect(backend.accepted).toBe(0);
});

test("expect and other headers that undici refuses or alters pass byte for byte, ahead of the body", async () => {
  const backend = await rawBackend();
  const fields = ["expect: 100-continue", "x-a: caf\xc3\xa0", "content-length: 2"];
  const peer = client(await proxyTo(backend.port, { manager: { proxy_100_continue: true } }), post(...fields));
  const upstream = await backend.heard(fields.join("\r\n"));
  expect(upstream.text).not.toContain("connection");
  upstream.socket.write("HTTP/1.1 100 Continue\r\n\r\n");
  await sees(peer, "100 Continue");
  peer.socket.write("hi");
  await sees(upstream, "\r\n\r\nhi");
});

test("bytes sent ahead of an upgrade wait for the 101, and a large stream then passes whole", async () => {
  const backend = await rawBackend();
  const peer = client(await proxyTo(backend.port, CHAT), `${UPGRADE}early`);
  const upstream = await backend.heard("\r\n\r\n");
  expect(upstream.text).not.toContain("early");
  upstream.socket.write(`${SWITCH}hello`);
  await Promise.all([sees(upstream, "early"), sees(peer, "\r\n\r\nhello")]);
  const expected = [peer, upstream].map(({ text }) => text.length + 8_000_000);
  for (const { socket } of [peer, upstream]) socket.write(Buffer.alloc(8_000_000));
  await eventually(() => expect([peer.text.length, upstream.text.length]).toEqual(expected));
  upstream.socket.end();
  await ends(peer);
});

test.each([
  ["before", "end"],
  ["before", "resetAndDestroy"],
  ["after", "end"],
  ["after", "resetAndDestroy"],
])("a client that leaves %s the 101, by %s, closes the upstream connection", async (when, leave) => {
  const backend = await rawBackend();
  const peer = client(await proxyTo(backend.port, CHAT), UPGRADE);
  const upstream = await backend.heard("upgrade: chat");
  if (when === "after") {
    upstream.socket.write(SWITCH);
    await sees(peer, "101");
  }
  peer.socket[leave]();
  await eventually(() => expect(backend.open.size).toBe(0));
});

test("a terminated CONNECT carries only the payload", async () => {
  const backend = await rawBackend();
  const action = { upgrade_configs: [{ upgrade_type: "CONNECT", connect_config: {} }] };
  const routes = [route("b", action, { match: { connect_matcher: {} } })];
  const peer = client(await proxyTo(backend.port, { routes }), `${head("CONNECT a:1 HTTP/1.1")}ping`);
  const upstream = await backend.heard("ping");
  expect(upstream.text).toBe("ping");
  upstream.socket.end("pong");
  await ends(peer);
  expect(peer.text).toMatch(/^HTTP\/1.1 200 .*\r\n\r\npong$/s);
});

test.each([
  [{}, 503, 1],
  [{ retry_policy: { retry_on: "reset" } }, 200, 2],
])("a POST that was written before the upstream hung up, under %j, gets %i", async (action, status, attempts) => {
  const backend = await startBackend((_seen, response) =>
    backend.requests.length === 1 ? response.destroy() : response.end(),
  );
  const proxy = await proxyTo(backend.port, { routes: [route("b", action)] });
  expect((await proxy.send({ body: "pay" })).status).toBe(status);
  expect(backend.requests).toHaveLength(attempts);
});

test.each([
  [{ common_http_protocol_options: { max_requests_per_connection: 2 } }, GET.repeat(3), ["200", "200"]],
  [{ common_http_protocol_options: { idle_timeout: "0.3s" }, drain_timeout: "0.01s" }, GET, ["200"]],
  [{ common_http_protocol_options: { max_connection_duration: "0.3s" }, drain_timeout: "0.01s" }, GET, ["200"]],
  [{ request_headers_timeout: "0.1s" }, `${GET}GET / HT`, ["200", "408"]],
])("%j ends the connection", async (manager, bytes, statuses) => {
  const peer = client(await proxyTo((await startBackend()).port, { manager }), bytes);
  await ends(peer);
  expect(peer.text.match(/(?<=HTTP\/1\.1 )\d+/g)).toEqual(statuses);
});

test("a client that goes on sending gets its refusal and a FIN, and is cut after delayed_close_timeout", async () => {
  const proxy = await proxyTo(1, { manager: { delayed_close_timeout: "0.1s" } });
  const peer = client(proxy, post("transfer-encoding: gzip"), { allowHalfOpen: true });
  await ends(peer);
  expect(peer.text).toContain("501");
  await eventually(() => {
    peer.socket.write("more");
    expect(peer.socket.destroyed).toBe(true);
  });
});

test("an upstream connection closes at max_connection_duration", async () => {
  const backend = await rawBackend();
  const upstream = protocolOptions({
    explicit_http_config: { http_protocol_options: {} },
    common_http_protocol_options: { max_connection_duration: "0.05s" },
  });
  const peer = client(await proxyTo(backend.port, { upstream }), GET);
  (await backend.heard("GET")).socket.write("HTTP/1.1 204 No Content\r\n\r\n");
  await sees(peer, "204");
  await eventually(() => expect(backend.open.size).toBe(0));
});

test("a Unix socket has its mode, and serves", async () => {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, "web.sock");
  await proxyTo((await startBackend()).port, { address: { pipe: { path, mode: 0o640 } } });
  expect(statSync(path).mode & 0o777).toBe(0o640);
  const socket = connect(path);
  socket.write(GET);
  expect(String(await once(socket, "data"))).toContain("200 OK");
  socket.destroy();
});
