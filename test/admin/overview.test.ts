import { expect, test } from "vitest";
import { apiListener, startMesh } from "../client/mesh-rig.ts";
import {
  closedPort,
  cluster,
  listener,
  resource,
  route,
  routeTable,
  send,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { startTroubledShop } from "./shop.ts";

const overview = async (proxy, query = "") => JSON.parse((await proxy.admin(`/overview?${query}`)).body);
const states = ({ items }) => Object.fromEntries(items.map(({ name, state }) => [name, state]));
const names = ({ items }) => items.map(({ name }) => name);

test("only a browser gets the page, under a strict policy", async () => {
  const proxy = await startTestProxy(staticBootstrap([]));
  expect((await proxy.admin("/")).status).toBe(404);
  const page = await proxy.admin("/", { headers: { accept: "text/html" } });
  expect(page.status).toBe(200);
  expect(page.headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self'; /);
  expect(page.headers["content-security-policy"]).not.toContain("unsafe");
});

test("health passes from endpoints up to listeners, and a rejected cluster still serves", async () => {
  const { columns, clusterStates } = await overview(await startTroubledShop());
  expect(states(columns.clusters)).toMatchObject({
    payments: "unhealthy",
    cart: "rejected",
    catalog: "degraded",
    search: "warming",
  });
  expect(states(columns.routes)).toMatchObject({ "/payments/*": "unhealthy", "/cart/*": "healthy", "/*": "degraded" });
  expect(states(columns.listeners)).toEqual({ web: "degraded", postgres: "healthy" });
  expect(clusterStates).toEqual({ rejected: 1, warming: 1, unhealthy: 1, degraded: 1, healthy: 3 });
});

test.each([
  ["CANARY", ["catalog-canary"]],
  ["/cart/", ["cart"]],
  ["shop.example", ["payments", "cart", "catalog", "catalog-canary"]],
  ["cors", ["payments", "cart", "catalog", "catalog-canary"]],
  [":9301", ["catalog"]],
  ["rejected", ["cart"]],
  ["(", []],
])("a search for %s keeps the paths through what it finds", async (search, clusters) => {
  const { columns } = await overview(await startTroubledShop(), `search=${search}`);
  expect(names(columns.clusters)).toEqual(clusters);
  expect(names(columns.listeners)).toEqual(clusters.length > 0 ? ["web"] : []);
});

test("a failed health check and an unknown cluster show", async () => {
  const check = { timeout: "1s", interval: "1s", unhealthy_threshold: 1, healthy_threshold: 1, tcp_health_check: {} };
  const routes = [route("__proto__", {}, { match: { safe_regex: { regex: "/a+" } } }), route("checked")];
  const proxy = await startTestProxy(
    staticBootstrap(
      [listener({ routes: routeTable("routes", routes, {}, { validate_clusters: false }) })],
      [cluster("checked", [await closedPort()], { health_checks: [check] })],
    ),
  );
  await until(async () => states((await overview(proxy)).columns.clusters).checked === "unhealthy");
  const { columns } = await overview(proxy);
  expect(columns.clusters.items[0]).toMatchObject({ name: "__proto__", state: "missing" });
  expect(columns.routes.items[0]).toMatchObject({ name: "~ /a+", state: "unhealthy", next: ["cluster:__proto__"] });
});

test("pages hold every cluster once, the worst first", async () => {
  const clusters = Array.from({ length: 25 }, (_, index) => cluster(`c${index}`, index === 24 ? [] : [1]));
  const proxy = await startTestProxy(staticBootstrap([], clusters));
  const pageAt = async (offset) => names((await overview(proxy, `clusters=${offset}`)).columns.clusters);
  const pages = [await pageAt(0), await pageAt(10), await pageAt(20)];
  expect(pages[0]).toContain("c24");
  expect(pages.flat().sort()).toEqual(clusters.map(({ name }) => name).sort());
  expect(await pageAt(1000)).toEqual(pages[2]);
  expect(await proxy.admin("/overview?clusters=-1")).toMatchObject({
    status: 400,
    body: "clusters must be an offset, from 0",
  });
});

test("an in-process client shows its API listeners", async () => {
  const routes = routeTable("routes", [route("orders")]);
  const resources = [apiListener("orders", routes), resource.cluster(cluster("orders", [1]))];
  const { client } = await startMesh(resources, { admin: { port: 0 } });
  const target = client.target("orders");
  await until(() => target.service);
  const { port } = await client.adminAddress();
  const { columns } = await overview({ admin: (path) => send(port, { path }) });
  expect(columns.listeners.items).toMatchObject([{ name: "orders", detail: "in-process", state: "healthy" }]);
  expect(names(columns.endpoints)).toEqual(["127.0.0.1:1"]);
});
