import { once } from "node:events";
import { createServer } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { until } from "../support/proxy.ts";
import { listen } from "../upstream/rig.ts";
import {
  Frame,
  frame,
  headersFrame,
  openRaw,
  openSession,
  PREFACE,
  startProxyTo,
  startUpstream,
  watchedClock,
} from "./rig.ts";

async function start(manager, respond = ({ response }) => response.end("ok")) {
  const clock = watchedClock();
  const upstream = await startUpstream("HTTP/1.1", respond);
  const proxy = await startProxyTo(upstream.port, "HTTP/1.1", { manager, clock, random: () => 0 });
  const pass = async (ms) => {
    await until(() => [...clock.timers].some((timer) => timer.ms === ms));
    clock.advance(ms);
  };
  return { upstream, proxy, pass, port: proxy.port() };
}

const speaksHttp2 = (port) => text(openSession(port).request()).catch(() => "");
const speaksHttp1 = (proxy) =>
  proxy.send().then(
    ({ body }) => body,
    () => "",
  );

test.each([
  ["AUTO", "ok", "ok"],
  ["HTTP1", "ok", ""],
  ["HTTP2", "", "ok"],
])("codec_type %s", async (codec_type, http1, http2) => {
  const { proxy, port } = await start({ codec_type });
  expect([await speaksHttp1(proxy), await speaksHttp2(port)]).toEqual([http1, http2]);
});

test("a preface that arrives a byte at a time is detected", async () => {
  const { proxy, port } = await start();
  const client = await openRaw(port);
  for (const byte of PREFACE) {
    client.socket.write(Buffer.of(byte));
    // A whole exchange on another connection gives the proxy time to read the byte by itself.
    await proxy.send();
  }
  client.socket.write(Buffer.concat([frame(Frame.settings, 0, 0), headersFrame(1, {}, true)]));
  expect((await until(() => client.find(Frame.data))).payload.toString()).toBe("ok");
});

test.each(["", "PRI * "])("a client that stops after %j meets the idle timeout", async (sent) => {
  const { port, pass } = await start({ common_http_protocol_options: { idle_timeout: "9s" } });
  const { socket } = await openRaw(port);
  socket.write(sent);
  await pass(9000);
  expect(await until(() => socket.destroyed)).toBe(true);
});

test("the configured settings reach the client", async () => {
  const { port } = await start({
    http2_protocol_options: {
      max_concurrent_streams: 7,
      initial_stream_window_size: 70_000,
      initial_connection_window_size: 90_000,
      hpack_table_size: 100,
      allow_connect: true,
    },
  });
  const session = openSession(port);
  expect((await once(session, "remoteSettings"))[0]).toMatchObject({
    maxConcurrentStreams: 7,
    initialWindowSize: 70_000,
    headerTableSize: 100,
    enableConnectProtocol: true,
  });
  await until(() => session.state.remoteWindowSize === 90_000);
});

test("a draining connection serves a stream that crosses its warning, and closes once both have finished", async () => {
  const { port, upstream } = await start(
    { common_http_protocol_options: { max_requests_per_connection: 1 }, drain_timeout: "600s" },
    () => {},
  );
  const client = await openRaw(port);
  client.start(headersFrame(1, {}, true));
  const { payload } = await until(() => client.find(Frame.ping));
  client.socket.write(Buffer.concat([headersFrame(3, {}, true), frame(Frame.ping, 1, 0, payload)]));
  await until(() => upstream.calls.length === 2);
  for (const { response } of upstream.calls) response.end("late");
  await until(() => client.socket.destroyed);
  const payloads = (wanted) => client.frames.filter(({ type }) => type === wanted).map(({ payload }) => payload);
  expect(payloads(Frame.goaway).map((goaway) => goaway.readUInt32BE())).toEqual([2 ** 31 - 1, 3]);
  expect(payloads(Frame.data).join("")).toBe("latelate");
});

test("an early response is whole, and then stops the request with NO_ERROR", async () => {
  const client = await openRaw((await start()).port);
  client.start(headersFrame(1, {}), frame(Frame.data, 0, 1, [1]));
  await until(() => client.find(Frame.reset));
  const [last, reset] = client.frames.filter(({ id }) => id === 1).slice(-2);
  expect([last.type, last.flags, reset.payload.readUInt32BE()]).toEqual([Frame.data, 1, 0]);
});

test("a client that never takes a complete response loses the stream after the idle timeout", async () => {
  const { port, pass } = await start({ stream_idle_timeout: "8s" });
  const client = await openRaw(port);
  client.start(frame(Frame.settings, 0, 0, [0, 4, 0, 0, 0, 0]), headersFrame(1, {}, true));
  await until(() => client.find(Frame.headers));
  await pass(8000);
  expect((await until(() => client.find(Frame.reset))).id).toBe(1);
});

test("a body shorter than declared costs its stream and never looks complete", async () => {
  const { port, upstream } = await start({}, ({ request, response }) => request.on("end", () => response.end("ok")));
  const client = await openRaw(port);
  client.start(headersFrame(1, { "content-length": "5" }), frame(Frame.data, 0, 1, [1]));
  await until(() => upstream.calls[0]);
  client.socket.write(frame(Frame.data, 1, 1, [1]));
  await until(() => upstream.calls[0].closed);
  expect(upstream.calls[0].complete).toBe(false);
  client.socket.write(headersFrame(3, {}, true));
  await until(() => client.find(Frame.data));
});

test("an upstream's connection: close does not drain the client's connection", async () => {
  const { port } = await start({}, ({ response }) => response.setHeader("connection", "close").end("ok"));
  const session = openSession(port);
  for (let sent = 0; sent < 2; sent++) expect(await text(session.request())).toBe("ok");
});

const connection_keepalive = { interval: "3s", timeout: "2s" };

test("a client that answers no ping is dropped, and one that answers is kept", async () => {
  const { port, pass } = await start({ http2_protocol_options: { connection_keepalive } });
  const client = await openRaw(port);
  client.start();
  await pass(3000);
  const ping = await until(() => client.find(Frame.ping));
  client.socket.write(frame(Frame.ping, 1, 0, ping.payload));
  await pass(3000);
  await until(() => client.frames.filter(({ type }) => type === Frame.ping).length === 2);
  await pass(2000);
  expect(await until(() => client.socket.destroyed)).toBe(true);
});

test("an upstream that answers no ping fails its requests", async () => {
  const clock = watchedClock();
  let asked = false;
  const upstream = await listen(
    createServer((socket) => {
      socket.on("data", (bytes) => (asked ||= bytes.includes(Buffer.of(1, 5, 0, 0, 0, 1))));
      socket.write(frame(Frame.settings, 0, 0));
    }),
  );
  const proxy = await startProxyTo(upstream.port, "HTTP/2", {
    http2: { connection_keepalive },
    clock,
    random: () => 0,
  });
  const response = proxy.send();
  await until(() => asked);
  clock.advance(3000);
  clock.advance(2000);
  expect(await response).toMatchObject({ status: 503, body: expect.stringContaining("connection termination") });
});
