import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { expect, it, onTestFinished, vi } from "vitest";
import { closedPort, cluster, router, upstreamCodec } from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";
import { scripted, start } from "./rig.ts";

const UPLOAD = randomBytes(10_000_000);
const web = { per_connection_buffer_limit_bytes: 1 << 20 };
const mirroring = (port, options) => ({
  action: { request_mirror_policies: [{ cluster: "shadow" }] },
  clusters: [cluster("shadow", [port])],
  ...options,
});

it("shows each of three attempts an attempt filter's edits once, with the right length", async () => {
  const backend = await scripted(500, 500);
  const edit = testFilter(() => ({
    onRequestHeaders({ headers }) {
      headers.append("x-added", `was ${headers.get("x-removed")}`);
      headers.delete("x-removed");
    },
    onRequestBody: (body) => Buffer.concat([body.reverse(), Buffer.from("!")]),
  }));
  const filters = [router({ upstream_http_filters: [edit.entry("edit"), upstreamCodec()] })];
  const proxy = await start(
    [backend.port],
    { retry_on: "5xx", num_retries: 2 },
    { filters, definitions: [edit.definition] },
  );
  expect((await proxy.send({ body: "abc", headers: { "x-removed": "here" } })).status).toBe(200);
  expect(
    backend.requests.map(({ headers, body }) => [
      headers["x-added"],
      headers["x-removed"],
      headers["content-length"],
      `${body}`,
    ]),
  ).toEqual(Array(3).fill(["was here", undefined, "4", "cba!"]));
});

it("sends an upload ten times the buffer after a refused first connection", async () => {
  const backend = await scripted();
  const action = { timeout: "0s" };
  const ports = [await closedPort(), backend.port];
  const attempts = testFilter(({ attempt }) => ({
    onRequestHeaders: (head) => head.headers.set("x-n", `${attempt.number}`),
  }));
  const filters = [router({ upstream_http_filters: [attempts.entry("count"), upstreamCodec()] })];
  const options = { action, web, filters, definitions: [attempts.definition], random: () => 0 };
  const proxy = await start(ports, { retry_on: "connect-failure" }, options);
  expect((await proxy.send({ body: UPLOAD })).status).toBe(200);
  expect(backend.requests.map(({ headers, body }) => [headers["x-n"], body.equals(UPLOAD)])).toEqual([["2", true]]);
});

it("says why an upload over the buffer is not retried, and replays none of it", async () => {
  const backend = await scripted(500);
  let heads = 0;
  backend.server.on("request", () => heads++);
  const proxy = await start([backend.port], { retry_on: "5xx" }, { web });
  expect((await proxy.send({ body: UPLOAD })).status).toBe(500);
  expect(heads).toBe(1);
  expect(proxy.logs.join("\n")).toContain("is not retried: its body is over the buffer limit of 1048576 bytes");
});

it("mirrors a request once, however many attempts it takes", async () => {
  const [backend, shadow] = [await scripted(500), await scripted(503)];
  const proxy = await start([backend.port], { retry_on: "5xx" }, mirroring(shadow.port));
  expect((await proxy.send({ body: "payload", headers: { host: "a.test:80" } })).status).toBe(200);
  await vi.waitFor(() =>
    expect(shadow.requests.map(({ headers, body }) => `${headers.host} ${body}`)).toEqual(["a.test-shadow:80 payload"]),
  );
});

it("is not failed by a dead mirror", async () => {
  const proxy = await start([(await scripted()).port], undefined, mirroring(await closedPort()));
  expect((await proxy.send({ body: UPLOAD })).status).toBe(200);
});

it("drops a mirror that does not read, and does not hold the request for it", async () => {
  const stalled = createServer({ pauseOnConnect: true }, (socket) => onTestFinished(() => void socket.destroy()));
  await once(stalled.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void stalled.close());
  const backend = await scripted();
  const proxy = await start([backend.port], undefined, mirroring(stalled.address().port, { web }));
  const body = Buffer.concat([UPLOAD, UPLOAD, UPLOAD]);
  expect((await proxy.send({ body })).status).toBe(200);
  expect(backend.requests[0].body.equals(body)).toBe(true);
  expect(proxy.logs.join("\n")).toContain('a mirror to cluster "shadow" is dropped');
});
