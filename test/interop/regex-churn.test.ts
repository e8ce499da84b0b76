import { expect, onTestFinished, test } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { adsBootstrap, listener, resource, routeTable } from "../support/config.ts";
import { eventually } from "../support/eventually.ts";
import { closedPort, send } from "../support/http.ts";
import { Child } from "./support/child.ts";

// A compiled regex takes about 14 kB, so a proxy that kept the old ones would run out of heap.
const UPDATES = 200;
const REGEXES_PER_UPDATE = 100;
const ROUTES = "envoy.config.route.v3.RouteConfiguration";

test("route updates that bring 20,000 new regexes fit in a small heap", async () => {
  const server = await AdsServer.start({});
  onTestFinished(() => server.close());
  const port = await closedPort();
  const web = resource.listener(listener({ port, routes: "routes" }));
  const push = (index) => {
    const routes = Array.from({ length: REGEXES_PER_UPDATE }, (_, place) => ({
      match: { safe_regex: { regex: `/v${index}/${place}/[a-z]{3,30}` } },
      direct_response: { status: 200 },
    }));
    server.set([web, resource.routes(routeTable("routes", routes))]);
  };
  push(0);
  const bootstrap = JSON.stringify(adsBootstrap(server.port));
  const child = new Child(process.execPath, [
    "--max-old-space-size=48",
    "dist/cli/main.js",
    "--config-yaml",
    bootstrap,
  ]);
  const pushAll = async () => {
    for (let index = 1; index <= UPDATES; index++) {
      push(index);
      expect((await server.answered(ROUTES)).error).toBeUndefined();
    }
    return "all accepted";
  };
  expect(await Promise.race([pushAll(), child.exited])).toBe("all accepted");
  await eventually(async () => expect((await send(port, { path: `/v${UPDATES}/7/abc` })).status).toBe(200));
  expect((await send(port, { path: "/v1/7/abc" })).status).toBe(404);
});
