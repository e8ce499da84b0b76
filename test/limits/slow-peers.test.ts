import { once } from "node:events";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { begin, Frame, frame, headersFrame, openRaw, openSession, startUpstream } from "../http2/rig.ts";
import { makeAuthority } from "../support/certificates.ts";
import { ask, connectTls, presenting } from "../support/listeners.ts";
import { until } from "../support/proxy.ts";
import { dial, OK_REQUEST, startCapped } from "./traffic-rig.ts";

const VERSIONS = ["HTTP/1.1", "HTTP/2"];
const UPGRADE = "connection: upgrade\r\nupgrade: websocket\r\n\r\n";

test("by default a head has 60 s however it trickles, and 15 s on the admin port", async () => {
  const { port, adminPort, skip, expectServing } = await startCapped({ skipsTime: true });
  const head = headersFrame(1, {}, true);
  const [openBlock, cutFrame, inTime] = [await openRaw(port), await openRaw(port), await openRaw(port)];
  openBlock.start(frame(Frame.headers, 0, 1, [0x82]));
  for (const client of [cutFrame, inTime]) client.start(head.subarray(0, 12));
  const [slow, prompt] = [dial(port, "GET /"), dial(port, OK_REQUEST.slice(0, 9))];
  const admins = [dial(adminPort), dial(adminPort, "GET /"), dial(adminPort, `${OK_REQUEST}GET /`)];
  await until(() => admins[2].received);
  await skip(15);
  await until(() => admins.every(({ socket }) => socket.destroyed), 4000);

  await skip(30);
  slow.socket.write("a");
  openBlock.socket.write(frame(Frame.continuation, 0, 1, [0x90]));
  prompt.socket.write(OK_REQUEST.slice(9));
  inTime.socket.write(head.subarray(12));
  await skip(15);
  expect(await slow.closed).toMatch(/^HTTP\/1.1 408.*request header timeout$/s);
  for (const client of [openBlock, cutFrame]) {
    expect(String((await until(() => client.find(Frame.goaway))).payload)).toContain("takes too long");
  }
  expect(await ask(prompt.socket)).toBe("ok");
  inTime.socket.write(headersFrame(3, {}, true));
  await until(() => inTime.frames.some(({ type, id }) => type === Frame.headers && id === 3));
  await expectServing();
});

test("an admin connection that has broken HTTP/2's rules is closed after its next ping", async () => {
  const { adminPort, skip } = await startCapped({ skipsTime: true });
  const broken = await openRaw(adminPort);
  broken.start(headersFrame(1, {}, false), frame(Frame.data, 0, 0, [1]));
  await until(() => broken.find(Frame.goaway));
  await skip(60);
  await skip(20);
  await until(() => broken.socket.destroyed, 4000);
});

test("by default a body may stall for 5 minutes, which idle connections and live streams outlast", async () => {
  const upstream = await startUpstream("HTTP/1.1");
  upstream.server.on("upgrade", (_request, socket) => {
    socket.on("error", () => {}).write(`HTTP/1.1 101 OK\r\n${UPGRADE}`);
    socket.pipe(socket);
  });
  const { port, adminPort, skip, expectServing } = await startCapped({ upstream: upstream.port, skipsTime: true });
  const idleRpc = openSession(adminPort);
  await once(idleRpc, "remoteSettings");
  const idle = dial(port, OK_REQUEST);
  const webSocket = dial(port, `GET / HTTP/1.1\r\nhost: a\r\n${UPGRADE}`);
  const [live, ...stalled] = ["HTTP/2", ...VERSIONS].map((version) => begin(version, port));
  for (const { body } of [live, ...stalled]) body.write("a");
  await until(() => webSocket.received && upstream.calls.length === 3);

  for (let turn = 0; turn < 10; turn++) {
    await skip(240);
    if (turn === 0) expect(stalled.map(({ seen }) => seen.status)).toEqual([undefined, undefined]);
    live.body.write("a");
    webSocket.socket.write(`turn ${turn}`);
    await until(
      () => webSocket.received.endsWith(`turn ${turn}`) && upstream.calls.some(({ bytes }) => bytes === turn + 2),
    );
  }
  for (const { outcome } of stalled) expect(await outcome).toMatchObject({ status: 408, body: "stream timeout" });
  await until(() => idleRpc.closed || idleRpc.destroyed);
  upstream.calls.find(({ bytes }) => bytes > 1).response.end("done");
  expect(await live.outcome).toMatchObject({ status: 200, body: "done" });
  idle.socket.write(OK_REQUEST);
  await until(() => idle.received.match(/200 OK/g).length === 2);

  await skip(3600);
  await skip(5);
  await idle.closed;
  await expectServing();
});

test("request_timeout refuses a body that trickles", async () => {
  const upstream = await startUpstream("HTTP/1.1");
  const { port, skip } = await startCapped({
    upstream: upstream.port,
    manager: { request_timeout: "100s" },
    skipsTime: true,
  });
  const uploads = VERSIONS.map((version) => begin(version, port));
  for (const sent of [1, 2]) {
    for (const { body } of uploads) body.write("a");
    await until(() => upstream.calls.filter(({ bytes }) => bytes === sent).length === 2);
    await skip(50);
  }
  for (const { outcome } of uploads) expect(await outcome).toMatchObject({ status: 408, body: "request timeout" });
});

test("timeouts of 0s let a head and a reader take their time", async () => {
  const body = "x".repeat(70_000);
  const upstream = await startUpstream("HTTP/1.1", ({ response }) => response.end(body));
  const manager = { stream_idle_timeout: "0s", request_headers_timeout: "0s" };
  const { port, skip } = await startCapped({ upstream: upstream.port, manager, skipsTime: true });
  const slowHead = dial(port, OK_REQUEST.slice(0, 9));
  const download = openSession(port).request();
  await once(download, "response");
  await skip(600);
  expect((await text(download)).length).toBe(body.length);
  slowHead.socket.write(OK_REQUEST.slice(9));
  expect(await until(() => slowHead.received)).toMatch(/^HTTP\/1.1 200/);
});

test("by default a TLS handshake has 60 s", async () => {
  const certificate = await (await makeAuthority("ca")).issue("a");
  const { port, skip } = await startCapped({ chain: presenting(certificate), skipsTime: true });
  const stalled = [dial(port), dial(port, "\x16\x03\x01")];
  const secured = connectTls({ host: "127.0.0.1", port });
  onTestFinished(() => secured.destroy());
  expect(await ask(secured)).toBe("ok");
  await skip(60);
  expect(await Promise.all(stalled.map(({ closed }) => closed))).toEqual(["", ""]);
  expect(await ask(secured)).toBe("ok");
});
