import { once } from "node:events";
import { status } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { z } from "zod";
import { defineFilter, reply } from "../../src/index.ts";
import { ATTEMPT_HEADERS, filter, route, router, send, until, upstreamCodec } from "../support/proxy.ts";
import { connect, grpcBootstrap, join, mesh, metadata, startRig, startService } from "./rig.ts";

const retrying = (retry_on = "unavailable") => [route("app", { retry_policy: { retry_on, num_retries: 2 } })];
const failing = (code, trailers) => ({ unary: (_, done) => done({ code, metadata: metadata(trailers) }) });

test("each retry has a fresh x-timestamp-ms and the same message", async () => {
  const stamp = filter("stamp", ATTEMPT_HEADERS, { headers: [{ name: "x-timestamp-ms", value: "%NOW_MS%" }] });
  const answeredAt = [];
  const { unary, calls } = await startRig(
    {
      async unary(call, done) {
        const arrived = Date.now();
        await until(() => Date.now() > arrived);
        answeredAt.push(Date.now());
        done(answeredAt.length < 3 ? { code: status.UNAVAILABLE } : null, call.request);
      },
    },
    { routes: retrying(), filters: [router({ upstream_http_filters: [stamp, upstreamCodec()] })] },
  );
  expect((await unary("again")).reply).toBe("again");
  const stamps = calls.map((call) => Number(call["x-timestamp-ms"]));
  expect(stamps[0]).toBeLessThan(answeredAt[0]);
  expect(stamps[1]).toBeGreaterThanOrEqual(answeredAt[0]);
  expect(stamps[2]).toBeGreaterThanOrEqual(answeredAt[1]);
  expect(calls.map((call) => call["grpc-previous-rpc-attempts"])).toEqual([undefined, "1", "2"]);
});

test.each([
  ["a listed status", 3, status.RESOURCE_EXHAUSTED, {}],
  ["another status", 1, status.INTERNAL, {}],
  ["a pushback", 3, status.RESOURCE_EXHAUSTED, { "grpc-retry-pushback-ms": "1" }],
  ["a negative pushback", 1, status.RESOURCE_EXHAUSTED, { "grpc-retry-pushback-ms": "-1" }],
])("%s leads to %i attempts", async (_, attempts, code, trailers) => {
  const { unary, calls } = await startRig(failing(code, trailers), { routes: retrying("resource-exhausted") });
  expect((await unary()).code).toBe(code);
  expect(calls).toHaveLength(attempts);
});

test("a lost connection is retried as UNAVAILABLE", async () => {
  const dying = await startService({ unary: () => dying.server.forceShutdown() });
  await join(mesh([dying.port, (await startService()).port], { routes: retrying() }));
  const { unary } = connect();
  expect([(await unary()).code, (await unary()).code]).toEqual([status.OK, status.OK]);
  expect(dying.calls).toHaveLength(1);
});

test("a host that refuses connections is passed over with no retry policy", async () => {
  const [dead, live] = [await startService(), await startService()];
  dead.server.forceShutdown();
  await join(mesh([dead.port, live.port]));
  const { unary } = connect();
  for (let call = 0; call < 4; call++) expect((await unary()).code).toBe(status.OK);
});

test("only a timeout that the route states applies", async () => {
  const timed = route("app", { timeout: "30s" }, { match: { prefix: "/", headers: [{ name: "timed" }] } });
  const { unary, calls } = await startRig({}, { routes: [timed, route("app")] });
  await unary();
  await unary("", metadata({ timed: "1" }));
  expect(calls.map((call) => call["x-envoy-expected-rq-timeout-ms"])).toEqual([undefined, "30000"]);
});

test("max_stream_duration is a deadline, also once the response has begun", async () => {
  const routes = [route("app", { max_stream_duration: { max_stream_duration: "0.3s" } })];
  const { download } = await startRig({ download: (call) => call.write("first") }, { routes });
  await expect(download().toArray()).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
});

test("a custom filter edits and refuses calls", async () => {
  const gate = defineFilter({
    name: "test.gate",
    config: { type: "test.Gate", schema: z.object({ key: z.string() }) },
    create: ({ config }) => ({
      onRequestHeaders({ headers }) {
        if (headers.get("key") !== config.key) return reply(401, "wrong key");
        headers.set("user", "ada");
      },
    }),
  });
  const { port, calls } = await startService();
  const config = { type_url: "type.googleapis.com/test.Gate", value: { key: "k" } };
  await join(mesh([port], { filters: [filter("gate", "xds.type.v3.TypedStruct", config), router()] }), {
    filters: [gate],
  });
  const { unary } = connect();
  expect(await unary()).toMatchObject({ code: status.UNAUTHENTICATED, details: "wrong key" });
  await unary("", metadata({ key: "k" }));
  expect(calls.map(({ user }) => user)).toEqual(["ada"]);
});

const gzip = (type) => filter("gzip", `envoy.extensions.compression.gzip.${type}`);

test.each([
  ["grpc_web.v3.GrpcWeb", {}, "gRPC-Web"],
  ["compressor.v3.Compressor", { compressor_library: gzip("compressor.v3.Gzip") }, "compresses each message"],
  ["decompressor.v3.Decompressor", { decompressor_library: gzip("decompressor.v3.Gzip") }, "compresses each message"],
])("%s is NACKed", async (type, config, reason) => {
  const filters = [filter("odd", `envoy.extensions.filters.http.${type}`, config), router()];
  const { unary, control } = await startRig({}, { filters });
  expect(await unary()).toMatchObject({ code: status.UNAVAILABLE, details: expect.stringContaining(reason) });
  expect((await control.answered("envoy.config.listener.v3.Listener")).error).toContain(reason);
});

test("a call that matches no route is UNAVAILABLE", async () => {
  const { unary } = await startRig({}, { routes: [route("app", {}, { match: { prefix: "/other" } })] });
  expect(await unary()).toMatchObject({ code: status.UNAVAILABLE, details: expect.stringContaining("no route") });
});

test("a channel can name its own bootstrap", async () => {
  const { control, port } = await startRig();
  await join([]);
  const option = JSON.stringify(grpcBootstrap(control.port));
  const { unary } = connect({ "grpc.TEST_ONLY_DO_NOT_USE_IN_PROD.xds_bootstrap_config": option });
  expect(await unary()).toMatchObject({ code: status.OK, peer: `127.0.0.1:${port}` });
});

test("the admin port shows the listener", async () => {
  const { registration } = await join(mesh([(await startService()).port]), { admin: { port: 0 } });
  await connect().unary();
  expect((await send((await registration.adminAddress()).port, { path: "/config_dump" })).body).toContain("orders");
});

test("a call outlives its channel", async () => {
  const { chat, client } = await startRig({ chat: (call) => call.pipe(call) });
  const call = chat();
  call.write("before");
  await once(call, "data");
  client.close();
  call.end("after");
  expect((await once(call, "data"))[0]).toBe("after");
  expect((await once(call, "status"))[0].code).toBe(status.OK);
});
