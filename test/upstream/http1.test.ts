import { createServer } from "node:net";
import { expect, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import { call, endpoint, listen, send, startCluster } from "./rig.ts";

const OK = "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok";

/** A backend that answers each read with the same bytes. */
async function answering(reply, { hangUp = false, protocol = {} } = {}) {
  const received = [];
  const backend = await listen(
    createServer((socket) =>
      socket.on("data", (data) => {
        received.push(data.toString("latin1"));
        socket[hangUp ? "end" : "write"](reply, "latin1");
      }),
    ),
  );
  return { backend, received, cluster: startCluster([endpoint(backend.port)], protocol) };
}

test("end-to-end headers pass byte for byte, and hop-by-hop ones stop", async () => {
  const { cluster, received } = await answering(
    "HTTP/1.1 200 OK\r\nSet-Cookie: a\r\nX-Empty:\r\nX-Name: \xe9\xff\r\nSet-Cookie: b\r\nConnection: keep-alive\r\n" +
      "Keep-Alive: timeout=60\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
  );
  const { fields } = await send(cluster, { fields: ["x-a", "\xe9", "x-b", "", "x-a", "2", "keep-alive", "1"] });
  expect(received[0]).toMatch(/^GET \/ HTTP\/1.1\r\nhost: example.test\r\nx-a: \xe9\r\nx-b: \r\nx-a: 2\r\n\r\n$/);
  expect(fields).toEqual(["set-cookie", "a", "x-empty", "", "x-name", "\xe9\xff", "set-cookie", "b"]);
});

test.each([
  ["GET", "200 OK\r\ncontent-length: 0"],
  ["GET", "204 No Content"],
  ["GET", "304 Not Modified\r\ncontent-length: 9"],
  ["HEAD", "200 OK\r\ncontent-length: 9"],
])("%s answered with %j ends on the head", async (method, head) => {
  const { cluster } = await answering(`HTTP/1.1 ${head}\r\n\r\n`);
  for (let sent = 0; sent < 2; sent++) expect((await send(cluster, { method })).endedOn).toBe("head");
});

test("informational heads and trailers arrive", async () => {
  const { cluster } = await answering(
    "HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n",
    { protocol: { http1: { enableTrailers: true } } },
  );
  expect(await send(cluster)).toMatchObject({ informational: [103], body: "ok", trailers: ["x-sum", "1"] });
});

test.each([
  ["no response", ""],
  ["half a head", "HTTP/1.1 200 OK\r\nx-a"],
  ["a short body", "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf"],
  ["a short last body", "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 9\r\n\r\nhalf"],
  ["no last chunk", "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n"],
  ["no last chunk of a last body", "HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n4\r\nha"],
])("hanging up after %s is a reset, and the request is not sent again", async (_name, reply) => {
  const { cluster, received } = await answering(reply, { hangUp: true });
  expect((await send(cluster, { method: "POST", body: "x" })).reset).toEqual({ cause: "connection termination" });
  expect(received).toHaveLength(1);
});

test.each([
  ["end", { endedOn: "data" }],
  ["resetAndDestroy", { reset: { cause: "connection termination" } }],
])("a body that runs until close, closed with %s, gives %j", async (close, expected) => {
  const { cluster, backend } = await answering("HTTP/1.1 200 OK\r\n\r\nsome");
  const exchange = call(cluster);
  await eventually(() => expect(exchange.seen.body).toBe("some"));
  for (const socket of backend.open) socket[close]();
  expect(await exchange.outcome).toMatchObject(expected);
});

test("a header that cannot be sent fails only its own request", async () => {
  const { cluster, backend } = await answering(OK);
  expect((await send(cluster, { fields: ["x-bad", "a\r\nb"] })).reset.cause).toBe("local reset");
  expect((await send(cluster)).body).toBe("ok");
  expect(backend.accepted).toBe(1);
});

test("an idle socket is closed by us when the upstream names a Keep-Alive timeout", async () => {
  const { cluster, backend } = await answering("HTTP/1.1 204 No Content\r\nkeep-alive: timeout=1\r\n\r\n");
  await send(cluster);
  await eventually(() => expect(backend.open.size).toBe(0));
  expect((await send(cluster)).status).toBe(204);
});

test("a request that was never written moves to a new connection", async () => {
  const { cluster, backend, received } = await answering(OK);
  await send(cluster);
  await new Promise(setImmediate);
  // The pool lends the idle connection in the tick that the upstream closes it, before it can know.
  for (const socket of backend.open) socket.destroy();
  const exchange = call(cluster, { method: "POST", fields: ["content-length", "4"], body: "once" });
  expect(exchange.responder).toBeDefined();
  expect((await exchange.outcome).body).toBe("ok");
  expect(received.filter((text) => text.endsWith("once"))).toHaveLength(1);
  expect(backend.accepted).toBe(2);
});

test("a complete response ends the exchange and the connection of an unfinished request", async () => {
  const { cluster, backend } = await answering(OK);
  expect((await send(cluster, { method: "POST", body: "part", unfinished: true })).body).toBe("ok");
  await eventually(() => expect(backend.open.size).toBe(0));
});
