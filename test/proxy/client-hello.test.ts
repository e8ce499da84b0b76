import { expect, test } from "vitest";
import { ClientHelloReader } from "../../src/tls/client-hello.ts";
import { budget } from "../fuzz/budget.ts";
import { clientHello, inRecordsOf } from "../support/listeners.ts";
import { seededRandom } from "../support/proxy.ts";

const hello = await clientHello({ servername: "Api.test", ALPNProtocols: ["h2", "http/1.1"] });
const FOUND = { serverName: "api.test", applicationProtocols: ["h2", "http/1.1"] };

const readWhole = (bytes) => new ClientHelloReader().read(bytes);

function readInSteps(bytes, step) {
  const reader = new ClientHelloReader();
  for (let length = step(); ; length += step()) {
    const result = reader.read(bytes.subarray(0, length));
    if (result !== "incomplete" || length >= bytes.length) return { result, length };
  }
}

function replacing(from, to) {
  const bytes = Buffer.from(hello);
  bytes.write(to, bytes.indexOf(from, 76, "latin1"), "latin1");
  return bytes;
}

test.each([1, 3, 100, 16_384])("reads a hello in records of %i bytes, at its last byte", (size) => {
  const bytes = inRecordsOf(size, hello);
  expect(readInSteps(bytes, () => 1)).toEqual({ result: FOUND, length: bytes.length });
});

test("a hello need not have a name or protocols", async () => {
  expect(readWhole(await clientHello({}))).toEqual({ serverName: undefined, applicationProtocols: [] });
});

test.each([
  ["plaintext", Buffer.from("GET /")],
  ["a record that is too long", Buffer.from([22, 3, 1, 0x40, 1])],
  ["another message", Buffer.from(hello).fill(2, 5, 6)],
  ["a NUL in the name", replacing("Api", "A\0i")],
  ["a name that overruns its list", replacing("\x08Api", "\x09Api")],
  ["bytes after the name", replacing("\x08Api", "\x07Api")],
  ["an empty protocol", replacing("\x02h2", "\x00\x012")],
  ["an extension twice", replacing("\x00\x17\x00\x00", "\x00\x16\x00\x00")],
])("refuses %s", (_name, bytes) => {
  expect(readWhole(bytes)).toBe("invalid");
});

test("a damaged hello never throws, and reads the same however it arrives", () => {
  const { seed, numRuns } = budget(1_000);
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  const outcomes = new Set();
  for (let round = 0; round < numRuns; round++) {
    const bytes = inRecordsOf(20 + below(600), hello);
    for (let edits = 1 + below(3); edits > 0; edits--) bytes[below(bytes.length)] = below(256);
    const whole = readWhole(bytes);
    expect(readInSteps(bytes, () => 1 + below(60)).result).toEqual(whole);
    outcomes.add(typeof whole === "string" ? whole : "read");
  }
  expect([...outcomes].sort()).toEqual(["incomplete", "invalid", "read"]);
});
