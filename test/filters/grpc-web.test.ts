import fc from "fast-check";
import { expect, it } from "vitest";
import { FrameScanner } from "../../src/filters/grpc/frames.ts";
import { WebTextDecoder, WebTextEncoder } from "../../src/filters/grpc/web-text.ts";
import { filter, router, send } from "../support/proxy.ts";
import { startRig } from "./rig.ts";

const GRPC_WEB = filter("web", "envoy.extensions.filters.http.grpc_web.v3.GrpcWeb");

function frame(message) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

function* cut(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield [bytes.subarray(at, at + size), at + size >= bytes.length];
}

it("counts, encodes and decodes frames wherever the chunks are cut", () => {
  const messages = fc.array(fc.uint8Array({ maxLength: 300, size: "max" }), { maxLength: 5 });
  const property = fc.property(messages, fc.integer({ min: 1, max: 40 }), (list, size) => {
    const frames = list.map(frame);
    const binary = Buffer.concat(frames);
    const text = Buffer.from(frames.map((bytes) => bytes.toString("base64")).join(""));
    const [scanner, encoder, decoder] = [new FrameScanner(), new WebTextEncoder(), new WebTextDecoder()];
    for (const [chunk] of cut(binary, size)) scanner.scan(chunk);
    expect(scanner.count).toBe(list.length);
    expect(Buffer.concat([...cut(binary, size)].map(([chunk, end]) => encoder.encode(chunk, end)))).toEqual(text);
    expect(Buffer.concat([...cut(text, size)].map(([chunk, end]) => decoder.decode(chunk, end)))).toEqual(binary);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

it.each(["A", "AA*A", "A=AA", "====", "AA-_", "AAA\n"])("takes %j for bad base64", (text) => {
  expect(new WebTextDecoder().decode(Buffer.from(text), true)).toBeUndefined();
});

it("sends trailers to a text client as a last frame", async () => {
  const message = frame(Buffer.from("hi"));
  const { port, seen } = await startRig({
    filters: [GRPC_WEB, router()],
    manager: { http_protocol_options: { enable_trailers: true } },
    clusterFields: { http_protocol_options: { enable_trailers: true } },
    respond({ body }, response) {
      response.writeHead(200, { "content-type": "application/grpc" }).write(body);
      response.addTrailers({ "grpc-status": "0" });
      response.end();
    },
  });
  const type = "application/grpc-web-text";
  const { body } = await send(port(), {
    headers: { "content-type": type, accept: type },
    body: message.toString("base64"),
  });
  expect(seen[0].body).toEqual(message);
  expect(body).toBe(message.toString("base64") + btoa("\x80\0\0\0\x0fgrpc-status:0\r\n"));
});

it("keeps the start of a large error page as the message", async () => {
  const { port } = await startRig({
    filters: [GRPC_WEB, router()],
    respond: (_seen, response) => response.writeHead(503).end("x".repeat(2 << 20)),
  });
  const request = { headers: { "content-type": "application/grpc-web" }, body: "", maxHeaderSize: 1 << 16 };
  const { headers, body } = await send(port(), request);
  expect([headers["grpc-status"], headers["grpc-message"].length, body]).toEqual(["14", 16_384, ""]);
});
