import { createServer } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { createServer as createTcpServer } from "node:net";
import { describe, expect, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import { assignment, call, clusterConfig, endpoint, listen, manualClock, send, startCluster } from "./rig.ts";

describe.each([
  ["HTTP/1.1", createServer],
  ["HTTP/2", createHttp2Server],
])("a pool of %s connections", (version, create) => {
  async function start(protocol = {}, overrides = {}) {
    const held = [];
    const server = create({ keepAliveTimeout: 0 }, (request, response) =>
      request.url === "/hold" ? held.push(response) : response.end("ok"),
    );
    const backend = await listen(server);
    const cluster = startCluster([endpoint(backend.port)], { version, ...protocol }, overrides);
    return { server, backend, cluster, held };
  }

  test("reuses a connection", async () => {
    const { backend, cluster } = await start();
    for (const method of ["GET", "HEAD", "GET", "DELETE"]) expect((await send(cluster, { method })).status).toBe(200);
    expect(backend.accepted).toBe(1);
  });

  test("replaces a connection after max_requests_per_connection", async () => {
    const { backend, cluster } = await start({ maxRequestsPerConnection: 2 });
    for (let sent = 0; sent < 6; sent++) expect((await send(cluster)).body).toBe("ok");
    expect(backend.accepted).toBe(3);
    await eventually(() => expect(backend.open.size).toBe(0));
  });

  test("closes a connection that has been idle for idle_timeout, and not a busy one", async () => {
    const clock = manualClock();
    const { backend, cluster, held } = await start({ idleTimeoutMs: 100 }, { clock });
    await send(cluster);
    const slow = send(cluster, { path: "/hold" });
    await eventually(() => expect(held).toHaveLength(1));
    clock.advance(1000);
    held[0].end("late");
    expect((await slow).body).toBe("late");
    await eventually(() => {
      clock.advance(100);
      expect(backend.open.size).toBe(0);
    });
  });

  test("reports a refused connection in Envoy's words to everyone who waits", async () => {
    const { server, cluster } = await start();
    await new Promise((resolve) => server.close(resolve));
    const reset = { cause: "remote connection failure", detail: "delayed connect error: Connection refused" };
    expect(await Promise.all([send(cluster), send(cluster)])).toMatchObject([{ reset }, { reset }]);
  });

  test("gives up on a connection at connect_timeout", async () => {
    const clock = manualClock();
    const { cluster } = await start({}, { clock });
    const outcome = send(cluster);
    clock.advance(5000);
    expect((await outcome).reset).toEqual({ cause: "connection timeout" });
  });

  test("tells a cancelled request nothing, and keeps its connection for the next", async () => {
    const { backend, cluster } = await start();
    const cancelled = call(cluster);
    cancelled.pending.cancel();
    await send(cluster);
    expect(cancelled.responder).toBeUndefined();
    expect(backend.accepted).toBe(1);
  });

  test("keeps connections across a new assignment and a new config", async () => {
    const { backend, cluster } = await start();
    await send(cluster);
    cluster.setAssignment(assignment([endpoint(backend.port, { weight: 5 })]));
    expect(cluster.hosts[0].endpoint.weight).toBe(5);
    await send(cluster);
    cluster.reconfigure({ ...clusterConfig([endpoint(backend.port)], { version }), connectTimeoutMs: 9000 });
    await send(cluster);
    expect(backend.accepted).toBe(1);
  });

  test.each([
    ["its host is removed", (cluster) => cluster.setAssignment(assignment([]))],
    ["its cluster drains", (cluster) => cluster.drain()],
    [
      "its cluster changes protocol",
      (cluster, port) =>
        cluster.reconfigure(clusterConfig([endpoint(port)], { version: version === "HTTP/2" ? "HTTP/1.1" : "HTTP/2" })),
    ],
  ])("finishes a request and then closes when %s", async (_name, change) => {
    const { backend, cluster, held } = await start();
    const slow = send(cluster, { path: "/hold" });
    await send(cluster);
    await eventually(() => expect(held).toHaveLength(1));
    change(cluster, backend.port);
    held[0].end("late");
    expect(await slow).toMatchObject({ body: "late", endedOn: "data" });
    await eventually(() => expect(backend.open.size).toBe(0));
  });

  test("cuts the requests of a removed host when the cluster closes", async () => {
    const { backend, cluster, held } = await start();
    const slow = send(cluster, { path: "/hold" });
    await eventually(() => expect(held).toHaveLength(1));
    cluster.setAssignment(assignment([]));
    cluster.close();
    expect((await slow).reset).toEqual({ cause: "connection termination" });
    await eventually(() => expect(backend.open.size).toBe(0));
  });

  test("is chosen by the client's protocol when the cluster says so", async () => {
    const { cluster } = await start({ version: "downstream" });
    expect((await send(cluster, { downstream: version })).body).toBe("ok");
  });

  test("reports a peer that speaks something else as a protocol error", async () => {
    const backend = await listen(createTcpServer((socket) => socket.once("data", () => socket.write("SSH-2.0-x\r\n"))));
    const cluster = startCluster([endpoint(backend.port)], { version });
    expect((await send(cluster)).reset).toEqual({ cause: "protocol error" });
  });
});
