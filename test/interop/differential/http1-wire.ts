// HTTP/1.1 as latin1 text, so that no library tidies what a proxy sent.
import { groupHeaders, hasHeader, toPairs } from "./headers.ts";

const lines = (pairs) => pairs.map(([name, value]) => `${name}: ${value}\r\n`).join("");
const bytes = (body) => Buffer.from(body).toString("latin1");

/** Adds the framing header unless there is one. An `open` message lacks its end. */
export function writeMessage(firstLine, { headers, body, trailers }, open = false) {
  const pairs = [...toPairs(headers)];
  const pieces = [body ?? []].flat().map(bytes);
  const framed = hasHeader(pairs, "content-length") || hasHeader(pairs, "transfer-encoding");
  if (!framed && (Array.isArray(body) || trailers || open)) pairs.push(["transfer-encoding", "chunked"]);
  else if (!framed && body !== undefined) pairs.push(["content-length", String(pieces[0].length)]);
  const head = `${firstLine}\r\n${lines(pairs)}\r\n`;
  if (!hasHeader(pairs, "transfer-encoding")) return head + pieces.join("");
  const chunks = pieces.filter(Boolean).map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`);
  return head + chunks.join("") + (open ? "" : `0\r\n${lines(toPairs(trailers))}\r\n`);
}

const readFields = (fieldLines) =>
  fieldLines.map((line) => [line.slice(0, line.indexOf(":")), line.slice(line.indexOf(":") + 1).replace(/^ /, "")]);

function readChunks(text) {
  let body = "";
  for (let at = 0; ; ) {
    const lineEnd = text.indexOf("\r\n", at);
    const size = Number.parseInt(text.slice(at, lineEnd), 16);
    if (lineEnd < 0 || Number.isNaN(size)) return { body };
    if (size === 0) {
      const end = text.indexOf("\r\n\r\n", lineEnd);
      if (end < 0) return { body };
      const fields = readFields(text.slice(lineEnd, end).split("\r\n").slice(1));
      return { body, length: end + 4, trailers: fields.length > 0 ? groupHeaders(fields) : undefined };
    }
    body += text.slice(lineEnd + 2, lineEnd + 2 + size);
    at = lineEnd + size + 4;
  }
}

/** `length` is how much of the text the body took, and is absent while the body is incomplete. */
function readBody(text, pairs, status, method, closed) {
  const field = (name) => pairs.find(([other]) => other.toLowerCase() === name)?.[1];
  if (status === 101 || (method === "CONNECT" && status === 200)) return { body: text, length: text.length };
  if (status < 200 || status === 204 || status === 304 || method === "HEAD") return { body: "", length: 0 };
  if (field("transfer-encoding") !== undefined) return readChunks(text);
  if (field("content-length") === undefined) return { body: text, length: closed ? text.length : undefined };
  const length = Number(field("content-length"));
  return { body: text.slice(0, length), length: text.length >= length ? length : undefined };
}

/** `methods` are those of the requests, in order. Bytes that are no response come back as `unparsed`. */
export function readResponses(text, methods, closed) {
  const responses = [];
  let interim = [];
  let rest = text;
  for (;;) {
    const headEnd = rest.indexOf("\r\n\r\n");
    const [firstLine, ...fieldLines] = rest.slice(0, headEnd).split("\r\n");
    const start = /^(HTTP\/\d\.\d) (\d{3}) ?(.*)$/.exec(firstLine);
    if (headEnd < 0 || !start) break;
    const pairs = readFields(fieldLines);
    const head = { version: start[1], status: Number(start[2]), reason: start[3], headers: groupHeaders(pairs) };
    rest = rest.slice(headEnd + 4);
    if (head.status < 200 && head.status !== 101) {
      interim.push(head);
      continue;
    }
    const { length, ...content } = readBody(rest, pairs, head.status, methods[responses.length], closed);
    responses.push({ ...(interim.length > 0 && { interim }), ...head, ...content, complete: length !== undefined });
    interim = [];
    rest = rest.slice(length ?? rest.length);
  }
  if (interim.length > 0) responses.push({ interim, complete: false });
  return { responses, unparsed: rest || undefined };
}
