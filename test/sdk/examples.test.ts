import { createHash, createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { testFilter } from "nuncio/testing";
import { expect, it, onTestFinished } from "vitest";
import apiKey from "../../examples/filters/api-key.ts";
import fallBack from "../../examples/filters/fall-back.ts";
import refreshToken from "../../examples/filters/refresh-token.ts";
import signAttempt from "../../examples/filters/sign-attempt.ts";
import { declareProtoFile } from "../../src/sdk/proto-declarations.ts";
import { definitionOf } from "../../src/sdk/register-filter.ts";
import { chain, retrying } from "../filters/rig.ts";
import {
  cluster,
  filter,
  listener,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";

async function start(...args) {
  const test = await testFilter(...args);
  onTestFinished(test.close);
  return test;
}

it("runs the manual's first example", async () => {
  expect(readFileSync("docs/filters.md", "utf8").split(/```(?:ts\n)?/)[1]).toBe(
    readFileSync("examples/filters/api-key.ts", "utf8"),
  );
  const test = await start(apiKey, { config: { users: [{ name: "ada", key: "correct-horse" }] } });
  expect(await test.send({ headers: { "x-user": "ada" } })).toMatchObject({ status: 401, body: "Unknown API key\n" });
  expect((await test.send({ headers: { "x-api-key": "correct-horse", "x-user": "root" } })).status).toBe(200);
  expect(test.requests.map(({ headers }) => [headers["x-user"], headers["x-api-key"]])).toEqual([["ada", undefined]]);
});

const CLIENT = { cluster: "auth", client_id: "me", client_secret: "s3cret" };

it("refreshes once for 100 concurrent 401s, through a real proxy", async () => {
  const auth = await startBackend((_seen, response) =>
    response.end(JSON.stringify({ access_token: `t${auth.requests.length}` })),
  );
  let valid = "Bearer t1";
  const refused = [];
  const app = await startBackend(({ headers, body }, response) => {
    if (headers.authorization === valid) {
      response.end(body);
      // Half of the 401s come after the new token is in use.
      if (valid === "Bearer t2") for (const late of refused.splice(0)) late.writeHead(401).end();
    } else if (refused.push(response) === 100) for (const early of refused.splice(50)) early.writeHead(401).end();
  });
  const web = listener({
    routes: routeTable("routes", [route("app", retrying(1))]),
    filters: chain("attempt", [filter("token", "example.RefreshToken", CLIENT)]),
  });
  const proxy = await startTestProxy(
    staticBootstrap([web], [cluster("app", [app.port]), cluster("auth", [auth.port])]),
    {
      filters: [definitionOf(refreshToken)],
    },
  );
  expect((await proxy.send()).status).toBe(200);
  expect(auth.requests.map(({ body }) => `${body}`)).toEqual([
    "grant_type=client_credentials&client_id=me&client_secret=s3cret",
  ]);

  valid = "Bearer t2";
  const bodies = Array.from({ length: 100 }, (_, i) => `request ${i}`);
  const responses = await Promise.all(bodies.map((body) => proxy.send({ body })));
  expect(responses.map(({ status, body }) => [status, body])).toEqual(bodies.map((body) => [200, body]));
  expect(app.requests).toHaveLength(201);
  expect(auth.requests).toHaveLength(2);
});

it("recovers from a failed token fetch, and passes on a second 401", async () => {
  const test = await start(refreshToken, {
    config: CLIENT,
    retries: 5,
    upstream: () => ({ status: 401 }),
    clusters: { auth: (_request, count) => (count === 1 ? { status: 503 } : { body: '{"access_token":"t"}' }) },
  });
  expect((await test.send()).status).toBe(500);
  expect(test.logs.join()).toContain('"example.refresh_token" failed: the token service answered 503');
  expect((await test.send()).status).toBe(401);
  expect(test.requests.map(({ cluster }) => cluster)).toEqual(["auth", "auth", "upstream", "auth", "upstream"]);
});

it("keeps the example's declarations in step with its .proto file", () => {
  const proto = "examples/filters/refresh-token.proto";
  expect(readFileSync(`${proto}.d.ts`, "utf8")).toBe(declareProtoFile(proto));
});

it("signs each attempt afresh, with the route's key", async () => {
  const secret = "the key of the route";
  const test = await start(signAttempt, {
    config: { id: "main", secret: "the key of the filter" },
    override: { id: "route", secret },
    route: retrying(2, { retry_on: "5xx" }),
    upstream: (_request, count) => ["reset", { status: 503 }, {}][count - 1],
  });
  expect((await test.send({ path: "/pay", body: ["a", "b"] })).status).toBe(200);
  expect(test.requests.map(({ headers }) => headers["x-signature-stamp"].split(".")[1])).toEqual(["1", "2", "3"]);
  for (const { headers } of test.requests) {
    const text = `${headers["x-signature-stamp"]}\nPOST\ntest\n/pay\n${createHash("sha256").update("ab").digest("hex")}`;
    expect(headers["x-signature"]).toBe(`route:${createHmac("sha256", secret).update(text).digest("hex")}`);
  }
});

it.each([
  [2, 200, ["upstream", "second", "third"]],
  [1, 429, ["upstream", "second"]],
  [0, 429, ["upstream"]],
])("falls back on 429 within a budget of %i", async (retries, status, tried) => {
  const busy = () => ({ status: 429 });
  const test = await start(fallBack, {
    config: { clusters: ["missing", "second", "third"] },
    retries,
    upstream: busy,
    clusters: { second: busy, third: () => ({}) },
  });
  expect((await test.send({ body: "order" })).status).toBe(status);
  expect(test.requests.map(({ cluster, body }) => [cluster, body])).toEqual(tried.map((name) => [name, "order"]));
});
