import { createServer } from "node:http2";
import { expect, it, onTestFinished } from "vitest";
import { LocalReply } from "../../src/http/local-reply.ts";
import { callUnary } from "../../src/registry/grpc-call.ts";
import { validateBootstrap } from "../../src/runtime/validate-bootstrap.ts";
import { parseConfigText } from "../../src/schema/config-file.ts";
import { createServices } from "../../src/telemetry/services.ts";
import { PLACEMENTS } from "../filters/rig.ts";
import {
  closedPort,
  cluster,
  edsCluster,
  listener,
  protocolOptions,
  recordingLog,
  resource,
  router,
  startBackend,
  startDynamicProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";
import { answering, web } from "../updates/rig.ts";
import { startProbe } from "./rig.ts";

const ASK = { cluster: "side", path: "/", timeoutMs: 5_000 };

/** Answers with the outcome of the call that the `x-call` header describes. */
const calling = (context) => ({
  onRequestHeaders: (head) =>
    context.call({ ...ASK, ...JSON.parse(head.get("x-call")) }).then(
      ({ status, headers, body }) => new LocalReply(200, `${status} ${headers.get("x-side")} ${body}`),
      (error) => new LocalReply(200, `${error.reason ?? error.name}: ${error.message}`),
    ),
});
const outcomeOf = async (proxy, call) => (await proxy.send({ headers: { "x-call": JSON.stringify(call) } })).body;

it.each(PLACEMENTS)("calls another cluster from the %s chain", async (placement) => {
  const side = ({ body }, response) => response.writeHead(418, { "x-side": "yes" }).end(`got ${body}`);
  const proxy = await startProbe(calling, { placement, backends: { side } });
  expect(await outcomeOf(proxy, { path: "/a?b", body: "tea", headers: [["X-One", "1"]] })).toBe("418 yes got tea");
  expect(proxy.seen.side).toMatchObject([
    { method: "POST", path: "/a?b", headers: { host: "side", "x-one": "1", "content-length": "3" } },
  ]);
});

it("says why a call has no response", async () => {
  const proxy = await startProbe(calling, {
    backends: { side: undefined, silent: () => {} },
    clusters: [cluster("empty", []), cluster("closed", [await closedPort()])],
  });
  for (const [call, outcome] of [
    [{ cluster: "nowhere" }, 'no-cluster: the call to cluster "nowhere" failed: there is no such cluster'],
    [{ cluster: "empty" }, /^no-host/],
    [{ cluster: "closed" }, /^reset: .*connection failure/],
    [{ cluster: "silent", timeoutMs: 20 }, /^timeout/],
    [{ maxResponseBytes: 1 }, /^too-large/],
    [{ headers: [["x-a", "1\r\nx-b: 2"]] }, /^TypeError: .*invalid value for header "x-a"$/],
    [{ path: "/a b" }, /^TypeError: .*invalid path/],
  ]) {
    expect(await outcomeOf(proxy, call)).toMatch(outcome);
  }
});

it("rejects a call to a cluster that is warming", async () => {
  const probe = testFilter(calling);
  const only = web({ routes: answering("ok"), filters: [probe.entry("probe"), router()] });
  const proxy = await startDynamicProxy([only], { filters: [probe.definition] });
  proxy.server.set([only, resource.cluster(edsCluster("side"))]);
  await until(async () => (await outcomeOf(proxy, {})).startsWith("warming: "));
});

it("cancels a call when its request ends, even one that nobody awaits", async () => {
  let call;
  let closed = false;
  const proxy = await startProbe(
    (context) => ({
      async onRequestHeaders() {
        call = context.call(ASK);
        await until(() => proxy.seen.side.length > 0);
      },
    }),
    { backends: { side: (_seen, response) => response.on("close", () => (closed = true)) } },
  );
  expect((await proxy.send()).body).toBe("ok");
  await until(() => closed);
  await expect(call).rejects.toMatchObject({ reason: "cancelled" });
});

it("lets the setup of a static listener await a static cluster", async () => {
  const proxy = await startProbe(({ state }) => ({ onRequestHeaders: () => new LocalReply(200, state) }), {
    backends: { side: (_seen, response) => response.end("key") },
    definition: { setup: async (_config, scope) => (await scope.call(ASK)).body },
  });
  expect((await proxy.send()).body).toBe("key");
});

it("fails start-up, and does not wait, when a setup needs a cluster that is missing", async () => {
  const starting = startProbe(() => ({}), { definition: { setup: (_config, scope) => scope.call(ASK) } });
  await expect(starting).rejects.toThrow(/test\.filters\.a could not be built: .*"side".*no such cluster/);
});

it("makes no call, and waits for none, when config is only validated", async () => {
  const backend = await startBackend();
  let call;
  const probe = testFilter(() => ({}), { setup: (_config, scope) => (call = scope.call(ASK)) });
  const only = listener({ routes: answering("ok"), filters: [probe.entry("probe"), router()] });
  const text = JSON.stringify(staticBootstrap([only], [cluster("side", [backend.port])]));
  await validateBootstrap([parseConfigText(text, "bootstrap")], createServices(recordingLog()), {
    filters: [probe.definition],
  });
  await expect(call).rejects.toMatchObject({ reason: "cancelled" });
  expect(backend.requests).toEqual([]);
});

it("makes unary gRPC calls, and rejects with their status", async () => {
  const server = createServer((request, response) => {
    response.setHeader("content-type", "application/grpc");
    if (request.url === "/s/Hang") return;
    response.addTrailers({ "grpc-status": request.url === "/s/Deny" ? "7" : "0" });
    if (request.url === "/s/Short") response.end(Buffer.from([0, 0, 0, 0, 9, 1]));
    else request.pipe(response);
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close());
  const target = { cluster: "grpc", authority: "grpc", metadata: [], maxMessageBytes: 100 };
  const http2 = protocolOptions({ explicit_http_config: { http2_protocol_options: {} } });
  const proxy = await startProbe(
    (context) => ({
      onRequestHeaders: ({ path }) =>
        callUnary(context, target, path, Buffer.from("ping"), path === "/s/Hang" ? 20 : 5_000).then(
          (message) => new LocalReply(200, Buffer.from(message)),
          ({ code }) => new LocalReply(200, `code ${code}`),
        ),
    }),
    { clusters: [cluster("grpc", [server.address().port], http2)] },
  );
  const bodies = [];
  for (const method of ["Echo", "Deny", "Short", "Hang"])
    bodies.push((await proxy.send({ path: `/s/${method}` })).body);
  expect(bodies).toEqual(["ping", "code 7", "code 13", "code 4"]);
});
