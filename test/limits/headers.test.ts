import { createServer } from "node:http2";
import { expect, test } from "vitest";
import { openSession, startUpstream } from "../http2/rig.ts";
import { send } from "../support/proxy.ts";
import { listen } from "../upstream/rig.ts";
import { dial, startCapped } from "./traffic-rig.ts";

const KIB = 1024;
const sized = (kib) => ({ big: "x".repeat(kib * KIB) });
const counted = (count) => Object.fromEntries(Array.from({ length: count }, (_, index) => [`h${index}`, "v"]));
/** `/sized/70` and `/counted/90` ask an upstream for such headers. */
const askedFor = (path) => ({ sized, counted })[path.split("/")[1]](Number(path.split("/")[2]));

const outcome = (session, headers) =>
  new Promise((resolve) => {
    const stream = session.request({ ":path": "/ok", ...headers }).resume();
    stream.on("response", (head) => resolve(head[":status"])).on("error", () => resolve("reset"));
  });

test("request headers are limited in size and count, in both protocols and on the admin port", async () => {
  const { port, adminPort, expectServing } = await startCapped();
  const session = openSession(port, { maxSendHeaderBlockLength: 1024 * KIB });
  for (const headers of [sized(61), counted(101)]) {
    expect((await send(port, { path: "/ok", headers })).status).toBe(431);
    expect(await outcome(session, headers)).toBe("reset");
  }
  for (const headers of [sized(59), counted(90)]) {
    expect((await send(port, { path: "/ok", headers })).status).toBe(200);
    expect(await outcome(session, headers)).toBe(200);
  }
  const endless = dial(port, `GET /ok HTTP/1.1\r\nbig: ${"x".repeat(200 * KIB)}`);
  expect(await endless.closed).toMatch(/^HTTP\/1.1 431/);
  expect((await send(adminPort, { path: "/ready", headers: sized(17) })).status).toBe(431);
  await expectServing();
});

async function expectResponseLimits(port, kib, refusal) {
  const status = async (path) => (await send(port, { path, maxHeaderSize: 1024 * KIB })).status;
  expect([await status(`/sized/${kib + 1}`), await status("/counted/101")]).toEqual([refusal, refusal]);
  expect([await status(`/sized/${kib - 1}`), await status("/counted/90")]).toEqual([200, 200]);
}

test("an HTTP/1.1 upstream's headers are limited in size and count", async () => {
  const upstream = await startUpstream("HTTP/1.1", ({ request, response }) =>
    response.writeHead(200, askedFor(request.url)).end(),
  );
  await expectResponseLimits((await startCapped({ upstream: upstream.port })).port, 80, 502);
});

test("an HTTP/2 upstream's headers are limited in size and count", async () => {
  const server = createServer({ maxSendHeaderBlockLength: 1024 * KIB }).on("stream", (stream, head) => {
    stream.on("error", () => {}).respond(askedFor(head[":path"]), { endStream: true });
  });
  const upstream = await listen(server);
  await expectResponseLimits((await startCapped({ upstream: upstream.port, http2: true })).port, 60, 503);
});
