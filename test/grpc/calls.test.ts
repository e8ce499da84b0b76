import { once } from "node:events";
import { createServer } from "node:http2";
import { compressionAlgorithms, InterceptingCall, status } from "@grpc/grpc-js";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { MessageReader } from "../../src/client/grpc/message-reader.ts";
import { until } from "../support/until.ts";
import { connect, join, mesh, metadata, startRig } from "./rig.ts";

const framed = (bytes) => {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([prefix, bytes]);
};

test("a unary call carries metadata both ways, to a cluster that does not ask for HTTP/2", async () => {
  const bytes = [Buffer.from([0, 255, 44]), Buffer.from([1])];
  const { unary, port, calls } = await startRig({
    unary(call, done) {
      call.sendMetadata(metadata({ "echo-bin": call.metadata.get("id-bin"), authority: call.getHost() }));
      done(null, call.request, metadata({ last: "word" }));
    },
  });
  const result = await unary("hello", metadata({ "id-bin": bytes, tenant: "a" }));
  expect(result).toMatchObject({ code: status.OK, reply: "hello", peer: `127.0.0.1:${port}` });
  expect(calls[0].tenant).toBe("a");
  expect(result.headers.get("echo-bin")).toEqual(bytes);
  expect(result.headers.get("authority")).toEqual(["orders"]);
  expect(result.metadata.get("last")).toEqual(["word"]);
});

test("an error keeps its code, its text and its details", async () => {
  const failure = { code: status.NOT_FOUND, details: "100% gone: ☃" };
  const details = Buffer.from([8, 5]);
  const { unary } = await startRig({
    unary: (_, done) => done({ ...failure, metadata: metadata({ "grpc-status-details-bin": details }) }),
  });
  const result = await unary();
  expect(result).toMatchObject(failure);
  expect(result.metadata.get("grpc-status-details-bin")).toEqual([details]);
});

test("a bidirectional call answers each message before the next", async () => {
  const { chat } = await startRig({ chat: (call) => call.pipe(call) });
  const call = chat();
  for (const word of ["one", "", "three"]) {
    call.write(word);
    expect((await once(call, "data"))[0]).toBe(word);
  }
  call.end();
  expect((await once(call, "status"))[0].code).toBe(status.OK);
});

const COUNT = 600;
const piece = (index) => Buffer.alloc(100_000, index);

/** Writes as fast as the stream allows. */
function flood(stream) {
  const progress = { written: 0 };
  void (async () => {
    while (progress.written < COUNT) if (!stream.write(piece(progress.written++))) await once(stream, "drain");
    stream.end();
  })();
  return progress;
}

/** Resolves once many calls have passed on the same connection while the writer wrote nothing. */
async function stalled(progress, unary) {
  for (let before = -1; before !== progress.written; ) {
    before = progress.written;
    for (let call = 0; call < 20; call++) await unary();
  }
}

async function countIntact(stream) {
  let intact = 0;
  for await (const message of stream) if (message.equals(piece(intact))) intact++;
  return intact;
}

test("a reader that waits holds the server back, and then gets everything", async () => {
  let progress;
  const { download, unary } = await startRig({ download: (call) => (progress = flood(call)) });
  const call = download();
  await until(() => progress);
  await stalled(progress, unary);
  expect(progress.written).toBeLessThan(COUNT / 2);
  expect(await countIntact(call)).toBe(COUNT);
});

test("a server that waits holds the writer back, and then gets everything", async () => {
  let read;
  const { upload, unary } = await startRig({
    upload: (call, done) => (read = async () => done(null, String(await countIntact(call)))),
  });
  let progress;
  const reply = new Promise((resolve) => (progress = flood(upload((error, count) => resolve(error ?? count)))));
  await until(() => read);
  await stalled(progress, unary);
  expect(progress.written).toBeLessThan(COUNT / 2);
  await read();
  expect(await reply).toBe(String(COUNT));
});

test("the deadline reaches the server and ends the call", async () => {
  let served;
  const { unary, client } = await startRig({ unary: (call) => (served = call) });
  await new Promise((resolve) => client.waitForReady(Infinity, resolve));
  const result = await unary("", metadata(), { deadline: Date.now() + 500 });
  expect(result.code).toBe(status.DEADLINE_EXCEEDED);
  expect(served.getDeadline()).toBeLessThan(Infinity);
});

test("cancelling reaches the server", async () => {
  let served;
  const { chat } = await startRig({ chat: (call) => (served = call) });
  const call = chat();
  await until(() => served);
  call.cancel();
  expect((await once(call, "error"))[0].code).toBe(status.CANCELLED);
  await until(() => served.cancelled);
});

test("size limits hold in both directions", async () => {
  const limits = { "grpc.max_receive_message_length": 10, "grpc.max_send_message_length": 20 };
  const { unary, calls } = await startRig({}, {}, limits);
  expect((await unary("x".repeat(10))).code).toBe(status.OK);
  expect((await unary("x".repeat(21))).code).toBe(status.RESOURCE_EXHAUSTED);
  expect(await unary("x".repeat(11))).toMatchObject({
    code: status.RESOURCE_EXHAUSTED,
    details: "Received message larger than max (11 vs 10)",
  });
  expect(calls.length).toBeGreaterThanOrEqual(2);
});

test("interceptors run", async () => {
  const tag = (options, next) =>
    new InterceptingCall(next(options), {
      start: (_, __, start) =>
        start(metadata({ tag: "in" }), { onReceiveMessage: (message, pass) => pass(`${message}!`) }),
    });
  const { unary, calls } = await startRig({}, {}, { interceptors: [tag] });
  expect((await unary()).reply).toBe("hello!");
  expect(calls[0].tag).toBe("in");
});

async function rawServer(onStream, channel) {
  const server = createServer().on("stream", (stream, headers) =>
    onStream(
      stream.on("error", () => {}),
      headers,
    ),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  await join(mesh([server.address().port]));
  return connect(channel);
}

function respond(stream, headers, trailers) {
  stream.respond({ "content-type": "application/grpc", ...headers }, { waitForTrailers: trailers !== undefined });
  return stream.on("wantTrailers", () => stream.sendTrailers(trailers));
}

test("compressed messages pass both ways", async () => {
  let sent;
  const { unary } = await rawServer(
    async (stream, headers) => {
      const chunks = [];
      await once(
        stream.on("data", (chunk) => chunks.push(chunk)),
        "end",
      );
      sent = Buffer.concat(chunks);
      respond(stream, { "grpc-encoding": headers["grpc-encoding"] }, { "grpc-status": "0" }).end(sent);
    },
    { "grpc.default_compression_algorithm": compressionAlgorithms.gzip },
  );
  expect((await unary("x".repeat(10_000))).reply).toBe("x".repeat(10_000));
  expect(sent.length).toBeLessThan(200);
});

const ONE = framed(Buffer.from("one"));

test.each([
  ["a lost connection", status.UNAVAILABLE, (stream) => respond(stream).write(ONE, () => stream.session.destroy())],
  ["a reset", status.UNAVAILABLE, (stream) => respond(stream).write(ONE, () => stream.destroy(new Error("cut")))],
  ["an end without a status", status.INTERNAL, (stream) => respond(stream).end(ONE)],
  ["half a message", status.INTERNAL, (stream) => respond(stream, {}, { "grpc-status": "0" }).end(ONE.subarray(0, 6))],
  ["an HTTP error page", status.PERMISSION_DENIED, (stream) => respond(stream, { ":status": 403 }).end("<html>")],
])("%s is an error", async (_, code, answer) => {
  const { download } = await rawServer(answer);
  await expect(download().toArray()).rejects.toMatchObject({ code });
});

test("messages are found wherever the chunks are cut", () => {
  const bodies = fc.array(fc.uint8Array({ maxLength: 20 }));
  fc.assert(
    fc.property(bodies, fc.integer({ min: 1, max: 40 }), (payloads, step) => {
      const expected = payloads.map(framed);
      const body = Buffer.concat(expected);
      const reader = new MessageReader(-1);
      const messages = [];
      for (let at = 0; at < body.length; at += step) reader.read(body.subarray(at, at + step), messages);
      expect([messages, reader.midMessage]).toEqual([expected, false]);
    }),
    { seed: 1 },
  );
});
