import { once } from "node:events";
import fc from "fast-check";
import { expect, test } from "vitest";
import { FrameReader } from "../../src/http2/frame-reader.ts";
import { ConnectionError } from "../../src/http2/frames.ts";
import { HpackDecoder } from "../../src/http2/hpack-decoder.ts";
import { HpackEncoder } from "../../src/http2/hpack-encoder.ts";
import { budget } from "../fuzz/budget.ts";
import { until } from "../support/proxy.ts";
import { Frame, frame, headersFrame, openRaw, openSession, startProxyTo, startUpstream, watchedClock } from "./rig.ts";

const seeded = budget(300);

test("blocks survive encoding and decoding while the table changes size", () => {
  const text = fc.oneof(fc.constantFrom("a", "date", "cookie"), fc.constant("x".repeat(200)), fc.string());
  const step = fc.tuple(fc.constantFrom(0, 100, 4096, 4096), fc.array(fc.tuple(text, text), { size: "medium" }));
  const property = fc.property(fc.array(step), (steps) => {
    const [encoder, decoder] = [new HpackEncoder(4096), new HpackDecoder(4096)];
    for (const [capacity, pairs] of steps) {
      encoder.limitTable(capacity);
      const out = Buffer.alloc(HpackEncoder.mostBytes(pairs.flat()));
      const fields = decoder.decode(out, 0, encoder.encode(pairs.flat(), out, 0));
      expect(fields.map(({ name, value }) => [name, value])).toEqual(pairs);
    }
  });
  fc.assert(property, seeded);
});

function readAll(pieces) {
  const events = [];
  const names = [
    "onData",
    "onHeaders",
    "onControlFrame",
    "onReset",
    "onSettings",
    "onPing",
    "onGoAway",
    "onWindowUpdate",
  ];
  const handler = Object.fromEntries(names.map((name) => [name, (...values) => events.push([name, ...values])]));
  const reader = new FrameReader(handler, new HpackDecoder(4096), 1000, false);
  try {
    for (const piece of pieces) reader.read(piece);
  } catch (error) {
    expect(error).toBeInstanceOf(ConnectionError);
    events.push(error.code);
  }
  return events;
}

test("damaged frames read the same whole and a byte at a time, and fail only as connection errors", () => {
  const valid = Buffer.concat([
    frame(Frame.settings, 0, 0),
    headersFrame(1, { a: "b" }),
    frame(Frame.data, 9, 1, [1, 7, 0]),
    frame(Frame.ping, 0, 0, Buffer.alloc(8)),
  ]);
  expect(readAll([valid])).toHaveLength(6);
  const property = fc.property(fc.array(fc.tuple(fc.nat(valid.length - 1), fc.nat(255)), { maxLength: 3 }), (edits) => {
    const bytes = Buffer.from(valid);
    for (const [at, byte] of edits) bytes[at] = byte;
    expect(readAll([...bytes].map((byte) => Buffer.of(byte)))).toEqual(readAll([bytes]));
  });
  fc.assert(property, seeded);
});

async function start() {
  const upstream = await startUpstream("HTTP/2", ({ request, response }) => {
    if (request.headers["x-echo"]) response.writeHead(200, { "x-echo": request.headers["x-echo"] }).end();
  });
  return (await startProxyTo(upstream.port, "HTTP/2", { clock: watchedClock() })).port();
}

test("every byte of a value passes Node's Huffman coding, in blocks of several frames", async () => {
  const bytes = [9, ...Array.from({ length: 224 }, (_, index) => index + 32).filter((byte) => byte !== 127)];
  const value = `${bytes.map((byte) => "0".repeat(150) + String.fromCharCode(byte)).join("")}0`;
  const [headers] = await once(openSession(await start()).request({ "x-echo": value }), "response");
  expect(headers["x-echo"]).toBe(value);
});

test.each([
  ["data on an idle stream", [frame(Frame.data, 0, 1)], 1],
  ["an even stream id", [headersFrame(2, {})], 1],
  ["a short ping", [frame(Frame.ping, 0, 0, [0])], 6],
  ["an index outside the table", [frame(Frame.headers, 4, 1, [0xc0])], 9],
  ["a window that overflows", [frame(8, 0, 0, [0x7f, 0xff, 0xff, 0xff])], 3],
  [
    "a header block with no end",
    [frame(Frame.headers, 0, 1), ...Array(1000).fill(frame(9, 0, 1, Buffer.alloc(250)))],
    11,
  ],
  [
    "streams that are reset at once",
    Array.from({ length: 1001 }, (_, index) =>
      [headersFrame(1, {}), frame(Frame.reset, 0, 1, [0, 0, 0, 8])].map((bytes) => {
        bytes.writeUInt32BE(2 * index + 1, 5);
        return bytes;
      }),
    ).flat(),
    11,
  ],
])("%s ends the connection", async (_name, frames, code) => {
  const client = await openRaw(await start());
  client.start(...frames);
  expect((await until(() => client.find(Frame.goaway))).payload.readUInt32BE(4)).toBe(code);
});
