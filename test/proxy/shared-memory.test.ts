// Sockets share a read buffer and large chunks are recycled. Neither may show in a body.

import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { scripted, start } from "../router/rig.ts";
import { eventually } from "../support/eventually.ts";
import { cluster, router, startBackend } from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";

const echo = () => startBackend(({ body }, response) => response.end(body));
const bodies = (count, size) => Array.from({ length: count }, () => randomBytes(size / 2).toString("hex"));

test("large bodies that cross in both directions stay apart", async () => {
  const proxy = await start([(await echo()).port]);
  const sent = bodies(8, 3_000_000);
  const replies = await Promise.all(sent.map((body) => proxy.send({ body })));
  expect(replies.map(({ body }, index) => String(body) === sent[index])).toEqual(sent.map(() => true));
});

test("a filter may keep the chunks that it has passed on", async () => {
  const kept = { request: [], response: [] };
  const keeper = testFilter(() => ({
    onRequestChunk: (chunk) => void kept.request.push(chunk),
    onResponseChunk: (chunk) => void kept.response.push(chunk),
  }));
  const options = { filters: [keeper.entry("keep"), router()], definitions: [keeper.definition] };
  const proxy = await start([(await echo()).port], undefined, options);
  const sent = bodies(3, 1_000_000);
  for (const body of sent) await proxy.send({ body });
  for (const chunks of Object.values(kept)) expect(String(Buffer.concat(chunks)) === sent.join("")).toBe(true);
});

test.each([
  ["a retry", { retry_on: "5xx" }, {}],
  ["a mirror", undefined, { request_mirror_policies: [{ cluster: "shadow" }] }],
])("%s sends the same large body as the first attempt", async (_name, policy, action) => {
  const backend = await scripted(200, 500);
  const web = { per_connection_buffer_limit_bytes: 1 << 23 };
  const proxy = await start([backend.port], policy, { action, web, clusters: [cluster("shadow", [backend.port])] });
  await proxy.send({ body: "opens a connection" });
  const [body] = bodies(1, 4_000_000);
  await proxy.send({ body });
  await eventually(() => expect(backend.requests.filter((seen) => String(seen.body) === body)).toHaveLength(2));
});

test("pipelined requests with bodies wait intact while other sockets are read", async () => {
  const backend = await echo();
  const proxy = await start([backend.port]);
  const sent = bodies(200, 400);
  const socket = connect(proxy.port(), "127.0.0.1").resume();
  onTestFinished(() => void socket.destroy());
  for (const body of sent) socket.write(`POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 400\r\n\r\n${body}`);
  socket.write("GET / HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n");
  await once(socket, "end");
  expect(backend.requests.map(({ body }) => String(body))).toEqual([...sent, ""]);
});
