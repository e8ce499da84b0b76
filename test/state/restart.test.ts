import { once } from "node:events";
import { readdir, readFile } from "node:fs/promises";
import { createServer } from "node:net";
import { rootCertificates } from "node:tls";
import { expect, it, onTestFinished } from "vitest";
import {
  ADS,
  adsBootstrap,
  assignment,
  closedPort,
  cluster,
  edsCluster,
  listener,
  resource,
  route,
  routeTable,
  seededRandom,
  send,
  startBackend,
  startTestProxy,
  typed,
  until,
} from "../support/proxy.ts";
import { newStateDir, savedNames, spawnProxy, startServer, stateFileIn } from "./rig.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const ROUTES = "envoy.config.route.v3.RouteConfiguration";
const web = (port) => resource.listener(listener({ routes: "r", port }));
const routesTo = (name) => resource.routes(routeTable("r", [route(name)]));
const service = (name, { port }) => [resource.cluster(edsCluster(name)), resource.endpoints(assignment(name, [port]))];
const entries = (proxy) => [...proxy.view.cacheEntries()];

async function firstRun(extra = [], { port = 0, apiType = "GRPC", ...options } = {}) {
  const backend = await startBackend();
  const stateDir = await newStateDir();
  const server = await startServer([web(port), routesTo("a"), ...service("a", backend), ...extra]);
  const bootstrap = adsBootstrap(server.port);
  bootstrap.dynamic_resources.ads_config.api_type = apiType;
  const proxy = await startTestProxy(bootstrap, { stateDir, ...options });
  await until(() => savedNames(stateDir, "Listener"));
  const stop = async () => {
    await proxy.shutDown();
    await server.close();
  };
  return { backend, stateDir, server, proxy, stop, restart: () => startTestProxy(bootstrap, { stateDir, ...options }) };
}

it.each(["GRPC", "DELTA_GRPC"])(
  "serves stale config until a %s server is back, then drops what that lacks",
  async (apiType) => {
    const { backend, stateDir, server, stop, restart } = await firstRun([resource.cluster(cluster("old", [1]))], {
      apiType,
    });
    await stop();
    const proxy = await restart();
    expect((await proxy.send()).status).toBe(200);
    expect(entries(proxy).map(({ staleSince }) => typeof staleSince)).toEqual(Array(5).fill("number"));
    expect(proxy.logs).toContainEqual(expect.stringMatching(/stale config, \d+s old/));

    await startServer([web(), routesTo("a"), ...service("a", backend)], server.port);
    await until(() => entries(proxy).every(({ staleSince }) => staleSince === undefined));
    expect([...proxy.view.clusters()].map(({ name }) => name)).toEqual(["xds", "a"]);
    await until(async () => `${await savedNames(stateDir, "Cluster")}` === "a");
  },
);

it.each(["GRPC", "DELTA_GRPC"])("keeps a cluster that %s removed while a route leads to it", async (apiType) => {
  const { backend, server, proxy, stateDir, stop, restart } = await firstRun([], { apiType });
  server.set([web(), routesTo("a"), ...service("b", backend)]);
  await until(() => entries(proxy).every(({ name }) => name !== "a"));
  await until(async () => `${await savedNames(stateDir, "Cluster")}` === "a,b");
  await stop();
  expect((await (await restart()).send()).status).toBe(200);
});

it("does not save a route table that is waiting for its cluster", async () => {
  const { backend, server, stop, restart } = await firstRun([], { routeWaitMs: 600_000 });
  server.set([web(), routesTo("late"), ...service("a", backend)]);
  await server.answered(ROUTES);
  await stop();
  expect((await (await restart()).send()).status).toBe(200);
});

it("does not wait again for endpoints that never came", async () => {
  const eds_cluster_config = { eds_config: { ...ADS, initial_fetch_timeout: "0.1s" } };
  const { stop, restart } = await firstRun([resource.cluster(edsCluster("empty", { eds_cluster_config }))]);
  await stop();
  const proxy = await restart();
  expect(proxy.logs.filter((line) => line.includes("gave up waiting"))).toEqual([]);
});

it("saves the last change at exit", async () => {
  const { backend, server, stateDir, stop } = await firstRun();
  server.set([web(), routesTo("a"), ...service("a", backend), resource.cluster(cluster("last", [1]))]);
  await server.answered(CLUSTER);
  await stop();
  expect(await savedNames(stateDir, "Cluster")).toEqual(["a", "last"]);
});

it("leaves the file alone when part of it cannot be restored", async () => {
  const port = await closedPort();
  const { stateDir, stop, restart } = await firstRun([], { port });
  await stop();
  const before = await readFile(stateFileIn(stateDir));
  const squatter = createServer().listen(port, "127.0.0.1");
  onTestFinished(() => void squatter.close());
  await once(squatter, "listening");
  const proxy = await restart();
  await until(() => proxy.logs.some((line) => line.includes("saved Listener resources cannot be used")));
  await proxy.shutDown();
  expect(await readFile(stateFileIn(stateDir))).toEqual(before);
});

it.each([false, true])("saves a Secret only on request (%s)", async (savePrivateKeys) => {
  const tls = typed("envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext", {
    common_tls_context: { validation_context_sds_secret_config: { name: "trust", sds_config: ADS } },
  });
  const secret = typed("envoy.extensions.transport_sockets.tls.v3.Secret", {
    name: "trust",
    validation_context: { trusted_ca: { inline_string: rootCertificates[0] } },
  });
  const secure = resource.cluster(cluster("secure", [1], { transport_socket: { name: "tls", typed_config: tls } }));
  const { stateDir, proxy, stop } = await firstRun([secure, secret], { savePrivateKeys });
  await stop();
  expect(await savedNames(stateDir, "Cluster")).toEqual(["a", "secure"]);
  expect(await savedNames(stateDir, "Secret")).toEqual(savePrivateKeys ? ["trust"] : []);
  expect(proxy.logs.some((line) => line.includes('leaves out Secret "trust"'))).toBe(!savePrivateKeys);
});

it("serves after SIGKILL at seeded moments of churn, with the control plane down", { timeout: 180_000 }, async () => {
  const random = seededRandom(4);
  const backend = await startBackend();
  const [stateDir, port, serverPort] = [await newStateDir(), await closedPort(), await closedPort()];
  const bootstrap = adsBootstrap(serverPort);
  let step = 0;
  const next = () => [web(port), routesTo(`c${++step}`), ...service(`c${step}`, backend)];
  const saved = new Set();
  for (let round = 0; round < 4; round++) {
    const server = await startServer(next(), serverPort);
    const { child, exited } = await spawnProxy(bootstrap, "--state-dir", stateDir);
    const push = async () => {
      const before = backend.requests.length;
      server.set(next());
      await server.answered(ROUTES);
      await send(port);
      expect(backend.requests.length).toBe(before + 1);
    };
    // Churn goes on until this process has saved, and for a seeded number of pushes more.
    await until(async () => {
      await push();
      return !saved.has(`${await savedNames(stateDir, "Cluster")}`);
    }, 40_000);
    for (let pushes = Math.floor(random() * 60); pushes > 0; pushes--) await push();
    server.set(next());
    child.kill("SIGKILL");
    await exited;
    await server.close();
    saved.add(`${await savedNames(stateDir, "Cluster")}`);

    const proxy = await startTestProxy(bootstrap, { stateDir });
    expect((await proxy.send()).status).toBe(200);
    expect(await readdir(stateDir)).toEqual(["config.state"]);
    await proxy.close();
  }
});
