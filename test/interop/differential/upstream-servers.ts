// Each server reports an attempt with `arrive(record)`, which returns the reply to give.
import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { groupHeaders, groupRawHeaders, toPairs } from "./headers.ts";
import { writeMessage } from "./http1-wire.ts";

const statusLine = (status) => `HTTP/1.1 ${status} ${http.STATUS_CODES[status] ?? "Unknown"}`;
const hasNoBody = (status) => status === 204 || status === 304;
const ignore = () => {};

/** Fills in the record's body, and resolves when it is time to act. */
async function readRequest(stream, record, reply, isWhole) {
  stream.setEncoding("latin1").on("data", (piece) => {
    record.body += piece;
  });
  const ended = new Promise<void>((resolve) =>
    stream.on("end", () => {
      record.complete = isWhole();
      resolve();
    }),
  );
  if (!reply.early) await ended;
  if (reply.delayMs) await sleep(reply.delayMs);
}

function echo(socket, record, first = "") {
  const take = (piece) => {
    record.body += piece.toString("latin1");
    socket.write(piece);
  };
  if (first.length > 0) take(first);
  socket.on("data", take).on("end", () => socket.end());
}

function answerHttp1(socket, method, reply) {
  if (reply.hang === true) return;
  if (reply.reset) return void socket.destroy();
  const { status = 200, body = hasNoBody(status) ? undefined : "ok" } = reply;
  const message = writeMessage(statusLine(status), { ...reply, body }, Boolean(reply.cut || reply.hang));
  socket.write(
    reply.raw ?? (method === "HEAD" ? message.slice(0, message.indexOf("\r\n\r\n") + 4) : message),
    "latin1",
  );
  if (reply.cut) setTimeout(() => socket.end(), 50);
}

export function http1Server(arrive) {
  const begin = (request) => {
    const { method, url: path, rawHeaders } = request;
    const record = { method, path, headers: groupRawHeaders(rawHeaders), body: "", complete: false };
    return { record, reply: arrive(record) };
  };
  // Node only parses here: answers go straight to the socket, so that it adds nothing to them.
  const serve = async (request, response) => {
    const { record, reply } = begin(request);
    const { socket } = request;
    request.on("error", ignore);
    if (reply.interim) socket.write(`${statusLine(reply.interim)}\r\n\r\n`);
    await readRequest(request, record, reply, () => {
      if (request.rawTrailers.length > 0) record.trailers = groupRawHeaders(request.rawTrailers);
      return true;
    });
    answerHttp1(socket, request.method, reply);
    response.detachSocket(socket);
  };
  const tunnel = (request, socket, first) => {
    const { record, reply } = begin(request);
    record.complete = true;
    const connects = request.method === "CONNECT";
    const agreed = connects ? 200 : 101;
    if ((reply.status ?? agreed) !== agreed || reply.hang || reply.reset || reply.raw) {
      answerHttp1(socket, request.method, reply);
      if (!reply.hang) socket.end();
      return;
    }
    const upgrade = connects ? {} : { connection: "upgrade", upgrade: request.headers.upgrade };
    socket.write(writeMessage(statusLine(agreed), { headers: [...toPairs(upgrade), ...toPairs(reply.headers)] }));
    echo(socket, record, first);
  };
  const options = { insecureHTTPParser: true, requireHostHeader: false, maxHeaderSize: 1 << 20, keepAliveTimeout: 0 };
  const server = http.createServer(options, serve);
  server.maxHeadersCount = 0;
  server.on("clientError", (error, socket) => {
    // Bytes that are no request must show up in the comparison. A request cut short already has its record.
    if (error.code?.startsWith("HPE_") && error.code !== "HPE_INVALID_EOF_STATE") {
      arrive({ malformed: error.code, complete: true });
    }
    socket.destroy();
  });
  return server.on("checkContinue", serve).on("checkExpectation", serve).on("upgrade", tunnel).on("connect", tunnel);
}

function resetStream(stream, code) {
  // close() ends the body cleanly before it resets, and destroy() can only send INTERNAL_ERROR.
  if (code === true) stream.destroy(new Error("scripted reset"));
  else stream.close(code);
}

function answerHttp2(stream, method, reply) {
  if (reply.hang === true || stream.destroyed || stream.closed) return;
  if (reply.reset) return resetStream(stream, reply.reset);
  const { status = 200, body = "ok", trailers } = reply;
  const open = reply.cut || reply.hang;
  const endStream = hasNoBody(status) || method === "HEAD" || (body === "" && !trailers && !open);
  const head = { ":status": status, ...groupHeaders(toPairs(reply.headers)) };
  stream.respond(head, { endStream, sendDate: false, waitForTrailers: Boolean(trailers) });
  if (endStream) return;
  stream.on("wantTrailers", () => stream.sendTrailers(groupHeaders(toPairs(trailers))));
  for (const piece of [body].flat()) stream.write(piece);
  if (reply.cut) setTimeout(() => resetStream(stream, reply.cut), 50);
  else if (!open) stream.end();
}

export function http2Server(arrive) {
  const options = { settings: { enableConnectProtocol: true }, maxHeaderListPairs: 2000 };
  return http2.createServer(options).on("stream", async (stream, _, __, raw) => {
    const { ":method": method, ":path": path, ...headers } = groupRawHeaders(raw);
    const record = { method, path, headers, body: "", complete: method === "CONNECT" };
    const reply = arrive(record);
    stream.on("error", ignore).on("trailers", (_, __, rawTrailers) => {
      record.trailers = groupRawHeaders(rawTrailers);
    });
    if (method === "CONNECT") {
      if ((reply.status ?? 200) !== 200 || reply.hang || reply.reset) return answerHttp2(stream, method, reply);
      stream.respond({ ":status": 200, ...groupHeaders(toPairs(reply.headers)) }, { sendDate: false });
      return echo(stream, record);
    }
    if (reply.interim) stream.additionalHeaders({ ":status": reply.interim });
    await readRequest(stream, record, reply, () => !stream.aborted && !stream.rstCode);
    answerHttp2(stream, method, reply);
  });
}

export function tcpServer(arrive) {
  return net.createServer({ allowHalfOpen: true }, (socket) => {
    const record = { body: "", complete: true };
    arrive(record);
    echo(socket, record);
  });
}
