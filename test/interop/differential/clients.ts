import http2 from "node:http2";
import net from "node:net";
import { groupHeaders, groupRawHeaders, hasHeader, toPairs } from "./headers.ts";
import { readResponses, writeMessage } from "./http1-wire.ts";
import type { Request, Target } from "./scenario.ts";

const HOST = "example.test";
const GIVE_UP_MS = 10_000;
/** Nothing announces that a connection stays open, so it counts as open after this long. */
const QUIET_MS = 100;

const announcesClose = ({ version, headers = {} }) => {
  const connection = String(headers.connection ?? headers.Connection);
  return /close/i.test(connection) || (version === "HTTP/1.0" && !/keep-alive/i.test(connection));
};

function converse(address, bytes, { count, closes, watchesClose }) {
  const methods = [...bytes.matchAll(/([A-Z]+) \S+ HTTP\/1\.\d\r?\n/g)].map((match) => match[1]);
  return new Promise((resolve, reject) => {
    const socket = net.connect(address);
    let text = "";
    let quiet: NodeJS.Timeout;
    const finish = (closed) => {
      clearTimeout(quiet);
      clearTimeout(limit);
      resolve({ ...readResponses(text, methods, closed), closed });
      socket.destroy();
    };
    const limit = setTimeout(() => {
      reject(new Error(`no whole answer or close in time; got ${JSON.stringify(text.slice(0, 1000))}`));
      socket.destroy();
    }, GIVE_UP_MS);
    socket.setEncoding("latin1").write(bytes, "latin1");
    socket.on("error", (error) => error.syscall === "connect" && reject(error));
    socket.on("close", () => finish(true));
    socket.on("data", (piece) => {
      text += piece;
      clearTimeout(quiet);
      const whole = readResponses(text, methods, false).responses.filter((response) => response.complete);
      if (whole.length < count) return;
      if (!watchesClose) finish(false);
      else if (!closes && !whole.some(announcesClose)) quiet = setTimeout(() => setImmediate(finish, false), QUIET_MS);
    });
  });
}

export function sendRaw(address: Target, { raw, responses = 1, closes }: Request) {
  return converse(address, raw, { count: responses, closes, watchesClose: true });
}

export async function sendHttp1(address: Target, { method = "GET", path = "/", headers, body, trailers }: Request) {
  const pairs = toPairs(headers);
  const all = hasHeader(pairs, "host") ? pairs : [["host", HOST], ...pairs];
  const bytes = writeMessage(`${method} ${path} HTTP/1.1`, { headers: all, body, trailers });
  const { responses, unparsed } = await converse(address, bytes, { count: 1 });
  return { response: responses[0] ?? { complete: false }, unparsed };
}

export function sendHttp2(address: Target, { method = "GET", path = "/", headers, body, trailers }: Request) {
  const given = groupHeaders(toPairs(headers).map(([name, value]) => [name === "host" ? ":authority" : name, value]));
  const head = { ":method": method, ":path": path, ":scheme": "http", ":authority": HOST, ...given };
  if (body !== undefined && !Array.isArray(body)) head["content-length"] ??= String(Buffer.byteLength(body));
  const session = http2.connect(`http://${HOST}`, {
    createConnection: () => net.connect(address),
    maxSendHeaderBlockLength: 1 << 20,
    maxHeaderListPairs: 2000,
  });
  let limit: NodeJS.Timeout;
  return new Promise((resolve, reject) => {
    limit = setTimeout(() => reject(new Error("no whole answer in time")), GIVE_UP_MS);
    const response = { body: "" };
    const endStream = body === undefined && !trailers;
    session.on("error", (error) => error.syscall === "connect" && reject(error));
    const stream = session.request(head, { endStream, waitForTrailers: Boolean(trailers) });
    const readHead = (raw) => {
      const { ":status": status, ...rest } = groupRawHeaders(raw);
      return { status: Number(status), headers: rest };
    };
    stream.on("headers", (_, __, raw) => {
      response.interim = [...(response.interim ?? []), readHead(raw)];
    });
    stream.on("response", (_, flags, raw) => {
      Object.assign(response, readHead(raw), { headersOnly: (flags & http2.constants.NGHTTP2_FLAG_END_STREAM) !== 0 });
    });
    stream.on("trailers", (_, __, raw) => {
      response.trailers = groupRawHeaders(raw);
    });
    stream.setEncoding("latin1").on("data", (piece) => {
      response.body += piece;
    });
    stream.on("wantTrailers", () => stream.sendTrailers(groupHeaders(toPairs(trailers))));
    // The reset code, read on close, says what went wrong.
    stream.on("error", () => {});
    stream.on("close", () => {
      const complete = response.status !== undefined && stream.rstCode === 0;
      resolve({ response: { ...response, complete, resetCode: complete ? undefined : stream.rstCode } });
    });
    if (endStream) return;
    for (const piece of [body ?? []].flat()) stream.write(piece);
    stream.end();
  }).finally(() => {
    clearTimeout(limit);
    session.destroy();
  });
}
