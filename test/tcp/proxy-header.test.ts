import { PassThrough } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { decodeProxyHeader, encodeProxyHeader } from "../../src/http/proxy-protocol.ts";
import { readProxyHeader } from "../../src/proxy/proxy-protocol.ts";
import { budget } from "../fuzz/budget.ts";
import { seededRandom } from "../support/proxy.ts";
import { V1, V2_ADDRESSES, v2 } from "../support/tcp.ts";

const ADDRESSES = {
  remote: { kind: "ip", host: "192.0.2.1", port: 1111 },
  local: { kind: "ip", host: "198.51.100.2", port: 2222 },
};
const V2 = v2("21", "11", V2_ADDRESSES, "e00002abcd", "e10000");
const V2_IPV6 = v2("21", "21", `20010db8${"0".repeat(23)}1${"0".repeat(31)}1045708ae`);

async function read(pieces, config) {
  const socket = new PassThrough();
  let outcome: object | undefined;
  readProxyHeader(socket, { optional: false, disallowedVersions: [], passedTlvs: [0xe0], ...config }, (proxied) => {
    outcome = { proxied };
  });
  for (const piece of pieces) {
    if (!socket.destroyed) socket.write(piece, "latin1");
    await nextTurn();
  }
  if (socket.destroyed) return "refused";
  return outcome ? { ...outcome, rest: socket.read()?.toString("latin1") } : "waiting";
}

test.each([
  ["version 1", V1, { ...ADDRESSES, proxyTlvs: [] }],
  ["version 2", V2, { ...ADDRESSES, proxyTlvs: [{ type: 0xe0, value: Buffer.of(0xab, 0xcd) }] }],
  ["UNKNOWN", "PROXY UNKNOWN\r\n", undefined],
  ["LOCAL", v2("20", "00", "ffff"), undefined],
])("%s is read at any split, and what follows is left", async (_, header, proxied) => {
  const sent = `${header}hello`;
  const splits = Array.from(sent, (_, at) => [sent.slice(0, at), sent.slice(at)]);
  for (const pieces of [...splits, [...sent]]) expect(await read(pieces)).toEqual({ proxied, rest: "hello" });
});

test("a connection with no header is let in only if the header is optional", async () => {
  expect(await read(["PRO", "PFIND"])).toBe("refused");
  expect(await read(["PRO", "PFIND"], { optional: true })).toEqual({ proxied: undefined, rest: "PROPFIND" });
  expect(await read(["PROXY nonsense\r\n"], { optional: true })).toBe("refused");
});

test("a disallowed version counts as no header", async () => {
  expect(await read([V1], { optional: true, disallowedVersions: ["V1"] })).toEqual({ proxied: undefined, rest: V1 });
  expect(await read([V2], { disallowedVersions: ["V2"] })).toBe("refused");
});

test("a line may not run on", async () => {
  expect(await read(["PROXY ".padEnd(107, "x")])).toBe("waiting");
  expect(await read(["PROXY ".padEnd(108, "x")])).toBe("refused");
});

test("a damaged header is refused, awaited within bounds, or read as one that can be written again", () => {
  const { seed, numRuns } = budget(4000);
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const kinds = new Set();
  for (let round = 0; round < numRuns; round++) {
    const bytes = [...Buffer.from([V1, "PROXY TCP6 2001:db8::1 ::1.2.3.4 1 2\r\n", V2, V2_IPV6][round % 4], "latin1")];
    for (let edits = 1 + below(3); edits > 0; edits--) {
      const inserted = [[], [below(256)], [bytes[below(bytes.length)]]][below(3)];
      bytes.splice(below(bytes.length), below(2), ...inserted);
    }
    const decoded = decodeProxyHeader(Buffer.from(bytes));
    kinds.add(decoded.kind);
    if (decoded.kind === "partial") expect(decoded.needs > bytes.length && decoded.needs <= 16 + 0xffff).toBe(true);
    if (decoded.kind !== "header") continue;
    expect(decoded.length).toBeLessThanOrEqual(bytes.length);
    expect(decodeProxyHeader(encodeProxyHeader(round % 4 < 2 ? "V1" : "V2", decoded.header)).header).toEqual(
      decoded.header,
    );
  }
  expect(kinds).toEqual(new Set(["header", "partial", "absent", "malformed"]));
});
