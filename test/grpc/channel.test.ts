import { createHook } from "node:async_hooks";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http2";
import { tmpdir } from "node:os";
import { setImmediate } from "node:timers/promises";
import { promisify } from "node:util";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { connectivityState, status } from "@grpc/grpc-js";
import { expect, onTestFinished, test, vi } from "vitest";
import { warnOfOtherCopy } from "../../src/client/grpc/other-copy.ts";
import { defineFilter } from "../../src/index.ts";
import { filter, router } from "../support/config.ts";
import { until } from "../support/until.ts";
import { connect, grpcBootstrap, join, mesh, metadata, startRig, startService } from "./rig.ts";

const patient = () => metadata({}, { waitForReady: true });
const stateOf = (client) => client.getChannel().getConnectivityState(false);
const unavailable = (text) => ({ code: status.UNAVAILABLE, details: expect.stringContaining(text) });

test("a missing listener is named, and a wait-for-ready call waits for it", async () => {
  const { port } = await startService();
  const { control } = await join([], { resourceTimeoutMs: 50 });
  const { client, unary } = connect();
  expect(stateOf(client)).toBe(connectivityState.IDLE);
  const waiting = unary("late", patient());
  const ready = new Promise((resolve) => client.waitForReady(Infinity, resolve));
  expect(stateOf(client)).toBe(connectivityState.CONNECTING);
  expect(await unary()).toMatchObject(unavailable('Listener "orders"'));
  expect(stateOf(client)).toBe(connectivityState.TRANSIENT_FAILURE);
  expect((await unary("", patient(), { deadline: Date.now() + 20 })).code).toBe(status.DEADLINE_EXCEEDED);
  control.set(mesh([port]));
  expect(await ready).toBeUndefined();
  expect((await waiting).reply).toBe("late");
});

test("a wait-for-ready stream waits through no host and a refused connection, and is sent once", async () => {
  const gone = await startService();
  gone.server.forceShutdown();
  const { control } = await join(mesh([]));
  const { unary, upload } = connect();
  const reply = new Promise((resolve) => {
    const call = upload((error, text) => resolve(error ?? text), patient());
    for (const word of ["a", "b", "c"]) call.write(word);
    call.end();
  });
  expect(await unary()).toMatchObject(unavailable('cluster "app": no healthy upstream'));
  expect(await unary("", patient(), { deadline: Date.now() + 300 })).toMatchObject({
    code: status.DEADLINE_EXCEEDED,
    details: expect.stringContaining("no healthy upstream"),
  });
  control.set(mesh([gone.port]));
  await until(async () => (await unary()).details.includes("refused"));
  const waiting = unary("late", patient());
  await unary();
  const joinAll = async (call, done) => done(null, (await call.toArray()).join(""));
  const { calls } = await startService({ upload: joinAll }, { port: gone.port });
  expect([await reply, (await waiting).reply]).toEqual(["abc", "late"]);
  expect(calls).toHaveLength(2);
});

test("a wait-for-ready call that a server has seen is not sent again", async () => {
  const rig = await startRig({ unary: (_, done) => done({ code: status.UNAVAILABLE }) });
  expect((await rig.unary("", patient())).code).toBe(status.UNAVAILABLE);
  expect(rig.calls).toHaveLength(1);
});

test("closing the registration fails waiting calls and later ones", async () => {
  const { registration } = await join(mesh([]));
  const { unary } = connect();
  const waiting = unary("", patient());
  await unary();
  await registration.close();
  for (const call of [waiting, unary("", patient()), connect().unary()]) {
    expect(await call).toMatchObject(unavailable("closed"));
  }
});

test.each(["open", "closed"])(
  "closing the registration ends a call that a filter holds on a channel that is %s",
  async (state) => {
    const seen = [];
    const create = () => ({
      onRequestHeaders: () => new Promise(() => seen.push("held")),
      onDone: () => seen.push("done"),
    });
    const filters = [defineFilter({ name: "holder", config: { type: "test.Holder" }, create })];
    const { registration } = await join(mesh([], { filters: [filter("holder", "test.Holder"), router()] }), {
      filters,
    });
    const { unary, client } = connect();
    const held = unary();
    await until(() => seen.length > 0);
    if (state === "closed") client.close();
    await registration.close();
    expect(seen).toEqual(["held", "done"]);
    expect(await held).toMatchObject(unavailable("the xDS registration is closed"));
  },
);

test("a bootstrap that cannot be read fails the call, and says why", async () => {
  await join([], { bootstrap: "/no/such/bootstrap.json" });
  expect(await connect().unary("", patient())).toMatchObject(unavailable("/no/such/bootstrap.json"));
});

test("a program ends by itself with open channels, working or failed", { timeout: 30_000 }, async () => {
  const { control } = await join(mesh([(await startService()).port]));
  const program = `
    import { Client, credentials, Metadata } from "@grpc/grpc-js";
    import { register } from "./src/grpc.ts";
    register({ bootstrap: ${JSON.stringify(grpcBootstrap(control.port))}, resourceTimeoutMs: 200, logLevel: "error" });
    const call = (name, waitForReady) => new Promise((done) =>
      new Client("xds:///" + name, credentials.createInsecure()).makeUnaryRequest(
        "/t/unary", Buffer.from, String, "hi", new Metadata({ waitForReady }), (error, reply) => done(error?.code ?? reply)));
    console.log(await call("orders", true), String(await call("missing", false)));`;
  const flags = ["--import", "tsx", "--input-type", "module", "--eval", program];
  const { stdout } = await promisify(execFile)(process.execPath, flags, { timeout: 20_000 });
  expect(stdout).toBe(`hi ${status.UNAVAILABLE}\n`);
});

test("a channel that went idle works again after its endpoints moved", async () => {
  const { unary, client, control, server } = await startRig({}, {}, { "grpc.client_idle_timeout_ms": 1000 });
  await unary();
  await until(() => stateOf(client) === connectivityState.IDLE);
  const moved = await startService();
  control.set(mesh([moved.port]));
  server.forceShutdown();
  expect(await unary()).toMatchObject({ code: status.OK, peer: `127.0.0.1:${moved.port}` });
});

/** A mesh in which each call makes a new connection. */
async function joinReconnecting() {
  let connections = 0;
  const server = createServer().on("stream", (stream) => {
    stream.on("error", () => {}).on("end", () => stream.respond({ "grpc-status": "5" }, { endStream: true }));
    stream.resume();
  });
  server.on("connection", () => connections++);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const { control } = await join(mesh([server.address().port], { cluster: { max_requests_per_connection: 1 } }));
  return { control, connections: () => connections };
}

test("the heap stays flat over 1,000 reconnects", { timeout: 120_000 }, async () => {
  const { control, connections } = await joinReconnecting();
  const [batches, calls] = [11, 100];
  // Compiled code and its bookkeeping would come and go by more than a small leak adds.
  const steady = ["--no-opt", "--no-maglev", "--no-sparkplug", "--no-flush-bytecode", "--no-lazy-feedback-allocation"];
  const inputs = [grpcBootstrap(control.port), batches, calls].map((value) => JSON.stringify(value));
  const flags = [...steady, "--expose-gc", "--import", "tsx", "test/grpc/reconnecting-program.ts", ...inputs];
  const { stdout } = await promisify(execFile)(process.execPath, flags, { timeout: 110_000 });
  expect(connections()).toBe(batches * calls);
  // A leak shows in every batch, and a cache that fills or a socket that is still closing in only a few.
  const growths = JSON.parse(stdout).sort((a, b) => a - b);
  expect(growths[growths.length / 2 - 1], `bytes for each reconnect: ${stdout}`).toBeLessThan(16);
});

test("timers and sockets are let go over 1,000 reconnects", { timeout: 60_000 }, async () => {
  const { connections } = await joinReconnecting();
  const { unary } = connect();
  await unary();

  const made = [];
  const hook = createHook({
    init(_id, type, _trigger, resource) {
      if (type === "Timeout" || type === "TCPWRAP") made.push({ type, ref: new WeakRef(resource) });
    },
  }).enable();
  onTestFinished(() => void hook.disable());
  for (let round = 0; round < 1000; round++) expect((await unary()).code).toBe(status.NOT_FOUND);
  hook.disable();
  expect(connections()).toBe(1001);
  expect(made.filter(({ type }) => type === "TCPWRAP").length).toBeGreaterThanOrEqual(2000);

  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  await until(async () => {
    await setImmediate();
    collect();
    return made.filter(({ ref }) => ref.deref() !== undefined).length < 20;
  });
});

test("a program with another copy of grpc-js is told", () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  const folder = mkdtempSync(`${tmpdir()}/copy-`);
  onTestFinished(() => {
    warn.mockRestore();
    rmSync(folder, { recursive: true });
  });
  warnOfOtherCopy(import.meta.filename);
  expect(warn).not.toHaveBeenCalled();
  mkdirSync(`${folder}/node_modules/@grpc/grpc-js`, { recursive: true });
  writeFileSync(`${folder}/node_modules/@grpc/grpc-js/index.js`, "exports.Channel = class {};");
  warnOfOtherCopy(`${folder}/main.js`);
  expect(warn.mock.calls[0][0]).toContain("npm dedupe");
});
