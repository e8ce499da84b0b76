import { Agent } from "node:http";
import { describe, expect, onTestFailed, onTestFinished, test, vi } from "vitest";
import { startAdminServer } from "../../src/admin/admin-server.ts";
import { exposureWarning } from "../../src/admin/exposure.ts";
import { startProxy } from "../../src/index.ts";
import { createLogger } from "../../src/telemetry/logger.ts";
import { createServices } from "../../src/telemetry/services.ts";
import {
  adsBootstrap,
  closedPort,
  listener,
  recordingLog,
  resource,
  routeTable,
  send,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { SLOW, spawnWorkers } from "../workers/rig.ts";
import { exercise, postsTo, sample } from "./envoy-routes-rig.ts";

const KEEP = { connection: "keep-alive" };
const CHANGING = [
  "/drain_listeners",
  "/healthcheck/fail",
  "/healthcheck/ok",
  "/logging",
  "/quitquitquit",
  "/reopen_logs",
];
const asksToLeave = async (port) => (await send(port, { headers: KEEP })).headers.connection === "close";
const refuses = (port) =>
  send(port).then(
    () => false,
    ({ code }) => code === "ECONNREFUSED",
  );

async function start(options) {
  const proxy = await startTestProxy((await sample())(), options);
  return { ...proxy, post: postsTo(proxy.adminPort), json: async (path) => JSON.parse((await proxy.admin(path)).body) };
}

async function expectCountsAndHealth(admin) {
  const lines = (await admin("/clusters")).body.replace(/::127\.0\.0\.1:\d+/g, "").split("\n");
  expect(lines).toEqual(
    expect.arrayContaining([
      "api::default_priority::max_requests::7",
      "api::rq_total::3",
      "api::rq_success::2",
      "api::rq_error::1",
      "api::health_flags::healthy",
      "slow::rq_timeout::1",
      "down::cx_connect_fail::1",
      "down::health_flags::/failed_outlier_check",
      "checked::health_flags::/failed_active_hc",
    ]),
  );
  const [down] = JSON.parse((await admin("/clusters?format=json&filter=own")).body).cluster_statuses;
  expect(down.host_statuses[0].health_status).toEqual({ failed_outlier_check: true, eds_health_status: "HEALTHY" });
  const dump = await admin("/config_dump?include_eds&resource=static_endpoint_configs&name_regex=down|checked");
  expect(dump.body.match(/"health_status": "\w+"/g)).toEqual(Array(2).fill('"health_status": "UNHEALTHY"'));
}

describe("routes that read", () => {
  test("/clusters and the endpoints dump show counts and health", async () => {
    const proxy = await start();
    await exercise(proxy.port("in"));
    await expectCountsAndHealth(proxy.admin);
    expect((await proxy.admin("/clusters?filter=(")).status).toBe(400);
    expect(await proxy.json("/clusters?format=json&filter=nothing")).toEqual({ cluster_statuses: [] });
  });

  test("listeners, certificates, runtime values and the server are described", async () => {
    const proxy = await start();
    expect((await proxy.admin("/listeners")).body).toContain(`in::127.0.0.1:${proxy.port("in")}\n`);
    const { certificates } = await proxy.json("/certs");
    expect(certificates.map(({ ca_cert, cert_chain }) => [ca_cert.length, cert_chain.length])).toEqual([
      [1, 1],
      [0, 1],
    ]);
    expect(certificates[0].cert_chain[0].subject_alt_names).toEqual([
      { dns: "web.test" },
      { uri: "spiffe://test/web" },
    ]);
    expect((await proxy.json("/runtime")).entries.count).toEqual({ layer_values: ["1", "2"], final_value: "2" });
    expect(await proxy.json("/server_info")).toMatchObject({ state: "LIVE", node: { id: "one" } });
  });

  test("/help lists the routes, as does the 404 that a program gets from /", async () => {
    const proxy = await start();
    const help = await proxy.admin("/help");
    expect(help.body).toContain("  /quitquitquit (POST): ");
    expect(await proxy.admin("/")).toMatchObject({ status: 404, body: `invalid path. ${help.body}` });
  });
});

describe("routes that change state", () => {
  test("they refuse other methods and other sites' pages, while routes that read do not", async () => {
    const proxy = await start();
    const rebound = `rebound.test:${proxy.adminPort}`;
    for (const path of CHANGING) expect((await proxy.admin(path)).status).toBe(405);
    for (const headers of [
      { origin: "http://other.test" },
      { origin: "null" },
      { origin: "http://127.0.0.1:1" },
      { "sec-fetch-site": "cross-site" },
      { "sec-fetch-site": "same-site" },
      { host: rebound, origin: `http://${rebound}` },
      { host: "localhost.other.test" },
    ]) {
      for (const path of CHANGING) expect((await proxy.post(path, headers)).status).toBe(403);
      expect((await proxy.admin("/ready", { method: "POST", headers })).body).toBe("LIVE\n");
    }
    for (const headers of [
      { host: "localhost:15000" },
      { host: "[::1]:15000" },
      { host: "192.0.2.1" },
      { origin: `http://127.0.0.1:${proxy.adminPort}`, "sec-fetch-site": "same-origin" },
    ]) {
      expect((await proxy.post("/healthcheck/ok", headers)).status).toBe(200);
    }
  });

  test("/healthcheck/fail fails the filter and /ready, and asks clients to leave, until /healthcheck/ok", async () => {
    const proxy = await start();
    const state = async () => [
      (await send(proxy.port("in"), { path: "/healthz" })).status,
      (await proxy.admin("/ready")).body,
      await asksToLeave(proxy.port("in")),
      await asksToLeave(proxy.port("steady")),
    ];
    await proxy.post("/healthcheck/fail");
    expect(await state()).toEqual([503, "DRAINING\n", true, false]);
    await proxy.post("/healthcheck/ok");
    expect(await state()).toEqual([200, "LIVE\n", false, false]);
  });

  test("a graceful drain closes sockets after the drain time, unless it has skip_exit", async () => {
    const proxy = await start({ drainTimeMs: 50, drainStrategy: "immediate" });
    await proxy.post("/drain_listeners?graceful&skip_exit");
    await proxy.post("/drain_listeners?graceful&inboundonly");
    await until(() => refuses(proxy.port("in")));
    expect(await asksToLeave(proxy.port("out"))).toBe(true);
  });

  test("a plain drain keeps open connections, and later listeners do not accept", async () => {
    const web = (name, status) =>
      resource.listener(
        listener({ name, routes: routeTable("r", [{ match: { prefix: "/" }, direct_response: { status } }]) }),
      );
    const proxy = await startDynamicProxy([web("web", 200)]);
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    await proxy.send({ agent });
    await postsTo(proxy.adminPort)("/drain_listeners");
    proxy.server.set([web("web", 201), web("late", 200)]);
    await until(() => proxy.port("late"));
    await until(async () => (await proxy.send({ agent })).status === 201);
    expect([await refuses(proxy.port()), await refuses(proxy.port("late"))]).toEqual([true, true]);
  });

  test("the log follows the most verbose logger, and a mistake changes nothing", async () => {
    const log = createLogger("error");
    const { post } = await start({ log });
    const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
    onTestFinished(() => write.mockRestore());
    const logsDebug = () => {
      log.debug("probe");
      return write.mock.calls.splice(0).some(([line]) => String(line).includes("probe"));
    };
    for (const query of ["paths=http:debug,nothing:info", "level=loud", "__proto__=debug"]) {
      expect((await post(`/logging?${query}`)).status).toBe(400);
    }
    expect(logsDebug()).toBe(false);
    expect((await post("/logging?http=debug")).body).toContain("  http: debug\n  http2: error\n");
    expect(logsDebug()).toBe(true);
    await post("/logging?level=warning");
    expect(logsDebug()).toBe(false);
  });

  test("/quitquitquit closes an embedded proxy, and settles its wait for readiness", async () => {
    const proxy = await startProxy({ bootstrap: adsBootstrap(await closedPort()), logLevel: "off" });
    onTestFinished(() => proxy.close());
    expect((await postsTo(proxy.adminAddress.port)("/quitquitquit")).body).toBe("OK\n");
    await expect(proxy.ready).rejects.toThrow("stopped before it was ready");
    await until(() => refuses(proxy.adminAddress.port));
  });

  test("a port without a proxy behind it refuses all but /logging and /reopen_logs", async () => {
    const { view } = await startTestProxy(staticBootstrap([]));
    const address = { kind: "ip", host: "127.0.0.1", port: 0 };
    const admin = await startAdminServer({ address, view, services: createServices(recordingLog()) });
    onTestFinished(() => admin.close());
    for (const path of CHANGING) {
      expect((await postsTo(admin.address.port)(path)).status).toBe(
        ["/logging", "/reopen_logs"].includes(path) ? 200 : 400,
      );
    }
  });
});

test("only an address beyond loopback draws a warning", () => {
  const warns = (host) => exposureWarning({ kind: "ip", host, port: 9901 }) !== undefined;
  expect(["0.0.0.0", "::", "192.0.2.1", "::ffff:192.0.2.1"].filter((host) => !warns(host))).toEqual([]);
  expect(["127.0.0.1", "127.8.0.1", "::1", "::ffff:127.0.0.1"].filter(warns)).toEqual([]);
  expect(exposureWarning({ kind: "pipe", path: "admin.sock" })).toBeUndefined();
});

test("workers report their hosts and follow orders, and so does a replacement", SLOW, async () => {
  const proxy = await spawnWorkers((await sample())());
  onTestFailed(() => console.error(proxy.log()));
  await proxy.ready();
  const post = postsTo(Number(/admin address: [\d.]+:(\d+)/.exec(proxy.log())[1]));
  const port = Number(/^in::.*:(\d+)$/m.exec((await proxy.admin("/listeners")).body)[1]);
  const checks = async () => [
    (await send(port, { path: "/healthz" })).status,
    (await send(port, { path: "/healthz" })).status,
  ];
  await exercise(port);
  await expectCountsAndHealth(proxy.admin);

  await post("/healthcheck/fail");
  process.kill((await proxy.workers())[0].pid, "SIGKILL");
  await until(async () => (await proxy.workers()).some(({ restarts, ready }) => restarts === 1 && ready), 40_000);
  expect(await checks()).toEqual([503, 503]);
  await post("/healthcheck/ok");
  expect(await checks()).toEqual([200, 200]);
  await post("/drain_listeners?inboundonly");
  expect(await refuses(port)).toBe(true);
  await post("/quitquitquit");
  expect(await proxy.allEnded).toEqual([0, null]);
});
