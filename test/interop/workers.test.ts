import { expect, test } from "vitest";
import { startMesh } from "./support/mesh.ts";
import { RDS, route, routes, staticCluster } from "./support/resources.ts";

test("feeds two workers from one stream, and ACKs when both have the update", async () => {
  const { plane, proxy, green, get, serve, push, answers } = await startMesh({ proxyFlags: ["--concurrency", "2"] });
  await serve();
  expect(await plane.streams()).toHaveLength(1);

  await push({ routes: routes([route("/", "green")]), extra: [staticCluster("green", green.port)] });
  const { version } = await plane.acked(RDS);
  const { workers } = JSON.parse((await proxy.admin("/workers")).body);
  const current = { ready: true, versions: { "envoy.config.route.v3.RouteConfiguration": version } };
  expect(workers).toMatchObject([current, current]);
  await answers({ body: "green" });
  for (const _ of workers) expect(await get()).toMatchObject({ status: 200, body: "green" });
  expect(await plane.streams()).toHaveLength(1);
});
