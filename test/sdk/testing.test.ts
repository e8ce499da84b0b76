import { execFile } from "node:child_process";
import { Server, Socket } from "node:net";
import { promisify } from "node:util";
import { defineFilter, reply } from "nuncio";
import { testFilter } from "nuncio/testing";
import { expect, it, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { until } from "../support/until.ts";

const simple = (create, more) => defineFilter({ name: "mine", config: { type: "test.Mine" }, create, ...more });

async function start(...args) {
  const test = await testFilter(...args);
  onTestFinished(test.close);
  return test;
}

it("runs every hook in the manual's order, with calls and state, and opens no socket", async () => {
  const sockets = [vi.spyOn(Socket.prototype, "connect"), vi.spyOn(Server.prototype, "listen")];
  onTestFinished(() => vi.restoreAllMocks());
  const order = [];
  const note = (name, then) => (value) => order.push(name) && then?.(value);
  const ask = async (caller, path) => `${(await caller.call({ cluster: "side", path, timeoutMs: 9000 })).body}`;
  const create = (context) => ({
    onRequestHeaders: note("headers", async ({ headers }) =>
      headers.set("x-a", context.state + (await ask(context, "/b"))),
    ),
    onRequestChunk: note("chunk", (chunk) => Buffer.from(`${chunk}`.toUpperCase())),
    onRequestBody: note("body", (body) => Buffer.from(`[${body}]`)),
    onRequestTrailers: note("trailers", (trailers) => trailers.set("t", "edited")),
    onResponseHeaders: note("Headers"),
    onResponseChunk: note("Chunk"),
    onResponseBody: note("Body"),
    onResponseTrailers: note("Trailers"),
    onDone: note("done"),
  });
  const test = await start(simple(create, { setup: (_, scope) => ask(scope, "/a"), dispose: note("dispose") }), {
    upstream: ({ headers, body, trailers }) => ({ status: 201, body: headers["x-a"] + body, trailers }),
    clusters: { side: ({ path }) => ({ body: path }) },
  });
  expect(await test.send({ body: ["x", "y"], trailers: { t: "sent" } })).toMatchObject({
    status: 201,
    body: "/a/b[XY]",
    trailers: { t: "edited" },
  });
  await test.close();
  expect(order.join(" ")).toBe(
    "headers chunk chunk chunk body trailers Headers Chunk Chunk Body Trailers done dispose",
  );
  for (const spy of sockets) expect(spy).not.toHaveBeenCalled();
});

it("holds a body only up to the filter's limit", async () => {
  const test = await start(simple(() => ({ bufferLimit: 3, onRequestBody() {} })));
  expect((await test.send({ body: "abc" })).status).toBe(200);
  expect((await test.send({ body: ["ab", "cd"] })).status).toBe(413);
});

it("leaves metadata for the next attempt, and is told how the last attempt failed", async () => {
  const create = ({ stream, attempt }) => ({
    onRequestHeaders({ headers }) {
      headers.set("x-seen", `${stream.metadata.get("mine")?.last} ${attempt.previous?.failure}`);
      stream.metadata.set("mine", { last: attempt.number });
    },
  });
  const test = await start(simple(create, { runs: ["attempt"] }), {
    route: { retry_policy: { retry_on: "reset" } },
    upstream: ({ headers }, count) => (count === 1 ? "reset" : { body: headers["x-seen"] }),
  });
  expect((await test.send()).body).toBe("1 connection termination");
});

it("takes header names in any case", async () => {
  const create = ({ call }) => ({
    async onRequestHeaders({ headers }) {
      const side = await call({ cluster: "side", path: "/", headers: [["X-Ask", "q"]], timeoutMs: 9000 });
      headers.set("X-Seen", headers.get("X-User") + side.headers.get("X-Answer"));
      headers.delete("X-User");
    },
    onResponseHeaders: ({ headers }) => headers.delete("X-Private"),
  });
  const test = await start(simple(create), {
    upstream: ({ headers }) => ({ headers: { "x-private": "1" }, body: `${headers["x-seen"]} ${headers["x-user"]}` }),
    clusters: { side: ({ headers }) => ({ headers: { "x-answer": headers["x-ask"] } }) },
  });
  const response = await test.send({ headers: { "x-user": "ada" } });
  expect([response.body, response.headers["x-private"]]).toEqual(["adaq undefined", undefined]);
});

it("replies with headers in any case", async () => {
  const onRequestHeaders = () => reply(302, "", { headers: { Location: "/in", "x-two": ["a", "b"] } });
  const test = await start(simple(() => ({ onRequestHeaders })));
  expect(await test.send()).toMatchObject({ status: 302, headers: { location: "/in", "x-two": "a,b" } });
});

const refuse = () => reply(401);

/** Its methods come from a base class. */
function instanceWith(...methods) {
  class Base {}
  for (const name of methods) Object.defineProperty(Base.prototype, name, { value: refuse });
  return new (class extends Base {})();
}

it("lets a class have methods and fields of its own", async () => {
  const own = ["onRefresh", "onResponseError", "onRequestRetry", "onRequestHeader", "signRequestBody", "isDone"];
  const create = () => Object.assign(instanceWith("onRequestHeaders", ...own), { responseBody: "" });
  const test = await start(simple(create));
  expect([(await test.send()).status, test.logs.filter((line) => line.startsWith("error"))]).toEqual([401, []]);
});

it.each([
  ["cannot be async", async () => ({})],
  ["an object of hooks", () => {}],
  ["onRequestHeader is not a hook", () => ({ onRequestHeader() {} })],
  ["return reply() from a hook", () => reply(401)],
  ["an object of hooks", () => [{ onRequestHeaders: refuse }]],
  ["an object of hooks", () => new Response("no", { status: 401 })],
  ["onRequestHeaders must be a function", () => ({ onRequestHeaders: reply(401) })],
  ["has no hook", () => ({ status: 401 })],
  ["has no hook", () => ({ hooks: { onRequestHeaders: refuse } })],
  ["OnRequestHeaders is not a hook; did you mean onRequestHeaders?", () => ({ OnRequestHeaders: refuse, onDone() {} })],
  ["requestHeaders is not a hook", () => ({ requestHeaders: refuse, onDone() {} })],
  ["onRequestHeader is not a hook; did you mean onRequestHeaders?", () => instanceWith("onRequestHeader")],
  ["onRequestHead is not a hook", () => instanceWith("onRequestHead")],
  ["on_request_body is not a hook", () => instanceWith("on_request_body")],
  ["onResponceHeaders is not a hook", () => Object.assign(instanceWith("onDone"), { onResponceHeaders: refuse })],
  ["from 200 to 599", () => ({ onRequestHeaders: () => reply(99) })],
  ["a string or a Buffer", () => ({ onRequestHeaders: () => reply(400, {}) })],
  ["only reply() or nothing", () => ({ onRequestHeaders: () => new Response("no", { status: 403 }) })],
  ["only reply() or nothing", () => ({ onRequestHeaders: async () => false })],
  ["sorry", () => ({ onRequestHeaders: () => Promise.reject(new Error("sorry")) })],
])("fails the request, and logs the filter's name and %j", async (problem, create) => {
  const test = await start(simple(create));
  expect((await test.send()).status).toBe(500);
  expect(test.requests).toEqual([]);
  expect(test.logs.filter((line) => line.includes('"mine"') && line.includes(problem))).toHaveLength(1);
});

it.each([
  ["bufferLimit must be a number", { bufferLimit: "1kb", onRequestBody() {} }],
  ["a chunk hook may return only", { onRequestChunk: () => "" }],
  ["bufferLimit must be a number", { bufferLimit: Number.NaN, onRequestBody() {} }],
  ["bufferLimit must be a number", { bufferLimit: -1, onRequestBody() {} }],
  ["a chunk hook may return only", { onRequestChunk: async () => [] }],
  ["a body hook may return only", { onRequestBody: () => "" }],
])("fails a request with a body, and logs %j", async (problem, hooks) => {
  const test = await start(simple(() => hooks));
  expect((await test.send({ body: ["abc"] })).status).toBe(500);
  expect(test.requests).toEqual([]);
  expect(test.logs.filter((line) => line.includes('"mine"') && line.includes(problem))).toHaveLength(1);
});

it("cuts a response whose chunk hook returns text", async () => {
  const test = await start(
    simple(() => ({ onResponseChunk: () => "" })),
    { upstream: () => ({ body: ["abc"] }) },
  );
  await expect(test.send()).rejects.toThrow("cut short");
});

it.each(["request", "attempt"])("ends a hanging %s filter at the route's timeout", async (runs) => {
  const hanging = simple(() => ({ onRequestHeaders: () => new Promise(() => {}) }), { runs: [runs] });
  const test = await start(hanging, { route: { timeout: "0.01s" } });
  expect((await test.send()).status).toBe(504);
});

const never = () => new Promise(() => {});
const poll = (caller, timeoutMs) => caller.call({ cluster: "silent", path: "/", timeoutMs });

it.each([
  ["its config has a call open", () => ({ onRequestHeaders: never }), (_, scope) => void poll(scope, 600_000)],
  ["it waits for a call with no limit", (context) => ({ onRequestHeaders: () => poll(context, 0) })],
])("ends a hanging filter at the route's timeout while %s", async (_, create, setup) => {
  const test = await start(simple(create, { setup }), { route: { timeout: "0.01s" }, clusters: { silent: never } });
  let status;
  void test.send().then((response) => ({ status } = response), never);
  expect(await until(() => status)).toBe(504);
  expect(test.requests.map(({ cluster }) => cluster)).toEqual(["silent"]);
});

it("leaves a request's own call to its own timeout", async () => {
  const create = (context) => ({ onRequestHeaders: () => poll(context, 100).catch(() => reply(403)) });
  const test = await start(simple(create), { route: { timeout: "0.01s" }, clusters: { silent: never } });
  expect((await test.send()).status).toBe(403);
});

it("rejects with what a fake cluster throws, and with a request that is open at the close", async () => {
  const upstream = (_request, count) => (count === 1 ? Promise.reject(new Error("unexpected")) : new Promise(() => {}));
  const test = await start(
    simple(() => ({})),
    { upstream },
  );
  await expect(test.send()).rejects.toThrow("unexpected");
  await Promise.all([expect(test.send()).rejects.toThrow("cut short"), test.close()]);
});

it("rejects bad config with its path", async () => {
  const config = { type: "test.Mine", schema: z.object({ list: z.array(z.number()) }) };
  const mine = simple(() => ({}), { config, override: config, runs: ["request", "attempt"] });
  const [good, bad] = [{ list: [] }, { list: [1, "two"] }];
  await expect(testFilter(mine, { config: bad })).rejects.toThrow(/^config\.list\[1\]: .*number/);
  await expect(testFilter(mine, { config: bad, runs: "attempt" })).rejects.toThrow(/^config\.list\[1\]: /);
  await expect(testFilter(mine, { config: good, override: bad })).rejects.toThrow(/^override\.list\[1\]: /);
  await expect(
    testFilter(
      simple(() => ({})),
      { config: good },
    ),
  ).rejects.toThrow("config.list: unknown field");
  await expect(
    testFilter(
      simple(() => ({})),
      { runs: "attempt" },
    ),
  ).rejects.toThrow("mine");
});

it("refuses an asynchronous validator, and a type name that is taken", async () => {
  const withConfig = (config) => testFilter(simple(() => ({}), { config }));
  const schema = z.object({}).refine(async () => true);
  await expect(withConfig({ type: "test.Mine", schema })).rejects.toThrow("asynchronous");
  await expect(withConfig({ type: "envoy.config.core.v3.Node" })).rejects.toThrow("already defined");
});

it.each([
  [{ name: "" }, "needs a name"],
  [{ create: undefined }, "create must be a function"],
  [{ overide: {} }, '"overide" is not an option'],
  [{ runs: "attempt" }, "runs must be a list"],
  [{ config: { type: "type.googleapis.com/a.B" } }, "config.type must be a name"],
  [{ config: { type: "a.B", schema: {} } }, "Standard Schema"],
  [{ config: { type: "a.B", secret: ["key"] } }, '"secret" is not an option of config'],
])("refuses the definition %j", (options, problem) => {
  expect(() => simple(() => ({}), options)).toThrow(problem);
});

it("infers the types of config, overrides and state, and hides the engine's own", async () => {
  const compiled = await promisify(execFile)("node_modules/.bin/tsc", ["-p", "test/sdk"]).catch((error) => error);
  expect(compiled).toEqual({ stdout: "", stderr: "" });
});
