import { expect, test } from "vitest";
import { aggregate, originalDestination } from "../support/clusters.ts";
import {
  assignment,
  cluster,
  edsCluster,
  listener,
  resource,
  route,
  routeTable,
  seededRandom,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";

const web = listener({ routes: routeTable("routes", [route("app")]) });
const answering = (text) => startBackend((_seen, response) => response.end(text));
const clustersOf = (proxy) => [...proxy.view.clusters()];

test("an aggregate spills over by the health of each priority", async () => {
  const [a, b] = [await answering("a"), await answering("b")];
  const first = cluster("first", [a.port, 1]);
  first.load_assignment.endpoints[0].lb_endpoints[1].health_status = "UNHEALTHY";
  const clusters = [aggregate("app", ["missing", "app", "first", "second"]), first, cluster("second", [b.port])];
  const proxy = await startTestProxy(staticBootstrap([web], clusters), { random: seededRandom(1) });
  for (let i = 0; i < 100; i++) await proxy.send();
  expect(a.requests.length + b.requests.length).toBe(100);
  expect(Math.abs(a.requests.length - 70)).toBeLessThan(12);
});

test("an aggregate follows its members, and keeps a removed one for as long as it names it", async () => {
  const [a, b] = [await answering("a"), await answering("b")];
  const first = (ports) => [resource.cluster(edsCluster("first")), resource.endpoints(assignment("first", ports))];
  const second = resource.cluster(cluster("second", [b.port]));
  const app = (...members) => [resource.listener(web), resource.cluster(aggregate("app", members))];
  const proxy = await startDynamicProxy([...app("first", "second"), ...first([a.port]), second]);
  expect((await proxy.send()).body).toBe("a");
  proxy.server.set([...app("first", "second"), ...first([]), second]);
  await until(async () => (await proxy.send()).body === "b");
  const names = () => clustersOf(proxy).map(({ name }) => name);
  proxy.server.set([...app("first", "second"), ...first([]), resource.cluster(cluster("marker", []))]);
  await until(() => names().includes("marker"));
  expect((await proxy.send()).body).toBe("b");
  proxy.server.set([...app("first"), ...first([a.port])]);
  await until(() => !names().includes("second"));
});

test("an original destination cluster goes where the header says, and forgets hosts that are not used", async () => {
  const backend = await answering("a");
  const app = originalDestination(
    "app",
    { use_http_header: true, http_header_name: "X-To" },
    { cleanup_interval: "0.05s" },
  );
  const proxy = await startTestProxy(staticBootstrap([web], [app]));
  const closed = new Promise((resolve) => backend.server.once("connection", (socket) => socket.on("close", resolve)));
  backend.server.keepAliveTimeout = 0;
  expect((await proxy.send({ headers: { "x-to": `127.0.0.1:${backend.port}` } })).body).toBe("a");
  await closed;
  expect(clustersOf(proxy)[0].hosts).toEqual([]);
  for (const to of [`localhost:${backend.port}`, "127.0.0.1", "127.0.0.1:65536", "[1]:80"]) {
    expect(await proxy.send({ headers: { "x-to": to } })).toMatchObject({ status: 503, body: "no healthy upstream" });
  }
});

test("a request that needs the kernel's original destination is told so", async () => {
  const proxy = await startTestProxy(staticBootstrap([web], [originalDestination("app")]));
  expect(await proxy.send()).toMatchObject({ status: 503, body: expect.stringContaining("original destination") });
});
