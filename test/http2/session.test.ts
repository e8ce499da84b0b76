import { Duplex } from "node:stream";
import { expect, test } from "vitest";
import { BufferBudget } from "../../src/http/buffer-budget.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { Session } from "../../src/http2/session.ts";
import { encodeFields } from "../../src/upstream/http2-fields.ts";
import { until } from "../support/proxy.ts";
import {
  Frame,
  frame,
  headersFrame,
  openRaw,
  PREFACE,
  startProxyTo,
  startUpstream,
  watchedClock,
  word,
} from "./rig.ts";

const OPTIONS = {
  maxConcurrentStreams: 10,
  streamWindowBytes: 65_535,
  connectionWindowBytes: 65_535,
  headerTableBytes: 4096,
  maxHeaderBytes: 1000,
};
const settings = (...pairs) =>
  frame(
    Frame.settings,
    0,
    0,
    pairs.flatMap(([id, value]) => [0, id, ...word(value)]),
  );

/** A server with stream 1 open. `exchange` gives it one read, and returns the frames that it has written since. */
function serve(listener = {}) {
  const [streams, faults, written] = [[], [], []];
  const socket = new Duplex({
    read() {},
    write(chunk, _encoding, done) {
      written.push(chunk);
      done();
    },
  });
  const session = new Session(socket, { ...OPTIONS, budget: new BufferBudget() }, watchedClock(), {
    accept(stream) {
      streams.push(stream);
      return { onHeaders() {}, onBody() {}, onDrain() {}, onClosed() {}, ...listener };
    },
    onClosed() {},
    onFault: (error) => faults.push(error),
  });
  const exchange = (...frames) => {
    socket.emit("data", Buffer.concat(frames));
    session.writer.flush();
    const answers = [];
    for (
      let rest = Buffer.concat(written.splice(0));
      rest.length > 0;
      rest = rest.subarray(9 + rest.readUIntBE(0, 3))
    ) {
      answers.push([rest[3], [...rest.subarray(9, 9 + rest.readUIntBE(0, 3))]]);
    }
    return answers;
  };
  exchange(PREFACE, settings(), headersFrame(1, {}));
  return { stream: streams[0], faults, exchange };
}

test("a window that settings take below zero must be paid back before more is sent", () => {
  const { stream, exchange } = serve();
  stream.sendData(Buffer.alloc(10), false);
  exchange(settings([4, 4]));
  stream.sendData(Buffer.of(1, 2, 3), false);
  expect(exchange(frame(Frame.window, 0, 1, word(6)))).toEqual([]);
  expect(exchange(settings([4, 6]))).toContainEqual([Frame.data, [1, 2]]);
});

test("settings that overflow a stream's window end the connection", () => {
  const answers = serve().exchange(frame(Frame.window, 0, 1, word(1)), settings([4, 2 ** 31 - 1]));
  expect(answers).toContainEqual([Frame.goaway, [...word(1), ...word(3), ...Buffer.from("a window is too large")]]);
});

test("the smallest table size in one SETTINGS frame is announced before the last", () => {
  const { stream, exchange } = serve();
  exchange(settings([1, 0], [1, 4096]));
  stream.sendHeaders([], true);
  expect(exchange()).toContainEqual([Frame.headers, [0x20, 0x3f, 0xe1, 0x1f]]);
});

test("data that crosses a reset is dropped, and its credit is returned", () => {
  const { stream, exchange } = serve();
  stream.reset(8);
  exchange();
  const data = frame(Frame.data, 0, 1, Buffer.alloc(16_384));
  expect(exchange(data, data)).toEqual([[Frame.window, word(32_768)]]);
});

test("a tiny chunk does not hold on to the large read that it came in", () => {
  const chunks = [];
  const filler = frame(0xff, 0, 0, Buffer.alloc(16_000));
  serve({ onBody: (chunk) => chunks.push(chunk) }).exchange(frame(Frame.data, 0, 1, [7]), filler, filler);
  expect(chunks).toEqual([Buffer.of(7)]);
  expect(chunks[0].buffer.byteLength).toBeLessThanOrEqual(Buffer.poolSize);
});

test("listeners that throw as the connection closes are all told, and nothing escapes", () => {
  const { faults, exchange } = serve({
    onClosed() {
      throw new Error("broken");
    },
  });
  exchange(headersFrame(3, {}), frame(Frame.data, 0, 0));
  expect(faults).toHaveLength(2);
});

test.each(["a\r\nb: c", "a\0", "\u010a"])("the value %j is never sent", (value) => {
  expect(encodeFields(new HeaderMap(["x", value]), [])).toBeUndefined();
});

test("streams that are cut for oversized trailers count as resets by the client", async () => {
  const upstream = await startUpstream("HTTP/2");
  const client = await openRaw((await startProxyTo(upstream.port, "HTTP/2", { clock: watchedClock() })).port());
  const trailers = Array(101).fill(0x90);
  const ids = Array.from({ length: 1001 }, (_, index) => 2 * index + 1);
  client.start(...ids.flatMap((id) => [headersFrame(id, {}), frame(Frame.headers, 5, id, trailers)]));
  expect((await until(() => client.find(Frame.goaway))).payload.readUInt32BE(4)).toBe(11);
});

test("the data of a CONNECT is not sent as a body that an HTTP/1.1 upstream could take for a request", async () => {
  const upstream = await startUpstream("HTTP/1.1");
  const connects = [];
  upstream.server.on("connect", ({ headers }, socket, early) => {
    connects.push([headers["content-length"], early.length]);
    socket.destroy();
  });
  const routes = [{ match: { connect_matcher: {} }, route: { cluster: "backend" } }];
  const manager = { upgrade_configs: [{ upgrade_type: "CONNECT" }] };
  const client = await openRaw((await startProxyTo(upstream.port, "HTTP/1.1", { routes, manager })).port());
  const head = Buffer.from("\x02\x07CONNECT\x01\x03a:1\x0f\x0d\x013", "latin1");
  client.start(frame(Frame.headers, 4, 1, head), frame(Frame.data, 0, 1, Buffer.from("GET")));
  expect(await until(() => connects[0])).toEqual([undefined, 0]);
});
