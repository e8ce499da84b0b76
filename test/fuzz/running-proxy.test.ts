// The proxy runs in the test's process, so an exception that would end it fails the run.

import { createServer } from "node:net";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { messageSource } from "../http1/generated-messages.ts";
import { Frame, frame, headersFrame, openSession, PREFACE, word } from "../http2/rig.ts";
import { clientHello } from "../support/listeners.ts";
import { seededRandom } from "../support/proxy.ts";
import { V1, V2_ADDRESSES, v2 } from "../support/tcp.ts";
import { listen } from "../upstream/rig.ts";
import { budget } from "./budget.ts";
import { damageSource, sendPieces } from "./damage.ts";
import { CREDENTIALS, REQUEST_HEADERS, RESPONSE_HEADERS, startFullProxy } from "./full-proxy.ts";

const { seed, numRuns } = budget(100);
const BODIES = ["", "\0\0\0\0\x01a", "AAAAAAFh", gzipSync("hello").toString("latin1")];
const ADMIN_PATHS = [
  "/config_dump?resource=static_clusters&mask=cluster.name&name_regex=a.*&include_eds",
  "/config_dump?virtual_host=all",
  "/stats?filter=http.*&format=json&usedonly",
  "/stats/prometheus?filter=a",
  "/clusters?format=json&filter=app",
  "/listeners?format=json",
  "/history?since=0",
  "/explain?url=http://a/b&method=GET&header=a:b&listener=web",
  "/init_dump?mask=listener",
  "/runtime",
  "/overview",
];
const ADMIN_METHODS = [
  "/nuncio.admin.v1.ExplainService/Explain",
  "/nuncio.admin.v1.ConfigDumpService/GetConfigDump",
  "/nuncio.admin.v1.ConfigDumpService/StreamConfigDump",
  "/envoy.service.status.v3.ClientStatusDiscoveryService/FetchClientStatus",
  "/envoy.service.status.v3.ClientStatusDiscoveryService/StreamClientStatus",
];

function sources() {
  const random = seededRandom(seed);
  const damage = damageSource(random);
  const someOf = (headers) =>
    Object.fromEntries(
      Object.entries(headers)
        .filter(() => damage.below(5) === 0)
        .map(([name, value]) => [name, damage.value(value)]),
    );
  return { damage, someOf, messages: messageSource(random) };
}

const http1 = (start, headers, body = "") =>
  [start, ...Object.entries(headers).map((field) => field.join(": ")), `content-length: ${body.length}`, "", body].join(
    "\r\n",
  );

const http2 = (headers, body) =>
  Buffer.concat([
    PREFACE,
    frame(Frame.settings, 0, 0, [0, 4, ...word(100)]),
    headersFrame(1, headers),
    frame(Frame.data, 1, 1, Buffer.from(body, "latin1")),
    frame(Frame.ping, 0, 0, Buffer.alloc(8)),
  ]).toString("latin1");

/** Gives the status, if there was one. */
function call(session, headers, body) {
  const stream = session.request(headers, { endStream: false }).on("error", () => {});
  let status: number | undefined;
  stream.on("response", (head) => (status = head[":status"]));
  stream.resume().end(body, "latin1");
  return new Promise((resolve) => stream.on("close", () => resolve(status)));
}

const statusOf = (text) => text.slice(9, 12);
const asTarget = (text) => text.replace(/[^!-~]/g, "+");

test("damaged bytes from a client cost only their connection", async () => {
  const proxy = await startFullProxy();
  const { damage, messages } = sources();
  const hello = (await clientHello({ servername: "a", ALPNProtocols: ["h2"] })).toString("latin1");
  const preambles = ["", "", "", V1, v2("21", "11", V2_ADDRESSES, "e00002abcd")];
  const credentials = `authorization: ${CREDENTIALS.authorization}\r\nx-key: key\r\n`;
  const kinds = [
    () => messages.damage(messages.valid().join("").replaceAll("HTTP/1.1\r\n", `$&host: a\r\n${credentials}`)),
    () => damage.bytes(http2(CREDENTIALS, damage.pick(BODIES))),
    () => damage.bytes(hello),
  ];
  const statuses = new Set();
  for (let run = 0; run < 2 * numRuns; run++) {
    const preamble = damage.pick(preambles);
    const text = (preamble && damage.pick([preamble, damage.bytes(preamble)])) + damage.pick(kinds)();
    statuses.add(statusOf(await sendPieces(proxy.port(), damage.pieces(text), (socket) => socket.end())));
  }
  expect(statuses).toContain("400");
  await proxy.expectWell();
});

test.each(["HTTP/1.1", "HTTP/2"])("odd values in a sound %s request upset no filter", async (version) => {
  const proxy = await startFullProxy();
  const { damage, someOf } = sources();
  const statuses = new Set();
  for (let run = 0; run < numRuns; run++) {
    const method = damage.pick(["GET", "POST", "POST", "OPTIONS", "HEAD"]);
    const path = `/${asTarget(damage.value("a.B/c?q=%41&r"))}`;
    const headers = { ...CREDENTIALS, ...someOf(REQUEST_HEADERS) };
    const body = damage.bytes(damage.pick(BODIES));
    if (version === "HTTP/2") {
      const session = openSession(proxy.port());
      statuses.add(await call(session, { ":method": method, ":path": path, ...headers }, body));
      session.destroy();
    } else {
      const text = http1(`${method} ${path} HTTP/1.1`, { host: "a", connection: "close", ...headers }, body);
      statuses.add(Number(statusOf(await sendPieces(proxy.port(), [text]))));
    }
  }
  expect([...statuses]).toEqual(expect.arrayContaining([200, 401]));
  await proxy.expectWell();
});

test("a damaged response costs only its request", async () => {
  const { damage, someOf, messages } = sources();
  let answer = "";
  const upstream = createServer((socket) => socket.once("data", () => socket.end(answer, "latin1")));
  const proxy = await startFullProxy((await listen(upstream)).port);
  const session = openSession(proxy.port());
  const kinds = [
    () => messages.damage(messages.valid("GET").join("")),
    () => http1("HTTP/1.1 200 OK", someOf(RESPONSE_HEADERS), damage.bytes(damage.pick(BODIES))),
  ];
  const statuses = new Set();
  for (let run = 0; run < numRuns; run++) {
    answer = damage.pick(kinds)();
    const asked = damage.pick([{}, { "accept-encoding": "gzip" }, { "content-type": "application/grpc-web" }]);
    const headers = { ...CREDENTIALS, ...asked };
    if (run % 2 === 0) statuses.add(await call(session, { ":path": "/odd", ...headers }, ""));
    else {
      const text = http1("GET /odd HTTP/1.1", { host: "a", connection: "close", ...headers });
      await sendPieces(proxy.port(), [text]);
    }
  }
  expect([...statuses]).toEqual(expect.arrayContaining([200, 502]));
  expect(session.closed || session.destroyed).toBe(false);
  await proxy.expectWell();
});

test("the admin port outlives damaged bytes, odd queries and odd messages", async () => {
  const proxy = await startFullProxy();
  const { damage, messages } = sources();
  const session = openSession(proxy.adminPort);
  const statuses = new Set();
  for (let run = 0; run < numRuns / 2; run++) {
    const rpc = { ":method": "POST", ":path": damage.pick(ADMIN_METHODS), "content-type": "application/grpc" };
    const message = damage.bytes(damage.pick(["", "\n\x03web", "\n\x05\n\x03web\x12\x01a"]));
    const framed = `\0\0\0\0${String.fromCharCode(message.length)}${message}`;
    await call(session, { ...rpc, te: "trailers" }, damage.pick([framed, framed, damage.bytes(framed)]));

    for (const text of [messages.damage(messages.valid().join("")), damage.bytes(http2(rpc, framed))]) {
      await sendPieces(proxy.adminPort, damage.pieces(text), (socket) => socket.destroySoon());
    }

    const target = asTarget(damage.pick(ADMIN_PATHS).replace(/(?<==)[^&]*/g, damage.value));
    const host = damage.pick(["localhost", "localhost", damage.value("localhost:1")]);
    const request = http1(`GET ${target} HTTP/1.1`, { host, connection: "close" });
    const status = statusOf(await sendPieces(proxy.adminPort, [request]));
    expect(status, request).toMatch(/^[24]/);
    statuses.add(status);
  }
  expect([...statuses]).toEqual(expect.arrayContaining(["200", "400"]));
  await proxy.expectWell();
});
