import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { PassThrough, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import * as undici from "undici";
import { expect, test } from "vitest";
import { startBackend, until } from "../support/proxy.ts";
import { acceptUpgrades, get, joinMesh, orders, startStreamingBackend, textOf } from "./rig.ts";

async function echoing() {
  const backend = await startBackend((seen, response) => response.end(seen.body));
  return { backend, dispatcher: await joinMesh(orders(backend.port)) };
}

test("fetch, request and stream reach the listener that the URL names", async () => {
  const { backend, dispatcher } = await echoing();
  const response = await fetch("http://orders/list?a=1", { dispatcher, method: "POST", body: "one" });
  expect([response.status, response.statusText, await response.text()]).toEqual([200, "OK", "one"]);
  await (await undici.request("http://orders/find", { dispatcher, query: { q: "a b" } })).body.dump();
  const sink = new PassThrough();
  const streamed = text(sink);
  await undici.stream("http://orders/put", { dispatcher, method: "PUT", body: "two" }, () => sink);
  expect(await streamed).toBe("two");
  const seen = backend.requests.map(({ method, headers, path }) => `${method} ${headers.host}${path}`);
  expect(seen).toEqual(["POST orders/list?a=1", "GET orders/find?q=a%20b", "PUT orders/put"]);
});

test("sends every kind of body", async () => {
  const { dispatcher } = await echoing();
  const bytes = () => new TextEncoder().encode("héllo");
  const bodies = [
    "héllo",
    Buffer.from("héllo"),
    bytes(),
    bytes().buffer,
    new DataView(new TextEncoder().encode("..héllo").buffer, 2),
    new Blob(["hé", "llo"]),
    new Blob(["héllo"]).stream(),
    Readable.from(["hé", "", "llo"]),
    ["hé", Buffer.from("llo")],
  ];
  for (const body of bodies) expect(await textOf(dispatcher, { method: "POST", body })).toBe("héllo");
  for (const body of [new FormData(), new undici.FormData()]) {
    body.set("field", "héllo");
    expect(await textOf(dispatcher, { method: "POST", body })).toContain('name="field"\r\n\r\nhéllo');
  }
});

test("a retry sends the same bytes, though the caller has reused its buffer", async () => {
  const backend = await startBackend((_seen, response) =>
    response.writeHead(backend.requests.length % 3 ? 503 : 200).end(),
  );
  const retry_policy = { retry_on: "5xx", num_retries: 2, retry_back_off: { base_interval: "0.001s" } };
  const dispatcher = await joinMesh(orders(backend.port, { action: { retry_policy } }));
  const whole = randomBytes(200_000);
  async function* reusing() {
    const buffer = Buffer.alloc(20_000);
    for (let at = 0; at < whole.length; at += buffer.length) yield buffer.fill(whole.subarray(at));
  }
  expect((await get(dispatcher, { method: "POST", body: reusing() })).statusCode).toBe(200);
  const body = Buffer.from(whole);
  const sent = get(dispatcher, { method: "POST", body });
  body.fill(0);
  expect((await sent).statusCode).toBe(200);
  expect(backend.requests.map((seen) => seen.body.equals(whole))).toEqual(Array(6).fill(true));
});

test("chunks that the caller keeps, or sends on, stay intact", async () => {
  const { dispatcher } = await echoing();
  const whole = randomBytes(2_000_000);
  const chunks = await (await get(dispatcher, { method: "POST", body: whole })).body.toArray();
  await textOf(dispatcher, { method: "POST", body: chunks });
  await textOf(dispatcher, { method: "POST", body: Buffer.alloc(whole.length) });
  expect(Buffer.concat(chunks).equals(whole)).toBe(true);
});

test("passes end-to-end headers byte for byte, through both handler interfaces", async () => {
  const odd = 'caf\xe9\t"\xff",  b';
  const backend = await startBackend((_seen, response) =>
    response.writeHead(200, ["x-odd", odd, "set-cookie", "a=1", "set-cookie", "b=2"]).end(),
  );
  const dispatcher = await joinMesh(orders(backend.port));
  const headers = { "X-Odd": odd, "x-two": ["1", "2"], connection: "x-hop", "x-hop": "1", expect: "100-continue" };
  for (const door of [dispatcher, dispatcher.compose((dispatch) => dispatch)]) {
    expect((await get(door, { headers })).headers).toMatchObject({ "x-odd": odd, "set-cookie": ["a=1", "b=2"] });
    expect(backend.requests.at(-1).headers).toMatchObject({ "x-odd": odd, "x-two": "1, 2" });
    expect(backend.requests.at(-1).headers).not.toHaveProperty("x-hop");
  }
});

test("a request that cannot be sent fails alone", async () => {
  const { dispatcher, backend } = await echoing();
  const good = textOf(dispatcher, { method: "POST", body: "fine" });
  const faults = [
    [{ headers: { "x-bad": "a\r\nb: c" } }, "invalid x-bad header"],
    [{ headers: { "x-bad": "\u20ac" } }, "invalid x-bad header"],
    [{ headers: { "a b": "c" } }, "invalid header name"],
    [{ path: "/a b" }, "invalid request path"],
    [{ origin: "ftp://orders" }, "invalid origin"],
    [{ body: 7 }, "body must be"],
    [{ body: [7] }, "must yield"],
    [{ body: "abc", headers: { "content-length": "2" } }, "content-length"],
    [{ body: ["ab", "c"], headers: { "content-length": "2" } }, "content-length"],
    [{ body: ["a"], headers: { "content-length": "2" } }, "content-length"],
  ];
  for (const [options, message] of faults) {
    await expect(get(dispatcher, { method: "POST", ...options })).rejects.toThrow(message);
  }
  expect(await good).toBe("fine");
  expect(backend.requests).toHaveLength(1);
});

test("gives trailers", async () => {
  const backend = await startBackend((_seen, response) => {
    response.write("body");
    response.addTrailers({ "x-sum": "42" });
    response.end();
  });
  const dispatcher = await joinMesh(
    orders(backend.port, { clusterFields: { http_protocol_options: { enable_trailers: true } } }),
  );
  for (const door of [dispatcher, dispatcher.compose((dispatch) => dispatch)]) {
    const { body, trailers } = await get(door);
    expect([await body.text(), trailers]).toEqual(["body", { "x-sum": "42" }]);
  }
});

test("a cut body is an error", async () => {
  const backend = await startStreamingBackend((_request, response) => response.write("part"));
  const response = await fetch("http://orders/", { dispatcher: await joinMesh(orders(backend.port)) });
  for (const open of backend.open) open.destroy();
  await expect(response.text()).rejects.toMatchObject({ cause: { code: "UND_ERR_SOCKET" } });
});

const CHUNK = Buffer.alloc(64 * 1024);
const CHUNK_COUNT = 768;

/** A large body, and how many chunks of it had been read when its reader stopped. */
function countedSource() {
  let count = 0;
  function* chunks() {
    for (; count < CHUNK_COUNT; count++) yield CHUNK;
  }
  async function stalledAt() {
    const samples = [];
    return until(() => samples.push(count) > 10 && samples.at(-10) === count && count);
  }
  return { stream: Readable.from(chunks(), { objectMode: false }), stalledAt };
}

async function sizeOf(stream) {
  let size = 0;
  for await (const chunk of stream) size += chunk.length;
  return size;
}

test.each(["plain", "composed"])("a slow reader holds back the upstream: %s", async (kind) => {
  const source = countedSource();
  const backend = await startStreamingBackend((_request, response) => source.stream.pipe(response));
  const dispatcher = await joinMesh(orders(backend.port));
  const { body } = await get(kind === "plain" ? dispatcher : dispatcher.compose((dispatch) => dispatch));
  expect(await source.stalledAt()).toBeLessThan(CHUNK_COUNT);
  expect(await sizeOf(body)).toBe(CHUNK.length * CHUNK_COUNT);
});

test("a slow upstream holds back the upload", async () => {
  const source = countedSource();
  const backend = await startStreamingBackend(() => {});
  const answer = textOf(await joinMesh(orders(backend.port)), { method: "POST", body: source.stream });
  const [request, response] = await once(backend.server, "request");
  expect(await source.stalledAt()).toBeLessThan(CHUNK_COUNT);
  response.end(String(await sizeOf(request)));
  expect(await answer).toBe(String(CHUNK.length * CHUNK_COUNT));
});

test("an upgrade carries bytes both ways, with back-pressure", async () => {
  const backend = await startBackend();
  acceptUpgrades(backend.server, (socket) => socket.pipe(socket));
  const dispatcher = await joinMesh(orders(backend.port));
  const { socket } = await undici.upgrade("http://orders/", { dispatcher, protocol: "websocket" });
  const source = countedSource();
  source.stream.pipe(socket, { end: false });
  expect(await source.stalledAt()).toBeLessThan(CHUNK_COUNT);
  let size = 0;
  for await (const chunk of socket) {
    size += chunk.length;
    if (size === CHUNK.length * CHUNK_COUNT) break;
  }
  expect(size).toBe(CHUNK.length * CHUNK_COUNT);
  await expect(undici.upgrade("http://orders/", { dispatcher, protocol: "other" })).rejects.toThrow("bad upgrade");
});

test("a WebSocket opens, takes a message and closes cleanly", async () => {
  const backend = await startBackend();
  const accept = ({ headers }) =>
    createHash("sha1").update(`${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest("base64");
  acceptUpgrades(
    backend.server,
    (socket) => socket.once("data", () => socket.end("\x88\x02\x03\xe8", "latin1")).write("\x81\x02hi", "latin1"),
    (request) => `sec-websocket-accept: ${accept(request)}\r\n`,
  );
  const webSocket = new undici.WebSocket("ws://orders/", { dispatcher: await joinMesh(orders(backend.port)) });
  expect((await once(webSocket, "message"))[0].data).toBe("hi");
  webSocket.close(1000);
  expect((await once(webSocket, "close"))[0]).toMatchObject({ code: 1000, wasClean: true });
});
