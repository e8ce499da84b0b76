import { randomBytes } from "node:crypto";
import { request } from "node:http";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, it } from "vitest";
import { LocalReply } from "../../src/http/local-reply.ts";
import {
  cluster,
  listener,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";

/** A chain of one filter type, whose instances are named by the keys of `hooks`. */
async function start(hooks, { respond = ({ body }, response) => response.end(body), ...fields } = {}) {
  const backend = await startBackend(respond);
  const probe = testFilter((context) => hooks[context.name](context));
  const filters = [...Object.keys(hooks).map((name) => probe.entry(name)), router()];
  const web = listener({ routes: routeTable("r", [route("app")]), filters, ...fields });
  const proxy = await startTestProxy(staticBootstrap([web], [cluster("app", [backend.port])]), {
    filters: [probe.definition],
  });
  return { ...proxy, backend };
}

it("runs request hooks in order and response hooks in reverse, waiting for promises", async () => {
  const calls = [];
  const recorder =
    (wait) =>
    ({ name }) => {
      const note = (hook) => () =>
        wait ? nextTurn().then(() => void calls.push(`${name} ${hook}`)) : void calls.push(`${name} ${hook}`);
      return {
        onRequestHeaders: note("request"),
        onResponseHeaders: note("response"),
        onDone: () => calls.push(`${name} done`),
      };
    };
  await (await start({ a: recorder(true), b: recorder(false), c: recorder(true) })).send();
  expect(calls).toEqual([
    "a request",
    "b request",
    "c request",
    "c response",
    "b response",
    "a response",
    "a done",
    "b done",
    "c done",
  ]);
});

it("keeps a large body whole and in order through hooks that wait on every chunk", async () => {
  const slow = () => ({
    onRequestHeaders: () => nextTurn(),
    onRequestChunk: () => nextTurn(),
    onResponseChunk: (chunk) => nextTurn(chunk),
  });
  const body = randomBytes(2_000_000).toString("hex");
  const reply = await (await start({ a: slow, b: slow })).send({ body });
  expect(reply.body === body).toBe(true);
});

it("sends a local reply back through the response hooks, and nothing upstream", async () => {
  const proxy = await start({
    tag: () => ({ onResponseHeaders: (head) => head.headers.set("x-tag", "1") }),
    deny: () => ({ onRequestHeaders: async () => new LocalReply(403, "no", { headers: [["X-Why", "rule"]] }) }),
  });
  expect(await proxy.send({ body: "data" })).toMatchObject({
    status: 403,
    body: "no",
    headers: { "x-tag": "1", "x-why": "rule" },
  });
  expect(proxy.backend.requests).toEqual([]);
});

it("lets a response hook replace the response", async () => {
  const proxy = await start({ mask: () => ({ onResponseHeaders: () => new LocalReply(502, "hidden") }) });
  expect(await proxy.send({ body: "secret" })).toMatchObject({ status: 502, body: "hidden" });
});

it("keeps content-length right when a filter replaces a whole body", async () => {
  const wrap = (body) => Buffer.from(`<${body}>`);
  const proxy = await start({ wrap: () => ({ onRequestBody: wrap, onResponseBody: wrap }) });
  expect(await proxy.send({ body: "x" })).toMatchObject({ body: "<<x>>", headers: { "content-length": "5" } });
  expect(proxy.backend.requests[0].headers["content-length"]).toBe("3");
});

it("answers 413 when a body to be buffered is over the listener's limit", async () => {
  const proxy = await start({ read: () => ({ onRequestBody() {} }) }, { per_connection_buffer_limit_bytes: 10 });
  expect((await proxy.send({ body: "0123456789" })).status).toBe(200);
  expect((await proxy.send({ body: "0123456789a" })).status).toBe(413);
});

it.each([
  ["throws in create", () => JSON.parse("{")],
  ["throws in a hook", () => ({ onRequestHeaders: () => JSON.parse("{") })],
  ["rejects", () => ({ onResponseHeaders: async () => JSON.parse("{") })],
  ["breaks content-length", () => ({ onRequestChunk: (chunk) => Buffer.concat([chunk, chunk]) })],
])("answers 500 and names the instance when a filter %s", async (_how, create) => {
  const proxy = await start({ "my-filter": create });
  expect((await proxy.send({ body: "x" })).status).toBe(500);
  expect(proxy.logs).toContainEqual(expect.stringMatching(/^error: filter "my-filter" failed/));
});

it("ends a waiting filter when the client leaves", async () => {
  const calls = [];
  const proxy = await start({
    wait: (context) => ({
      onRequestHeaders() {
        calls.push("waiting");
        return context.sleep(3_600_000);
      },
      onDone: () => calls.push("done"),
    }),
  });
  const outgoing = request({ port: proxy.port(), host: "127.0.0.1" })
    .on("error", () => {})
    .end();
  await until(() => calls.length === 1);
  outgoing.destroy();
  await until(() => calls.length === 2);
  expect(calls).toEqual(["waiting", "done"]);
});
