// Our parser and Node's, each reduced to the list of messages that it finds in some bytes.

import { createRequire } from "node:module";
import { RequestParser } from "../../src/http1/request-parser.ts";
import { ResponseParser } from "../../src/http1/response-parser.ts";

const { HTTPParser, methods } = createRequire(import.meta.url)("_http_common");

const begin = (messages, head, fields) => messages.push({ ...head, fields, body: "", trailers: [], complete: false });

/** `method` is that of the requests being answered. Without it, the pieces are requests. */
export function readOurs(pieces, method, maxHeadBytes = 60 * 1024) {
  const result = { messages: [], fault: undefined };
  const { messages } = result;
  const sink = {
    takesUpgrade: () => true,
    onRequest: (method, target, version, fields, tunnel) =>
      begin(messages, { method, target, version, tunnel }, fields),
    onResponse(status, fields, keepsAlive) {
      const tunnel = status === 101 || (method === "CONNECT" && status >= 200 && status < 300);
      begin(messages, { status, tunnel, keepsAlive }, fields);
    },
    onBody(bytes, from, to) {
      messages.at(-1).body += bytes.toString("latin1", from, to);
    },
    onEnd: (trailers) => Object.assign(messages.at(-1), { trailers: [...trailers], complete: true }),
    onFault(fault) {
      result.fault = fault;
    },
  };
  const parser = method
    ? Object.assign(new ResponseParser(sink, maxHeadBytes), { method })
    : new RequestParser(sink, maxHeadBytes);
  for (const piece of pieces) {
    // As in a shared buffer, there are stale bytes on both sides, and all are overwritten afterwards.
    const bytes = Buffer.from(`\r\n${piece}\r\n\r\n`, "latin1");
    parser.feed(bytes, 2, 2 + piece.length);
    bytes.fill("!");
  }
  if (!messages.at(-1)?.tunnel) parser.finish();
  return result;
}

const normalized = (fields) =>
  fields.map((text, at) => (at % 2 === 0 ? text.toLowerCase() : text.replace(/[ \t]+$/, "")));

/** Driven as `node:http` drives it. It finds nothing after a message that closes the connection. */
export function readNodes(text, method) {
  const messages = [];
  let flushed = [];
  let flushedTarget = "";
  const takeFlushed = () => normalized(flushed.splice(0));
  let closed = false;
  let keepsOpen = true;
  const parser = new HTTPParser();
  parser.initialize(method ? HTTPParser.RESPONSE : HTTPParser.REQUEST, {}, 1 << 20);
  parser[HTTPParser.kOnHeaders] = (fields, target) => {
    flushed = flushed.concat(fields);
    flushedTarget += target;
  };
  parser[HTTPParser.kOnHeadersComplete] = (major, minor, raw, verb, url, status, _reason, upgrade, keepsAlive) => {
    const fields = raw ? normalized(raw) : takeFlushed();
    const target = url ?? flushedTarget;
    flushedTarget = "";
    keepsOpen = keepsAlive;
    const tunnel = method ? status === 101 || (method === "CONNECT" && status >= 200 && status < 300) : upgrade;
    const head = method ? { status, keepsAlive } : { method: methods[verb], target, version: `${major}.${minor}` };
    begin(messages, { ...head, tunnel }, fields);
    if (tunnel) return 2;
    return method === "HEAD" || status === 304 || status < 200 ? 1 : 0;
  };
  parser[HTTPParser.kOnBody] = (bytes) => {
    messages.at(-1).body += bytes.toString("latin1");
  };
  parser[HTTPParser.kOnMessageComplete] = () => {
    Object.assign(messages.at(-1), { trailers: takeFlushed(), complete: !messages.at(-1).tunnel });
    flushedTarget = "";
    closed = !keepsOpen;
  };
  const reached = parser.execute(Buffer.from(text, "latin1"));
  if (messages.at(-1)?.tunnel) messages.at(-1).body = text.slice(reached.bytesParsed ?? reached);
  else if (typeof reached === "number") parser.finish();
  parser.close();
  return { messages, closed };
}
