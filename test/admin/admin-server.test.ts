import { once } from "node:events";
import { get } from "node:http";
import { connect } from "node:net";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { sniffProtocol } from "../../src/http2/protocol-sniffer.ts";
import {
  cluster,
  listener,
  loopback,
  resource,
  routeTable,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { CLUSTER, dump, rpcClient } from "./rig.ts";

describe("the admin port", () => {
  it("is not ready until the first listener has warmed", async () => {
    const web = resource.listener(listener({ routes: "routes" }));
    const proxy = await startDynamicProxy([web], { wait: false });
    await until(() => dump(proxy, "resource=dynamic_listeners"));
    expect(await proxy.admin("/ready")).toMatchObject({ status: 503, body: "INITIALIZING\n" });

    proxy.server.set([web, resource.routes(routeTable("routes", []))]);
    await proxy.ready;
    expect(await proxy.admin("/ready")).toMatchObject({ status: 200, body: "LIVE\n" });
  });

  it("lists its routes for an unknown path", async () => {
    const proxy = await startTestProxy(staticBootstrap([]));
    expect(await proxy.admin("//nope?%")).toMatchObject({
      status: 404,
      body: expect.stringMatching(
        /\/config_dump: .*\n(?:.*\n)* {2}\/inert: .*\n(?:.*\n)* {2}\/init_dump: .*\n(?:.*\n)* {2}\/ready: /,
      ),
    });
  });

  it("lists the inert fields of the bootstrap and of static resources", async () => {
    const clusters = [cluster("plain", [1]), cluster("named", [1], { track_timeout_budgets: true })];
    const proxy = await startTestProxy({ ...staticBootstrap([], clusters), stats_flush_interval: "1s" });
    const inert = (path) => ({ inert: [{ path, reason: expect.any(String) }], warnings: [] });

    expect(JSON.parse((await proxy.admin("/inert")).body).resources).toEqual([
      { type: "envoy.config.bootstrap.v3.Bootstrap", name: "", ...inert("stats_flush_interval") },
      { type: CLUSTER, name: "named", ...inert("track_timeout_budgets") },
    ]);
  });

  it("lists the inert fields of a dynamic resource for as long as it has them", async () => {
    const proxy = await startDynamicProxy([resource.cluster(cluster("api", [1], { track_timeout_budgets: true }))]);
    const listed = async () => JSON.parse((await proxy.admin("/inert")).body).resources.filter((r) => r.name === "api");
    expect(await listed()).toMatchObject([
      { version_info: proxy.server.versionOf(CLUSTER), inert: [{ path: "track_timeout_budgets" }] },
    ]);

    proxy.server.set([resource.cluster(cluster("api", [1]))]);
    await proxy.server.answered(CLUSTER);
    expect(await listed()).toEqual([]);
  });

  it("keeps serving after garbage, a broken HTTP/2 session and a reader that leaves", async () => {
    const metadata = { filter_metadata: { pad: { text: "x".repeat(20_000) } } };
    const clusters = Array.from({ length: 150 }, (_, i) => resource.cluster(cluster(`c${i}`, [1], { metadata })));
    const proxy = await startDynamicProxy(clusters);
    const exchange = (bytes) => text(connect(proxy.adminPort, "127.0.0.1").end(bytes)).catch(() => "");

    expect(await exchange("nonsense\r\n\r\n")).toContain("400 Bad Request");
    await exchange("PRI * HTTP/2.0\r\n\r\nnonsense, and more of it");
    await exchange("PRI");
    const [response] = await once(get(`http://127.0.0.1:${proxy.adminPort}/config_dump`), "response");
    await once(response.destroy(), "close").catch(() => {});

    expect((await rpcClient(proxy).dump({ resource: "dynamic_active_clusters" })).configs).toHaveLength(150);
    expect(await dump(proxy, "resource=dynamic_active_clusters")).toHaveLength(150);
    expect(proxy.logs.filter((line) => line.startsWith("error"))).toEqual([]);
  });

  it("closes with connections open", async () => {
    const proxy = await startTestProxy(staticBootstrap([]));
    const silent = connect(proxy.adminPort, "127.0.0.1").resume();
    const call = rpcClient(proxy).streamStatus();
    call.write({});
    await once(call, "data");

    await Promise.all([once(silent, "close"), once(call, "error"), proxy.close()]);
    await expect(proxy.admin("/ready")).rejects.toThrow("ECONNREFUSED");
  });

  it("names the address that it cannot bind", async () => {
    const { adminPort } = await startTestProxy(staticBootstrap([]));
    await expect(startTestProxy({ admin: { address: loopback(adminPort) } })).rejects.toThrow(
      `admin: cannot listen on 127.0.0.1:${adminPort}`,
    );
  });
});

it.each([
  ["PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "http2"],
  ["PRINT / HTTP/1.1\r\n\r\n", "http1"],
])("tells the protocol of %j sent a byte at a time, and loses none", async (bytes, expected) => {
  const socket = new PassThrough();
  const protocol = new Promise((resolve) => sniffProtocol(socket, resolve));
  for (const byte of bytes) {
    socket.write(byte);
    await new Promise(setImmediate);
  }
  expect(await protocol).toBe(expected);
  expect(await text(socket.end())).toBe(bytes);
});
