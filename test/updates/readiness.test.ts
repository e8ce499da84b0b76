import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import {
  adsBootstrap,
  assignment,
  closedPort,
  discovered,
  edsCluster,
  FAULT,
  resource,
  route,
  router,
  routeTable,
  startDynamicProxy,
  startTestProxy,
  typed,
  until,
} from "../support/proxy.ts";
import { answering, bodyAt, manualClock, waitsOf, web } from "./rig.ts";

const initDump = async (proxy, query = "") => JSON.parse((await proxy.admin(`/init_dump${query}`)).body);

test("with no control plane, CDS and then LDS are named", async () => {
  const clock = manualClock();
  const proxy = await startTestProxy(adsBootstrap(await closedPort()), { clock, wait: false });
  clock.advance(5_000);
  expect(await proxy.admin("/ready")).toMatchObject({ status: 503, body: "INITIALIZING\n" });
  expect(await initDump(proxy)).toEqual({
    unready_targets_dumps: [{ name: "Server", target_names: ["CDS (waited 5.0s)"] }],
  });
  clock.advance(15_000);
  expect(proxy.logs).toContain("warn: Server has waited 10.0s for CDS");
  expect((await initDump(proxy)).unready_targets_dumps[0].target_names).toEqual(["LDS (waited 5.0s)"]);
});

test("each missing resource is named with what waits on it, while an unrelated listener serves", async () => {
  const clock = manualClock();
  const present = [
    web({ name: "fine", routes: answering("fine") }),
    web({ name: "unfinished", filters: [discovered("chaos", [FAULT]), router()] }),
    web({ name: "hostless", routes: routeTable("inline", [route("api")]) }),
    resource.cluster(edsCluster("api")),
  ];
  const proxy = await startDynamicProxy(present, { clock, wait: false, routeWaitMs: 10_000 });
  await until(() => proxy.port("fine") && waitsOf(proxy).length === 4);
  clock.advance(5_000);
  expect([await bodyAt(proxy.port("fine")), (await proxy.admin("/ready")).status]).toEqual(["fine", 503]);
  const ofListeners = [
    {
      name: 'Listener "unfinished"',
      target_names: ['RouteConfiguration "routes" (waited 5.0s)', 'TypedExtensionConfig "chaos" (waited 5.0s)'],
    },
    { name: 'Listener "hostless"', target_names: ['Cluster "api" (waited 5.0s)'] },
  ];
  const ofCluster = { name: 'Cluster "api"', target_names: ['ClusterLoadAssignment "api" (waited 5.0s)'] };
  const { unready_targets_dumps: all } = await initDump(proxy);
  expect(new Set(all)).toEqual(new Set([ofCluster, ...ofListeners]));
  expect(new Set((await initDump(proxy, "?mask=listener")).unready_targets_dumps)).toEqual(new Set(ofListeners));
  const line = proxy.logs.find((entry) => entry.includes("has waited"));
  expect(line).toContain('Cluster "api" has waited 5.0s for ClusterLoadAssignment "api"');
  expect(line).toContain('Listener "unfinished" has waited 5.0s for RouteConfiguration "routes"');

  proxy.server.set([
    ...present,
    resource.routes(routeTable("routes", [route("api")])),
    resource.filter("chaos", typed(FAULT)),
    resource.endpoints(assignment("api", [])),
  ]);
  await proxy.ready;
  expect([await initDump(proxy), (await proxy.admin("/ready")).body]).toEqual([{}, "LIVE\n"]);
});

test("a fetch timeout ends the wait, and the log says what never came", async () => {
  const clock = manualClock();
  const proxy = await startDynamicProxy([web()], { clock, wait: false });
  await until(() => waitsOf(proxy).join() === 'Listener "web": RouteConfiguration "routes"');
  clock.advance(15_000);
  await proxy.ready;
  expect(proxy.logs).toContain('warn: Listener "web" gave up waiting for RouteConfiguration "routes"');
  expect((await proxy.send()).status).toBe(404);
});

test("/stale lists restored config with its age, and no live config", async () => {
  const stateDir = mkdtempSync(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rmSync(stateDir, { recursive: true }));
  const staleOf = async (proxy) => JSON.parse((await proxy.admin("/stale")).body).resources;
  const clock = manualClock();
  const first = await startDynamicProxy([web({ routes: answering("ok") })], { stateDir, clock });
  expect(await staleOf(first)).toEqual([]);
  await first.shutDown();
  await first.server.close();
  clock.advance(90_000);
  const second = await startTestProxy(adsBootstrap(first.server.port), { stateDir, clock });
  expect(await staleOf(second)).toMatchObject([{ name: "web", age_seconds: 90 }]);
});
