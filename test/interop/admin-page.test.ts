import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startTroubledShop } from "../admin/shop.ts";
import {
  closedPort,
  cluster,
  discovered,
  FAULT,
  listener,
  loopback,
  resource,
  route,
  router,
  routeTable,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";
import { launchBrowser, openAdminPage } from "./support/browser.ts";
import { startNuncio } from "./support/nuncio.ts";
import { ROOT } from "./support/paths.ts";

let browser;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser.close());

const shown = (page, selector) => expect.poll(() => page.locator(selector).allTextContents(), { timeout: 40_000 });
const names = (page, column) => shown(page, `.${column} .box > .line > .name, .${column} .box > .name`);

const comeBack = (page) => page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));

async function explain(page, url, headers = "") {
  await page.getByLabel("URL").fill(url);
  await page.getByLabel("Headers").fill(headers);
  await page.getByRole("button", { name: "Explain" }).click();
}

test("the picture joins listeners to endpoints, under what is rejected or warming", async () => {
  const page = await openAdminPage(browser, (await startTroubledShop()).adminPort);
  await shown(page, "#problems li").toEqual([
    expect.stringMatching(/rejected.*Cluster cart.*connect_timeout/),
    expect.stringMatching(/warming.*Cluster search.*ClusterLoadAssignment "search"/),
  ]);
  const top = async (selector) => (await page.locator(selector).boundingBox()).y;
  expect(await top("#problems")).toBeLessThan(await top("#picture"));
  await shown(page, ".filters .part .name").toEqual(["cors", "fault", "router"]);

  await page.locator(".routes .box", { hasText: "90:10" }).click();
  await names(page, "listeners").toEqual(["web"]);
  await names(page, "clusters").toEqual(["catalog", "catalog-canary"]);
  await shown(page, ".endpoints .badge").toEqual(["●healthy", "●healthy", "▼unhealthy", "●healthy"]);
  const colours = await page
    .locator("#picture path")
    .evaluateAll((paths) => paths.map((path) => getComputedStyle(path).stroke));
  expect(colours).toHaveLength(8);
  expect(new Set(colours).size).toBe(3);

  await page.reload();
  await names(page, "clusters").toEqual(["catalog", "catalog-canary"]);
  await page.getByRole("button", { name: "Show all paths" }).click();
  await page.getByRole("searchbox").fill("127.0.0.1:5432");
  await names(page, "listeners").toEqual(["postgres"]);
});

test("the history gives reasons and diffs, and the form explains a request", async () => {
  const page = await openAdminPage(browser, (await startTroubledShop()).adminPort, {
    colorScheme: process.env.NUNCIO_SCREENSHOT === "dark" ? "dark" : "light",
    viewport: { width: 1440, height: 1328 },
    deviceScaleFactor: 0.8,
  });
  await page.locator("#history summary", { hasText: "NACK" }).first().click();
  await shown(page, "#history .reason").toEqual([expect.stringContaining("connect_timeout")]);
  await page.getByLabel("Listener").fill("nobody");
  await explain(page, "http://shop.example.com/");
  await shown(page, "#explanation .failed").toEqual([expect.stringContaining("nobody")]);
  await page.getByLabel("Listener").fill("web");
  await explain(page, "http://shop.example.com/cart/items", "x-user: ada");
  await shown(page, "#explanation dd").toEqual(
    expect.arrayContaining([
      expect.stringMatching(/#0.*\/payments\//),
      expect.stringContaining("fault config from ECDS version"),
      expect.stringContaining("cart 100% · 2 of 2 hosts healthy"),
    ]),
  );
  if (process.env.NUNCIO_SCREENSHOT) await page.screenshot({ path: join(ROOT, "docs/admin-page.png") });
});

test("the page follows updates, and says when the proxy is gone", async () => {
  const proxy = await startDynamicProxy([resource.cluster(cluster("first", [1]))]);
  const page = await openAdminPage(browser, proxy.adminPort);
  await shown(page, "#status").toEqual(["●live"]);
  proxy.server.set([resource.cluster(cluster("first", [2]))]);
  await names(page, "endpoints").toContain("127.0.0.1:2");
  await page.locator("#history summary", { hasText: "1 changed" }).click();
  await shown(page, "#history del, #history ins").toEqual(["1", "2"]);
  await proxy.close();
  await comeBack(page);
  await shown(page, "#status").toEqual([expect.stringContaining("no answer")]);
});

test("a dark system gets a dark page", async () => {
  const proxy = await startTestProxy(staticBootstrap([]));
  const page = await openAdminPage(browser, proxy.adminPort, { colorScheme: "dark" });
  const brightness = () => page.evaluate(() => Number(getComputedStyle(document.body).backgroundColor.match(/\d+/)[0]));
  expect(await brightness()).toBeLessThan(64);
  await page.emulateMedia({ colorScheme: "light" });
  expect(await brightness()).toBeGreaterThan(192);
});

test("markup in names stays text", async () => {
  const name = '"><img src=x> <i>a+b&amp;</i>';
  const resources = (fields) => [
    resource.listener(listener({ name, routes: name, filters: [discovered(name, [FAULT]), router()] })),
    resource.filter(name, typed(FAULT)),
    resource.routes(routeTable(name, [route(name, {}, { name })], { name })),
    resource.cluster(cluster(name, [1], fields)),
  ];
  const proxy = await startDynamicProxy(resources());
  const page = await openAdminPage(browser, proxy.adminPort);
  proxy.server.set(resources({ connect_timeout: "-1s" }));
  await until(async () => (await proxy.admin("/history")).body.includes("NACK"));
  await comeBack(page);
  await shown(page, "#problems b").toEqual([name]);
  await page.getByRole("searchbox").fill(name);
  await names(page, "clusters").toEqual([name]);
  await names(page, "listeners").toEqual([name]);
  await page.locator("#history summary", { hasText: "NACK" }).first().click();
  await shown(page, "#history .resource b").toEqual([name]);
  await explain(page, "http://example.com/");
  await shown(page, "#explanation b").toContain(name);
  expect(await page.locator("img, i").count()).toBe(0);
});

test("10,000 clusters take a small page and small answers", async () => {
  const all = Array.from({ length: 10_000 }, (_, index) => `service-${index}`);
  const routes = all.map((name) => route(name, {}, { match: { prefix: `/${name}/` } }));
  const proxy = await startDynamicProxy([
    resource.listener(listener({ routes: "mesh" })),
    resource.routes(routeTable("mesh", routes)),
    ...all.map((name, index) => resource.cluster(cluster(name, index === 7_777 ? [] : [index + 1]))),
  ]);
  const page = await openAdminPage(browser, proxy.adminPort);
  await names(page, "clusters").toContain("service-7777");
  await shown(page, ".clusters .pager").toEqual([expect.stringContaining("1–10 of 10,001")]);
  expect(await page.locator("*").count()).toBeLessThan(1_000);
  await page.getByRole("button", { name: "Next routes" }).click();
  await names(page, "clusters").toContain("service-12");
  await page.getByRole("searchbox").fill("service-9876");
  await names(page, "endpoints").toEqual(["127.0.0.1:9877"]);
  const sizes = await page.evaluate(() => performance.getEntriesByType("resource").map((got) => got.decodedBodySize));
  expect(Math.max(...sizes)).toBeLessThan(100_000);
});

test("the built command serves the page, with what its workers know of health", async () => {
  const [adminPort, port, down] = await Promise.all([closedPort(), closedPort(), closedPort()]);
  const check = { timeout: "1s", interval: "1s", unhealthy_threshold: 1, healthy_threshold: 1, tcp_health_check: {} };
  const bootstrap = staticBootstrap(
    [listener({ port, routes: routeTable("routes", [route("down")]) })],
    [cluster("down", [down], { health_checks: [check] })],
  );
  const config = JSON.stringify({ ...bootstrap, admin: { address: loopback(adminPort) } });
  await (await startNuncio(config, adminPort, ["--concurrency", "2"])).ready();
  const page = await openAdminPage(browser, adminPort);
  await shown(page, ".box .badge").toEqual(Array(5).fill("▼unhealthy"));
  expect(await page.evaluate(() => document.styleSheets[0].cssRules.length)).toBeGreaterThan(0);
});
