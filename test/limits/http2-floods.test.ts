import { createServer } from "node:net";
import { expect, test } from "vitest";
import { Frame, frame, headersFrame, openRaw, startUpstream, word } from "../http2/rig.ts";
import { send, until } from "../support/proxy.ts";
import { listen } from "../upstream/rig.ts";
import { startCapped } from "./traffic-rig.ts";

const REFUSED_STREAM = 7;
const ENHANCE_YOUR_CALM = 11;
const NO_MESSAGE = "too many frames carry no message";
const PING = frame(Frame.ping, 0, 0, Buffer.alloc(8));

const copies = (count, bytes) => Buffer.alloc(count * bytes.length, bytes);
const streams = (count, make) => Buffer.concat(Array.from({ length: count }, (_, index) => make(2 * index + 1)));
const okRequest = (id) => headersFrame(id, { ":path": "/ok" }, true);
const ofType = (client, wanted) => client.frames.filter(({ type }) => type === wanted);

/** An upstream that never answers keeps each stream open. */
const startHolding = async () => startCapped({ upstream: (await startUpstream("HTTP/2")).port, http2: true });

test("each kind of flood costs its connection, with the reason, and no other", async () => {
  const { port, expectServing } = await startHolding();
  const many = (bytes) => copies(30_000, bytes);
  const openStream = headersFrame(1, {}, false);
  const openBlock = frame(Frame.headers, 0, 1, [0x82]);
  const cancel = (id) => frame(Frame.reset, 0, id, word(8));
  const floods = {
    ping: [NO_MESSAGE, many(PING)],
    settings: [NO_MESSAGE, many(frame(Frame.settings, 0, 0))],
    priority: [NO_MESSAGE, many(frame(2, 0, 1, [...word(0), 1]))],
    "window update": [NO_MESSAGE, many(frame(Frame.window, 0, 0, word(1)))],
    "unknown type": [NO_MESSAGE, many(frame(99, 0, 0))],
    "empty data": [NO_MESSAGE, openStream, many(frame(Frame.data, 0, 1))],
    "empty continuation": [NO_MESSAGE, openBlock, many(frame(Frame.continuation, 0, 1))],
    "resets of a closed stream": [NO_MESSAGE, openStream, many(cancel(1))],
    "headers on a closed stream": [NO_MESSAGE, openStream, cancel(1), many(frame(Frame.headers, 4, 1))],
    continuation: [
      "a header block is far too long",
      openBlock,
      copies(20, frame(Frame.continuation, 0, 1, Buffer.alloc(16_000, 0x90))),
    ],
    "streams reset at once": [
      "too many streams are reset",
      streams(3000, (id) => Buffer.concat([headersFrame(id, {}), cancel(id)])),
    ],
    "invalid streams": ["too many streams are reset", streams(3000, (id) => headersFrame(id, { UPPER: "a" }))],
  };
  const bystander = await openRaw(port);
  bystander.start();
  for (const [kind, [reason, ...bytes]] of Object.entries(floods)) {
    const client = await openRaw(port);
    client.start(...bytes);
    const { payload } = await until(() => client.find(Frame.goaway));
    expect([payload.readUInt32BE(4), String(payload.subarray(8))], kind).toEqual([ENHANCE_YOUR_CALM, reason]);
    await until(() => client.socket.destroyed);
    await expectServing();
  }
  bystander.socket.write(okRequest(1));
  await until(() => bystander.find(Frame.headers));
});

test("a stream beyond the 1,024th is refused, and so is a small block that unpacks to 60 MB", async () => {
  const { port, expectServing } = await startHolding();
  const [crowded, packed] = [await openRaw(port), await openRaw(port)];
  // A field of 4,000 bytes enters the table, and is then named 15,000 times.
  const block = [
    ...headersFrame(1, {}).subarray(9),
    0x40,
    1,
    97,
    0x7f,
    0xa1,
    0x1e,
    ...copies(4000, "x"),
    ...copies(15_000, Buffer.of(0xbe)),
  ];
  packed.start(
    frame(Frame.headers, 1, 1, block.slice(0, 10_000)),
    frame(Frame.continuation, 4, 1, block.slice(10_000)),
    okRequest(3),
  );
  expect((await until(() => packed.find(Frame.headers))).id).toBe(3);
  expect(packed.find(Frame.reset).id).toBe(1);

  crowded.start(streams(1025, (id) => headersFrame(id, {})));
  const { id, payload } = await until(() => crowded.find(Frame.reset));
  expect([id, payload.readUInt32BE()]).toEqual([2049, REFUSED_STREAM]);
  expect(crowded.find(Frame.goaway)).toBeUndefined();
  await expectServing();
});

test("control frames that come with real work are not a flood", async () => {
  const client = await openRaw((await startCapped()).port);
  client.start(streams(1000, (id) => Buffer.concat([okRequest(id), copies(20, PING)])));
  await until(() => ofType(client, Frame.ping).length === 20_000 && ofType(client, Frame.headers).length === 1000);
  expect(client.find(Frame.goaway)).toBeUndefined();
});

test("an upstream that floods loses its connection", async () => {
  const flood = Buffer.concat([frame(Frame.settings, 0, 0), copies(30_000, PING)]);
  const upstream = await listen(
    createServer((socket) =>
      socket
        .on("error", () => {})
        .resume()
        .write(flood),
    ),
  );
  const { port, expectServing } = await startCapped({ upstream: upstream.port, http2: true });
  expect((await send(port)).status).toBe(502);
  await expectServing();
});
