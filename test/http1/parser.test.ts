import { isDeepStrictEqual } from "node:util";
import { describe, expect, test } from "vitest";
import { budget } from "../fuzz/budget.ts";
import { seededRandom } from "../support/proxy.ts";
import { messageSource } from "./generated-messages.ts";
import { readNodes, readOurs } from "./readers.ts";

const { seed: firstSeed, numRuns: ROUNDS } = budget(1);

/** `expect` is too slow to call for each split. */
function expectSame(actual, expected, input) {
  if (!isDeepStrictEqual(actual, expected)) expect(actual, JSON.stringify(input)).toEqual(expected);
}

function expectSameAtEverySplit(text, method) {
  const { messages } = readOurs([text], method);
  expectSame(readOurs([...text], method).messages, messages, [...text]);
  for (let at = 1; at < text.length; at++) {
    const pieces = [text.slice(0, at), text.slice(at)];
    expectSame(readOurs(pieces, method).messages, messages, pieces);
  }
}

function expectNodeAgrees(text, method) {
  const nodes = readNodes(text, method);
  const ours = readOurs([text], method);
  const found = nodes.closed ? ours.messages.slice(0, nodes.messages.length) : ours.messages;
  for (const [index, message] of found.entries()) {
    let theirs = nodes.messages[index] ?? {};
    // We may stop sooner than Node, but what we have passed on by then must be the same.
    if (ours.fault && !message.complete && theirs.body?.startsWith(message.body)) {
      theirs = { ...theirs, body: message.body, trailers: [], complete: false };
    }
    // Closing is always safe. Node's verdict on it holds only for a final response to a GET.
    const mayBeReused = message.keepsAlive && method === "GET" && message.status >= 200;
    expectSame(message, mayBeReused || !method ? theirs : { ...theirs, keepsAlive: message.keepsAlive }, text);
  }
  return ours;
}

describe.each([
  ["requests", undefined, firstSeed],
  ["responses to GET", "GET", firstSeed + 1],
  ["responses to HEAD", "HEAD", firstSeed + 2],
  ["responses to CONNECT", "CONNECT", firstSeed + 3],
])("%s", (_name, method, seed) => {
  test("valid ones are accepted, and read as Node reads them", () => {
    const source = messageSource(seededRandom(seed));
    for (let count = 0; count < 1000 * ROUNDS; count++) {
      const sent = source.valid(method);
      const { messages, fault } = expectNodeAgrees(sent.join(""), method);
      const accepted = messages.filter(({ complete, tunnel }) => complete || tunnel).length;
      expectSame({ accepted, fault }, { accepted: sent.length, fault: undefined }, sent);
    }
  });

  test("damaged ones are refused, or read as Node reads them", () => {
    const source = messageSource(seededRandom(seed));
    const total = 10_000 * ROUNDS;
    let refused = 0;
    for (let count = 0; count < total; count++) {
      if (expectNodeAgrees(source.damage(source.valid(method).join("")), method).fault) refused++;
    }
    expect(refused / total).toBeGreaterThan(0.3);
    expect(refused / total).toBeLessThan(0.9);
  });

  test("it makes no difference where the input is split", () => {
    const source = messageSource(seededRandom(seed));
    for (let count = 0; count < 30 * ROUNDS; count++) {
      const text = source.valid(method).join("");
      for (const input of [text, source.damage(text), source.damage(text)]) expectSameAtEverySplit(input, method);
    }
  });
});

const CHUNKED = "POST / HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n";
const LONG = "a".repeat(20_000);

test.each([
  ["a target", `GET /${LONG}`, "too large"],
  ["a value", `GET / HTTP/1.1\r\na: ${LONG}`, "too large"],
  ["padding", `GET / HTTP/1.1\r\na:${" ".repeat(2000)}`, "too large"],
  ["a list of fields", `GET / HTTP/1.1\r\n${"a:\r\n".repeat(2000)}`, "too large"],
  ["a trailer", `${CHUNKED}0\r\na: ${LONG}`, "too large"],
  ["a chunk extension", `${CHUNKED}1;${LONG}`, "malformed"],
])("%s that does not end is refused, whole or byte by byte", (_name, text, fault) => {
  for (const pieces of [[text], [...text]]) expect(readOurs(pieces, undefined, 1024).fault).toBe(fault);
});

test("the limit counts the target, names and values of each head by itself", () => {
  const request = (size) => `GET /abc HTTP/1.1\r\nname: ${"v".repeat(size - 8)}\r\n\r\n`;
  const text = request(4096) + request(4096) + request(4097);
  for (const pieces of [[text], [...text]]) {
    const { messages, fault } = readOurs(pieces, undefined, 4096);
    expect([messages.map(({ fields }) => fields[1].length), fault]).toEqual([[4088, 4088], "too large"]);
  }
});
