import { once } from "node:events";
import { connect, createServer as createHttp2Server } from "node:http2";
import { createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { brotliCompressSync, constants, gzipSync } from "node:zlib";
import { expect, it, onTestFinished } from "vitest";
import { BufferBudget } from "../../src/http/buffer-budget.ts";
import { ReceiveBuffers } from "../../src/http2/receive-buffers.ts";
import { decompressor } from "../filters/compression-config.ts";
import { cluster, FAULT, filter, protocolOptions, router } from "../support/config.ts";
import { send, startBackend } from "../support/http.ts";
import { until } from "../support/until.ts";
import { MIB, spawnInFrontOf, startUpload, TIME_CAP } from "./memory-rig.ts";

const buffering = (bytes) =>
  filter("buffer", "envoy.extensions.filters.http.buffer.v3.Buffer", { max_request_bytes: bytes });
const hello = async (port) => (await send(port, { path: "/hello" })).status;

async function listening(server) {
  const sockets = [];
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address();
}

function http2Client(port) {
  const session = connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 1000 }).on("error", () => {});
  onTestFinished(() => session.destroy());
  return session;
}

it("bounds filters' bodies one by one and together, and frees them however they end", TIME_CAP, async () => {
  const backend = await startBackend();
  const { port, stat, holds } = await spawnInFrontOf(backend.port, { filters: [buffering(12 * MIB), router()] });
  expect(await startUpload(port, 12 * MIB + 1).status).toBe(413);
  await holds(0);

  const [finishing, leaving] = [1, 2].map(() => startUpload(port, 12 * MIB));
  await holds(24 * MIB);
  expect(await startUpload(port, 8 * MIB + 1).status).toBe(503);
  expect(await stat("overload.buffer_overflow")).toBe(1);
  expect((await send(port, { body: "small" })).status).toBe(200);

  finishing.outgoing.end();
  expect(await finishing.status).toBe(200);
  leaving.outgoing.destroy();
  await holds(0);
});

it("forwards a body that there is no room to record, and does not retry it", TIME_CAP, async () => {
  const backend = await startBackend((_seen, response) => response.writeHead(500).end());
  const { port, holds, log } = await spawnInFrontOf(backend.port, {
    action: { retry_policy: { retry_on: "5xx" } },
    per_connection_buffer_limit_bytes: 30 * MIB,
  });
  const leaving = startUpload(port, 28 * MIB);
  await holds(28 * MIB);
  expect((await send(port, { body: Buffer.alloc(5 * MIB) })).status).toBe(500);
  expect(backend.requests.map(({ body }) => body.length)).toEqual([5 * MIB]);
  await until(() => log().includes("over the limit on all buffered bodies"));

  leaving.outgoing.destroy();
  await holds(0);
  await send(port, { body: Buffer.alloc(5 * MIB) });
  expect(backend.requests).toHaveLength(3);
  await holds(0);
});

it("drops a mirror whose backlog there is no room for", TIME_CAP, async () => {
  const backend = await startBackend();
  const deaf = await listening(createServer({ pauseOnConnect: true }));
  const { port, stat, holds } = await spawnInFrontOf(backend.port, {
    action: { request_mirror_policies: [{ cluster: "deaf" }] },
    clusters: [cluster("deaf", [deaf.port])],
    per_connection_buffer_limit_bytes: 100 * MIB,
    memoryMb: 96,
  });
  expect((await send(port, { body: Buffer.alloc(48 * MIB) })).status).toBe(200);
  expect(await stat("overload.buffer_overflow")).toBe(1);
  await holds(0);
});

const delayed = filter("fault", FAULT, {
  delay: { fixed_delay: "60s", percentage: { numerator: 100 } },
  headers: [{ name: "wait", present_match: true }],
});
const stall = (session, body) =>
  session
    .request({ ":method": "POST", wait: "1" })
    .on("error", () => {})
    .end(body);

it(
  "narrows the windows of an HTTP/2 connection that holds much, and still serves its other streams",
  TIME_CAP,
  async () => {
    const backend = await startBackend();
    const { port, held, holds } = await spawnInFrontOf(backend.port, { filters: [delayed, router()], memoryMb: 1024 });
    const session = http2Client(port);
    const body = Buffer.alloc(16 * MIB);
    const stalled = Array.from({ length: 12 }, () => stall(session, body));
    await until(async () => (await held()) > 32 * MIB && session.remoteSettings.initialWindowSize === 65_535);
    const upload = async (bytes) =>
      String(await buffer(session.request({ ":method": "POST" }).end(Buffer.alloc(bytes))));
    expect(await upload(2 * MIB)).toBe("ok");
    expect(await held()).toBeLessThan(57 * MIB);
    expect(stalled.filter(({ closed }) => closed)).toEqual([]);

    for (const stream of stalled) stream.destroy();
    await holds(0);
    expect(await upload(13 * MIB)).toBe("ok");
    expect(session.remoteSettings.initialWindowSize).toBe(16 * MIB);
  },
);

it("holds no more for a peer that ignores the narrower windows", () => {
  const windows = { streamWindowBytes: 16 * MIB, connectionWindowBytes: 24 * MIB };
  const received = new ReceiveBuffers(windows, new BufferBudget(), () => {});
  expect([1, 2, 3, 4].map((streams) => received.take(16 * MIB, streams))).toEqual([true, true, true, false]);
});

it("resets an HTTP/2 stream that there is no room to hold", TIME_CAP, async () => {
  const backend = await startBackend();
  const { port, holds } = await spawnInFrontOf(backend.port, { filters: [delayed, buffering(32 * MIB), router()] });
  const filling = startUpload(port, 32 * MIB);
  await holds(32 * MIB);
  const stream = stall(http2Client(port), Buffer.alloc(MIB));
  await until(() => stream.closed);
  expect(stream.rstCode).toBe(11);
  filling.outgoing.destroy();
  await holds(0);
});

it("bounds what an HTTP/2 upstream sends to clients that do not read, and loses none of it", TIME_CAP, async () => {
  const body = Buffer.alloc(16 * MIB);
  const server = createHttp2Server({ maxSessionMemory: 1000 }, (_request, response) => response.end(body));
  const { port, held, holds } = await spawnInFrontOf((await listening(server)).port, {
    app: protocolOptions({ explicit_http_config: { http2_protocol_options: {} } }),
    memoryMb: 1024,
  });
  const session = http2Client(port);
  const streams = Array.from({ length: 8 }, () => session.request().on("error", () => {}));
  await until(async () => (await held()) > 32 * MIB);
  expect((await buffer(streams[0])).length).toBe(body.length);
  expect(await held()).toBeLessThan(57 * MIB);
  session.destroy();
  await holds(0);
});

it("ends stalled uploads that fill its memory, and serves again", TIME_CAP, async () => {
  const deaf = createHttp2Server({ settings: { initialWindowSize: 0 } });
  deaf.on("stream", (stream) => stream.on("error", () => {}));
  const { port, stat } = await spawnInFrontOf((await listening(deaf)).port, {
    app: protocolOptions({ explicit_http_config: { http2_protocol_options: {} } }),
  });
  const uploads = Array.from({ length: 120 }, () => startUpload(port, 1));
  await until(async () => (await stat("cluster.app.upstream_rq_active")) === uploads.length);
  const body = Buffer.alloc(MIB);
  for (const { outgoing } of uploads) outgoing.write(body);
  await until(() => stat("http.web.downstream_rq_overload_close"));
  await until(async () => (await hello(port)) === 200);
});

it("refuses a body that inflates too far", TIME_CAP, async () => {
  const backend = await startBackend();
  const filters = [decompressor("gzip"), decompressor("br"), buffering(64 * MIB), router()];
  const { port, holds } = await spawnInFrontOf(backend.port, { filters });
  const zeros = Buffer.alloc(16 * MIB);
  const br = brotliCompressSync(zeros, { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } });
  for (const [encoding, body] of Object.entries({ gzip: gzipSync(zeros), br })) {
    expect((await send(port, { headers: { "content-encoding": encoding }, body })).status).toBe(413);
  }
  expect(backend.requests).toEqual([]);
  expect(await hello(port)).toBe(200);
  await holds(0);
});
