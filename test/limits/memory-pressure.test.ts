import { once } from "node:events";
import { request } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { startProxy } from "../../src/index.ts";
import { startServer } from "../state/rig.ts";
import {
  adsBootstrap,
  cluster,
  filter,
  listener,
  resource,
  route,
  routeTable,
  staticBootstrap,
} from "../support/config.ts";
import { closedPort, send, startBackend } from "../support/http.ts";
import { until } from "../support/until.ts";
import { HELLO, MIB, spawnCapped, startUpload, TIME_CAP } from "./memory-rig.ts";

/** SIGUSR2 makes a process take memory, and the next lets it go. */
const ballast = (expression) => `let held; process.on("SIGUSR2", () => { held = held ? undefined : ${expression}; });`;
const buffers = (mib) => ballast(`Buffer.alloc(${mib * MIB})`);
const web = (port, fields?) => listener({ port, routes: routeTable("r", [HELLO]), ...fields });
const hello = (port) => send(port, { path: "/hello" }).catch(() => ({ status: "cut" }));
const answers = (port, status) => until(async () => (await hello(port)).status === status);

const fixedHeap = (bytes, action, value) => ({
  overload_manager: {
    resource_monitors: [
      filter("heap", "envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig", {
        max_heap_size_bytes: bytes,
      }),
    ],
    actions: [{ name: `envoy.overload_actions.${action}`, triggers: [{ name: "heap", threshold: { value } }] }],
  },
});

it("sheds requests near the container's limit, still takes config, and recovers", TIME_CAP, async () => {
  const [port, exempt] = [await closedPort(), await closedPort()];
  const server = await startServer([resource.listener(web(port))]);
  const preload = `process.constrainedMemory = () => ${1250 * MIB}; ${buffers(800)}`;
  const { child, admin, stat } = await spawnCapped(adsBootstrap(server.port), { preload });
  await answers(port, 200);
  child.kill("SIGUSR2");
  await answers(port, 503);
  expect((await hello(port)).body).toBe("overloaded: the proxy is near its memory limit");
  expect(await stat("http.web.downstream_rq_overload_close")).toBe(2);
  expect(await stat("overload.refusing_requests")).toBe(1);
  expect((await admin("/ready")).status).toBe(200);

  server.set([web(port), web(exempt, { name: "exempt", bypass_overload_manager: true })].map(resource.listener));
  await answers(exempt, 200);
  expect((await hello(port)).status).toBe(503);

  child.kill("SIGUSR2");
  await answers(port, 200);
  expect(await stat("overload.refusing_requests")).toBe(0);
});

it("sheds near V8's heap limit", TIME_CAP, async () => {
  const port = await closedPort();
  const preload = `import v8 from "node:v8"; ${ballast(`Array.from({ length: 108 - Math.floor((gc(), v8.getHeapStatistics().used_heap_size) / ${MIB}) }, () => new Array(${MIB / 8}).fill(0))`)}
    import vm from "node:vm"; v8.setFlagsFromString("--expose-gc"); const gc = vm.runInNewContext("gc");`;
  const { child } = await spawnCapped(staticBootstrap([web(port)]), { preload });
  child.kill("SIGUSR2");
  await answers(port, 503);
  child.kill("SIGUSR2");
  await answers(port, 200);
});

it("closes new connections at the limit that the flag sets", TIME_CAP, async () => {
  const port = await closedPort();
  const options = { flags: ["--max-memory-mb", "200"], preload: buffers(200) };
  const { child, stat } = await spawnCapped(staticBootstrap([web(port)]), options);
  child.kill("SIGUSR2");
  await answers(port, "cut");
  expect(await stat("downstream_cx_overload_reject")).toBe(1);
  child.kill("SIGUSR2");
  await answers(port, 200);
});

it("cuts the bodies that are still arriving at the limit", TIME_CAP, async () => {
  const port = await closedPort();
  let download;
  const backend = await startBackend((_seen, response) => {
    download = response;
    response.write("first");
  });
  const bootstrap = staticBootstrap(
    [web(port, { routes: routeTable("r", [route("app")]) })],
    [cluster("app", [backend.port])],
  );
  const { child, stat } = await spawnCapped(bootstrap, { flags: ["--max-memory-mb", "200"], preload: buffers(200) });
  const upload = startUpload(port, 1);
  const [response] = await once(request({ host: "127.0.0.1", port, agent: false }).end(), "response");
  const failure = once(response.resume(), "error");
  await until(async () => (await stat("http.web.downstream_rq_active")) === 2);
  child.kill("SIGUSR2");
  await until(() => stat("overload.refusing_connections"));
  upload.outgoing.write("more");
  download.write("more");
  expect(await upload.status).toBe(503);
  expect((await failure)[0].code).toBe("ECONNRESET");
});

it("closes new TCP proxy connections while requests are shed", TIME_CAP, async () => {
  const [port, backend] = [await closedPort(), await startBackend()];
  const tcp = filter("tcp", "envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy", {
    stat_prefix: "tcp",
    cluster: "app",
  });
  const bootstrap = staticBootstrap(
    [web(port, { filter_chains: [{ filters: [tcp] }] })],
    [cluster("app", [backend.port])],
  );
  const { child } = await spawnCapped(bootstrap, { flags: ["--max-memory-mb", "1000"], preload: buffers(800) });
  expect((await hello(port)).status).toBe(200);
  child.kill("SIGUSR2");
  await answers(port, "cut");
});

it("sheds only in the worker that is near its share", TIME_CAP, async () => {
  const port = await closedPort();
  const options = { flags: ["--concurrency", "2", "--max-memory-mb", "3000"], preload: buffers(800) };
  const { admin, stat } = await spawnCapped(staticBootstrap([web(port)]), options);
  const [{ pid }] = JSON.parse((await admin("/workers")).body).workers;
  process.kill(pid, "SIGUSR2");
  await answers(port, 503);
  await answers(port, 200);
  expect(await stat("overload.refusing_requests")).toBe(1);
  process.kill(pid, "SIGUSR2");
  await until(async () => (await stat("overload.refusing_requests")) === 0);
});

it.each([
  ["stop_accepting_requests", 503],
  ["stop_accepting_connections", "cut"],
])("follows a fixed_heap monitor's %s", TIME_CAP, async (action, status) => {
  const port = await closedPort();
  const bootstrap = { ...staticBootstrap([web(port)]), ...fixedHeap(200 * MIB, action, 0.5) };
  const { child } = await spawnCapped(bootstrap, { preload: buffers(100) });
  expect((await hello(port)).status).toBe(200);
  child.kill("SIGUSR2");
  await answers(port, status);
  child.kill("SIGUSR2");
  await answers(port, 200);
});

it("refuses an overload action that it lacks", async () => {
  const bootstrap = { ...staticBootstrap([]), ...fixedHeap(MIB, "reduce_timeouts", 0.5) };
  await expect(startProxy({ bootstrap, logLevel: "off" })).rejects.toThrow(/actions\[0\].name.*reduce_timeouts/);
});

it("sheds in another program's process only if the bootstrap asks", TIME_CAP, async () => {
  const { constrainedMemory } = process;
  process.constrainedMemory = () => MIB;
  const hostMemory = Buffer.alloc(200 * MIB);
  onTestFinished(() => {
    process.constrainedMemory = constrainedMemory;
  });
  const statusWith = async (fields) => {
    const proxy = await startProxy({ bootstrap: { ...staticBootstrap([web(0)]), ...fields }, logLevel: "off" });
    onTestFinished(() => proxy.close());
    await proxy.ready;
    return (await hello(proxy.addressOf("web").port)).status;
  };
  expect(await statusWith({})).toBe(200);
  expect(await statusWith(fixedHeap(hostMemory.length, "stop_accepting_requests", 0.5))).toBe(503);
});
