import { once } from "node:events";
import { createServer } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { budget } from "../fuzz/budget.ts";
import { listen } from "../upstream/rig.ts";
import { Frame, frame, headersFrame, openRaw, openSession, startProxyTo, startUpstream, word } from "./rig.ts";

const CONTROL = [
  frame(Frame.settings, 0, 0, [0, 4, ...word(3), 0, 1, ...word(0)]),
  frame(Frame.window, 0, 1, word(100)),
  frame(Frame.ping, 0, 0, Buffer.alloc(8)),
  frame(Frame.reset, 0, 3, word(8)),
  frame(Frame.goaway, 0, 0, [...word(1), ...word(0)]),
];
const BODY = [frame(Frame.data, 8, 1, [1, 97, 98, 0]), frame(Frame.headers, 5, 1, [0x40, 1, 97, 1, 98, 0xbe])];
const REQUESTS = [
  headersFrame(1, { "content-length": "2" }),
  frame(Frame.headers, 1, 3, [0x82, 0x86]),
  frame(Frame.continuation, 4, 3, [0x84, 0x41, 0x81, 0x1f]),
  ...BODY,
  ...CONTROL,
];
const RESPONSE = [frame(Frame.headers, 0, 1, [0x88]), frame(Frame.continuation, 4, 1), ...BODY, ...CONTROL];

/** The frames with some repeated out of place and some bytes changed, cut into pieces. */
function damaged(frames) {
  const pairs = (most) => fc.array(fc.tuple(fc.nat(999), fc.nat(most)), { maxLength: 2 });
  return fc.tuple(pairs(frames.length - 1), pairs(255), fc.array(fc.nat(999))).map(([repeats, edits, cuts]) => {
    const order = [...frames];
    for (const [at, which] of repeats) order.splice(at % order.length, 0, frames[which]);
    const bytes = Buffer.concat(order);
    for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
    const starts = [0, ...cuts.map((at) => at % bytes.length).sort((a, b) => a - b)];
    return starts.map((start, index) => bytes.subarray(start, starts[index + 1]));
  });
}

async function sendAndEnd(socket, pieces) {
  for (const piece of pieces) {
    socket.write(piece);
    await nextTurn();
  }
  socket.end();
}

const seeded = { ...budget(200), endOnFailure: true };
const errorsOf = (proxy) => proxy.logs.filter((line) => line.startsWith("error"));

test.each(["HTTP/1.1", "HTTP/2"])(
  "a client's damaged frames disturb no other client of an %s upstream",
  async (version) => {
    const upstream = await startUpstream(version, ({ request, response }) => request.pipe(response));
    const proxy = await startProxyTo(upstream.port, version);
    const bystander = openSession(proxy.port()).request({ ":method": "POST" }).setEncoding("utf8");
    const property = fc.asyncProperty(damaged(REQUESTS), async (pieces) => {
      const client = await openRaw(proxy.port());
      const closed = new Promise((resolve) => client.socket.on("close", resolve));
      client.start();
      await sendAndEnd(client.socket, pieces);
      await closed;
      bystander.write("echo");
      expect(await once(bystander, "data")).toEqual(["echo"]);
    });
    await fc.assert(property, seeded);
    expect(upstream.calls.length).toBeGreaterThan(20);
    expect(errorsOf(proxy)).toEqual([]);
  },
);

test("an upstream's damaged frames cost only their request", async () => {
  let answer = [];
  const server = createServer({ noDelay: true }, (socket) => {
    const pieces = answer;
    let received = "";
    socket.on("error", () => {}).write(frame(Frame.settings, 0, 0));
    socket.on("data", (bytes) => {
      const answered = received.includes("/asked");
      received += bytes.toString("latin1");
      if (!answered && received.includes("/asked")) void sendAndEnd(socket, pieces);
    });
  });
  const proxy = await startProxyTo((await listen(server)).port, "HTTP/2");
  const session = openSession(proxy.port());
  const statuses = new Set();
  const property = fc.asyncProperty(damaged(RESPONSE), async (pieces) => {
    answer = pieces;
    const stream = session.request({ ":path": "/asked" }).on("error", () => {});
    stream.on("response", (headers) => statuses.add(headers[":status"])).resume();
    await new Promise((resolve) => stream.on("close", resolve));
    expect(session.closed || session.destroyed).toBe(false);
  });
  await fc.assert(property, seeded);
  expect([...statuses]).toEqual(expect.arrayContaining([200, 502]));
  expect(errorsOf(proxy)).toEqual([]);
});
