import { once } from "node:events";
import { createServer as createHttp1Server, request } from "node:http";
import { connect, constants, createServer as createHttp2Server } from "node:http2";
import { connect as connectTcp } from "node:net";
import { onTestFinished } from "vitest";
import {
  cluster,
  listener,
  protocolOptions,
  route,
  routeTable,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";
import { listen } from "../upstream/rig.ts";

export const PAIRINGS = [
  ["HTTP/1.1", "HTTP/1.1"],
  ["HTTP/1.1", "HTTP/2"],
  ["HTTP/2", "HTTP/1.1"],
  ["HTTP/2", "HTTP/2"],
];

/** A clock that moves only when told to, and shows the timers that are set. */
export function watchedClock() {
  let time = 0;
  const timers = new Set();
  return {
    timers,
    now: () => time,
    monotonic: () => time,
    after(ms, callback) {
      const timer = { ms, due: time + ms, callback, cancel: () => timers.delete(timer) };
      timers.add(timer);
      return timer;
    },
    advance(ms) {
      time += ms;
      for (const timer of [...timers]) if (timer.due <= time && timers.delete(timer)) timer.callback();
    },
  };
}

/** `calls` lists each request: {request, response, bytes, complete, closed}. */
export async function startUpstream(version, respond = () => {}) {
  const calls = [];
  const onRequest = (request, response) => {
    const call = { request, response, bytes: 0, complete: false, closed: false };
    calls.push(call);
    request.on("data", (chunk) => (call.bytes += chunk.length)).on("error", () => {});
    request.on("end", () => (call.complete = version === "HTTP/2" ? !request.aborted : request.complete));
    response.on("close", () => (call.closed = true));
    respond(call);
  };
  const server =
    version === "HTTP/2"
      ? createHttp2Server({ maxSessionMemory: 100_000, settings: { enableConnectProtocol: true } }, onRequest)
      : createHttp1Server(onRequest);
  return Object.assign(await listen(server), { calls, server });
}

export function startProxyTo(port, version, { manager, action, routes, http2 = {}, filters, ...options } = {}) {
  const protocol = version === "HTTP/2" ? { http2_protocol_options: http2 } : { http_protocol_options: {} };
  const table = routeTable("routes", routes ?? [route("backend", { timeout: "0s", ...action })]);
  return startTestProxy(
    staticBootstrap(
      [listener({ routes: table, manager, filters })],
      [cluster("backend", [port], protocolOptions({ explicit_http_config: protocol }))],
    ),
    options,
  );
}

export function openSession(port, options) {
  const session = connect(`http://127.0.0.1:${port}`, options).on("error", () => {});
  onTestFinished(() => session.destroy());
  return session;
}

/** A POST whose body the caller writes. `outcome` resolves to {status, body, whole}. */
export function begin(version, port) {
  const seen = { status: undefined, body: "", whole: false };
  const collect = (chunk) => (seen.body += chunk);
  if (version === "HTTP/2") {
    const session = openSession(port);
    const stream = session.request({ ":method": "POST" }, { waitForTrailers: true }).on("error", () => {});
    stream.on("wantTrailers", () => stream.sendTrailers({}));
    stream.on("response", (headers) => (seen.status = headers[":status"])).on("data", collect);
    const outcome = new Promise((resolve) =>
      stream.on("close", () => resolve({ ...seen, whole: stream.rstCode === 0 })),
    );
    const cancel = () => stream.close(constants.NGHTTP2_CANCEL);
    return { seen, body: stream, outcome, cancel, hangUp: () => session.destroy() };
  }
  const outgoing = request({ host: "127.0.0.1", port, agent: false, method: "POST" }).on("error", () => {});
  const outcome = new Promise((resolve) => {
    outgoing.on("response", (response) => {
      seen.status = response.statusCode;
      response.on("data", collect).on("error", () => {});
      response.on("close", () => resolve({ ...seen, whole: response.complete }));
    });
  });
  const hangUp = () => outgoing.destroy();
  return { seen, body: outgoing, outcome, cancel: hangUp, hangUp };
}

export const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
export const Frame = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goaway: 7, window: 8, continuation: 9 };

export function frame(type, flags, id, payload = []) {
  return Buffer.from([...word((payload.length << 8) | type), flags, ...word(id), ...payload]);
}

export const word = (value) => [24, 16, 8, 0].map((shift) => (value >>> shift) & 0xff);

export function headersFrame(id, fields, end) {
  const block = Object.entries({
    ":method": "POST",
    ":scheme": "http",
    ":path": "/",
    ":authority": "a",
    ...fields,
  }).flatMap(([name, value]) => [0, name.length, ...Buffer.from(name), value.length, ...Buffer.from(value)]);
  return frame(Frame.headers, end ? 5 : 4, id, block);
}

/** A socket for exact frames. `frames` lists those that come back. */
export async function openRaw(port) {
  const socket = connectTcp({ host: "127.0.0.1", port, noDelay: true }).on("error", () => {});
  onTestFinished(() => socket.destroy());
  const frames = [];
  let unread = Buffer.alloc(0);
  socket.on("data", (chunk) => {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= 9 && unread.length >= 9 + unread.readUIntBE(0, 3)) {
      const end = 9 + unread.readUIntBE(0, 3);
      frames.push({ type: unread[3], flags: unread[4], id: unread.readUInt32BE(5), payload: unread.subarray(9, end) });
      unread = unread.subarray(end);
    }
  });
  await once(socket, "connect");
  const start = (...more) => socket.write(Buffer.concat([PREFACE, frame(Frame.settings, 0, 0), ...more]));
  return { socket, frames, start, find: (type) => frames.find((seen) => seen.type === type) };
}
