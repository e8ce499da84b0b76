import { constants, createServer } from "node:http2";
import { createServer as createTcpServer } from "node:net";
import { expect, test } from "vitest";
import { LOCAL_RESET } from "../../src/http/exchange.ts";
import { eventually } from "../support/eventually.ts";
import { call, endpoint, listen, send, startCluster } from "./rig.ts";

async function serving(onStream, options = {}) {
  const server = createServer({ maxSessionMemory: 1000, ...options });
  server.on("stream", (stream, ...rest) => {
    stream.on("error", () => {});
    onStream(stream, ...rest);
  });
  const backend = await listen(server);
  return { backend, cluster: startCluster([endpoint(backend.port)], { version: "HTTP/2" }) };
}

function frame(type, flags, streamId, payload = []) {
  return Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, streamId, ...payload]);
}

const SETTINGS = frame(4, 0, 0);
const STATUS_200 = frame(1, 4, 1, [0x88]);
const data = (text, end) => frame(0, end ? 1 : 0, 1, Buffer.from(text));
const resetWith = (code) => frame(3, 0, 1, [0, 0, 0, code]);

/** Answers the first stream with exact frames, which Node's own server cannot be made to do. */
async function replying(frames, { hangUp = false } = {}) {
  const backend = await listen(
    createTcpServer((socket) => {
      socket.write(SETTINGS);
      socket.on("data", (bytes) => {
        if (bytes.includes(Buffer.from([1, 5, 0, 0, 0, 1]))) socket[hangUp ? "end" : "write"](Buffer.concat(frames));
      });
    }),
  );
  return { backend, cluster: startCluster([endpoint(backend.port)], { version: "HTTP/2" }) };
}

test("headers, bodies and trailers pass both ways", async () => {
  const request = {};
  const { cluster } = await serving((stream, headers, _flags, raw) => {
    Object.assign(request, { authority: headers[":authority"], fields: raw.slice(8) });
    stream.additionalHeaders({ ":status": 103 });
    stream.respond({ "x-name": ["\xe9", "2"] }, { waitForTrailers: true, sendDate: false });
    stream.on("trailers", (trailers) => Object.assign(request, { sum: trailers["x-sum"] }));
    stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" }));
    stream.pipe(stream);
  });
  const fields = ["x-a", "\xff", "x-a", "2", "te", "trailers"];
  const response = await send(cluster, {
    method: "POST",
    fields: [...fields, "connection", "close"],
    body: "echo",
    trailers: ["x-sum", "1"],
  });
  expect(request).toEqual({ authority: "example.test", fields, sum: "1" });
  expect(response).toMatchObject({ informational: [103], body: "echo", trailers: ["grpc-status", "0"] });
  expect(response.fields.slice(0, 4)).toEqual(["x-name", "\xe9", "x-name", "2"]);
});

test("a response with no body ends on the head", async () => {
  const { cluster } = await serving((stream) => stream.respond({}, { endStream: true }));
  expect((await send(cluster)).endedOn).toBe("head");
});

test.each([
  ["NO_ERROR in a body", [STATUS_200, data("half"), resetWith(0)], "remote reset"],
  ["CANCEL in a body", [STATUS_200, data("half"), resetWith(8)], "remote reset"],
  ["INTERNAL_ERROR in a body", [STATUS_200, data("half"), resetWith(2)], "remote reset"],
  ["NO_ERROR before a head", [resetWith(0)], "remote reset"],
  ["REFUSED_STREAM", [resetWith(7)], "remote refused stream reset"],
  ["a GOAWAY that leaves the stream out", [frame(7, 0, 0, [0, 0, 0, 0, 0, 0, 0, 0])], "remote refused stream reset"],
])("%s is a reset", async (_name, frames, cause) => {
  const { cluster } = await replying(frames);
  expect((await send(cluster)).reset).toEqual({ cause });
});

test("a connection that ends in a body is a reset", async () => {
  const { cluster } = await replying([STATUS_200, data("half")], { hangUp: true });
  expect((await send(cluster)).reset).toEqual({ cause: "connection termination" });
});

test("a whole response survives its connection ending while the reader is paused", async () => {
  const { cluster, backend } = await replying([STATUS_200, data("whole", true)], { hangUp: true });
  const exchange = call(cluster, { paused: true });
  await eventually(() => expect([backend.accepted, backend.open.size]).toEqual([1, 0]));
  exchange.responder.resume();
  expect(await exchange.outcome).toMatchObject({ body: "whole", endedOn: "data" });
});

test("our reset of a half-sent request reaches the upstream as CANCEL, with no end of stream before it", async () => {
  const streams = [];
  const endedCleanly = [];
  const { cluster } = await serving((stream) => {
    streams.push(stream);
    stream.resume().on("end", () => endedCleanly.push(stream.rstCode === 0));
  });
  const exchange = call(cluster, { method: "POST", body: "half", unfinished: true });
  await eventually(() => expect(streams).toHaveLength(1));
  exchange.responder.reset(LOCAL_RESET);
  await eventually(() => expect(streams[0].rstCode).toBe(constants.NGHTTP2_CANCEL));
  expect(endedCleanly).not.toContain(true);
});

test("an early response frees its stream though the request is stuck behind flow control", async () => {
  const { cluster, backend } = await serving((stream) => {
    stream.respond();
    stream.end("early");
  });
  expect((await send(cluster, { method: "POST", body: "x".repeat(1 << 20) })).body).toBe("early");
  cluster.drain();
  await eventually(() => expect(backend.open.size).toBe(0));
});

test("after GOAWAY, the stream in flight finishes and the next uses a new connection", async () => {
  const { cluster, backend } = await serving((stream) => {
    stream.session.goaway(0, stream.id);
    stream.respond();
    stream.end("ok");
  });
  for (let sent = 0; sent < 2; sent++) expect(await send(cluster)).toMatchObject({ body: "ok", endedOn: "data" });
  expect(backend.accepted).toBe(2);
});

test("streams beyond the peer's limit go to more connections", async () => {
  const streams = [];
  const { cluster, backend } = await serving((stream) => streams.push(stream), {
    settings: { maxConcurrentStreams: 2 },
  });
  const responses = Promise.all(Array.from({ length: 6 }, () => send(cluster)));
  await eventually(() => expect(streams).toHaveLength(6));
  for (const stream of streams) stream.respond({}, { endStream: true });
  expect((await responses).map(({ status }) => status)).toEqual(Array(6).fill(200));
  expect(backend.accepted).toBe(3);
});

test("a header that cannot be sent fails only its own request", async () => {
  const { cluster, backend } = await serving((stream) => stream.respond({}, { endStream: true }));
  expect((await send(cluster, { fields: ["a b", "c"] })).reset.cause).toBe("local reset");
  expect((await send(cluster)).status).toBe(200);
  expect(backend.accepted).toBe(1);
});

test("many large responses to paused readers on one connection all finish", async () => {
  const body = Buffer.alloc(2 << 20);
  const { cluster, backend } = await serving((stream) => {
    stream.respond();
    stream.end(body);
  });
  const exchanges = Array.from({ length: 30 }, () => call(cluster, { paused: true }));
  await eventually(() => expect([...backend.open][0].bytesWritten).toBeGreaterThan(20 << 20));
  for (const { responder } of exchanges) responder.resume();
  for (const { outcome } of exchanges) expect((await outcome).body.length).toBe(body.length);
  expect(backend.accepted).toBe(1);
});
