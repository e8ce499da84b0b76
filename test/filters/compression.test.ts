import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { buffer } from "node:stream/consumers";
import { brotliCompressSync, createBrotliDecompress, createGunzip, gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { router, send, until } from "../support/proxy.ts";
import { compressor, compressorLibrary, decompressor, decompressorLibrary } from "./compression-config.ts";
import { startRig } from "./rig.ts";

const CODECS = [
  { encoding: "gzip", compress: gzipSync, decoder: createGunzip },
  { encoding: "br", compress: brotliCompressSync, decoder: createBrotliDecompress },
];

async function open(port, headers) {
  const [response] = await once(request({ host: "127.0.0.1", port, agent: false, headers }).end(), "response");
  return response;
}

describe.each(CODECS)("$encoding", ({ encoding, compress, decoder }) => {
  const encoded = { "content-encoding": encoding };
  const upload = (port, body) => send(port, { headers: encoded, body });

  it("delivers each piece of a response before the next is written", async () => {
    let upstream;
    const { port } = await startRig({
      filters: [compressor(encoding), router()],
      respond(_seen, response) {
        upstream = response;
        response.write("first");
      },
    });
    const plain = (await open(port(), { "accept-encoding": encoding })).pipe(decoder());
    let text = "";
    plain.on("data", (piece) => {
      text += piece;
    });
    await until(() => text === "first");
    upstream.end(" second");
    await once(plain, "end");
    expect(text).toBe("first second");
  });

  it("carries megabytes through both filters in both directions", async () => {
    const body = randomBytes(1 << 20).toString("hex");
    const { port, seen } = await startRig({
      filters: [compressor(encoding, { request_direction_config: {} }), decompressor(encoding), router()],
      respond: (_seen, response) => response.writeHead(200, encoded).end(compress(body.slice(0, 200_000))),
    });
    await send(port(), { body });
    expect(seen[0].body.toString() === body).toBe(true);
    const plain = await buffer((await open(port(), { "accept-encoding": encoding })).pipe(decoder()));
    expect(plain.toString() === body.slice(0, 200_000)).toBe(true);
  });

  it("fails a request that is malformed, cut short or over the ratio", async () => {
    const { port, seen } = await startRig({ filters: [decompressor(encoding), router()] });
    expect((await upload(port(), Buffer.alloc(40, 0xff))).status).toBe(400);
    expect((await upload(port(), compress("some text to compress").subarray(0, -3))).status).toBe(400);
    expect((await upload(port(), compress(Buffer.alloc(1 << 20)))).status).toBe(413);
    expect(seen).toEqual([]);
    expect((await upload(port(), compress("fine"))).status).toBe(200);
    expect(seen[0].body.toString()).toBe("fine");
  });

  it("cuts a response that is over the ratio", async () => {
    const { port } = await startRig({
      filters: [decompressor(encoding), router()],
      respond: (_seen, response) => response.writeHead(200, encoded).end(compress(Buffer.alloc(1 << 20))),
    });
    await expect(send(port())).rejects.toThrow(/aborted|hang up|ECONNRESET/);
  });

  it("passes an empty body, and drops what follows the compressed data", async () => {
    const { port, seen } = await startRig({ filters: [decompressor(encoding), router()] });
    await send(port(), { headers: { ...encoded, "transfer-encoding": "chunked" }, body: "" });
    await upload(port(), Buffer.concat([compress("text"), Buffer.alloc(200_000)]));
    expect(seen.map(({ body }) => body.toString())).toEqual(["", "text"]);
  });
});

it("names the byte-count trailers after each filter's own library", async () => {
  const { port } = await startRig({
    filters: [decompressor("gzip"), decompressor("br"), router()],
    manager: { http_protocol_options: { enable_trailers: true } },
    respond: (_seen, response) =>
      response.writeHead(200, { "content-encoding": "br, gzip" }).end(brotliCompressSync(gzipSync("text"))),
  });
  const response = await open(port(), {});
  expect(String(await buffer(response))).toBe("text");
  expect(response.trailers).toMatchObject({
    "x-envoy-decompressor-br-uncompressed-bytes": String(gzipSync("text").length),
    "x-envoy-decompressor-gzip-uncompressed-bytes": "4",
  });
});

it("reads every member of a gzip body", async () => {
  const { port, seen } = await startRig({ filters: [decompressor("gzip"), router()] });
  await send(port(), { headers: { "content-encoding": "gzip" }, body: Buffer.concat([gzipSync("a"), gzipSync("b")]) });
  expect(seen[0].body.toString()).toBe("ab");
});

it("honours max_inflate_ratio", async () => {
  const decompressor_library = decompressorLibrary("gzip", { max_inflate_ratio: 1032 });
  const { port, seen } = await startRig({ filters: [decompressor("gzip", { decompressor_library }), router()] });
  await send(port(), { headers: { "content-encoding": "gzip" }, body: gzipSync(Buffer.alloc(1 << 20)) });
  expect(seen[0].body.length).toBe(1 << 20);
});

it("passes the library's settings to zlib", async () => {
  const compressor_library = compressorLibrary("gzip", { compression_level: "COMPRESSION_LEVEL_9" });
  const { port } = await startRig({
    filters: [compressor("gzip", { compressor_library }), router()],
    respond: (_seen, response) => response.end("x".repeat(100)),
  });
  const bytes = await buffer(await open(port(), { "accept-encoding": "gzip" }));
  // The gzip header's XFL byte is 2 at the best compression.
  expect(bytes[8]).toBe(2);
});

it.each([
  ["to decompress", decompressor("zstd")],
  ["to compress requests", compressor("zstd", { request_direction_config: {} })],
  ["with a header edit", compressor("zstd", { response_direction_config: { remove_accept_encoding_header: true } })],
])("refuses zstd %s, by name", async (_use, entry) => {
  await expect(startRig({ filters: [entry, router()] })).rejects.toThrow(/zstd.*Zstd/);
});

it("lets a zstd compressor stand aside for the client's next choice", async () => {
  const body = "x".repeat(100);
  const { port } = await startRig({
    filters: [compressor("zstd"), compressor("gzip"), router()],
    respond: (_seen, response) => response.end(body),
  });
  const accepting = (encodings) => send(port(), { headers: { "accept-encoding": encodings } });
  expect((await accepting("zstd, gzip;q=0.5")).headers["content-encoding"]).toBe("gzip");
  const plain = await accepting("zstd");
  expect([plain.headers["content-encoding"], plain.body]).toEqual([undefined, body]);
});
