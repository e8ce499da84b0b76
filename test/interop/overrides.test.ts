import { expect, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import { abort, filter, MUTATION, overrides, router, stampOverride } from "./support/filters.ts";
import { stamped, startMesh } from "./support/mesh.ts";
import { RDS, route, routes, typed } from "./support/resources.ts";

/** Overrides at every level. Each shorter path, and then the other host, lacks one more of them. */
function layered(name: string, [configuration, host, onRoute, weighted]: object[]) {
  const at = (config = {}) => overrides({ [name]: config });
  const split = { weighted_clusters: { clusters: [{ name: "blue", weight: 1, ...at(weighted) }] } };
  const hostRoutes = [
    { match: { prefix: "/route/weighted" }, route: split, ...at(onRoute) },
    route("/route", "blue", at(onRoute)),
    route("/", "blue"),
  ];
  return {
    "@type": RDS,
    name: "routes",
    ...at(configuration),
    virtual_hosts: [
      { name: "layered", domains: ["*"], routes: hostRoutes, ...at(host) },
      { name: "plain", domains: ["plain.test"], routes: [route("/", "blue")] },
    ],
  };
}

test("the most specific override wins: weighted cluster, route, virtual host, route configuration", async () => {
  const { get, serve } = await startMesh();
  await serve({
    filters: [filter("chaos", abort(410)), router()],
    routes: layered("chaos", [abort(411), abort(412), abort(413), abort(414)]),
  });
  expect((await get("/route/weighted")).status).toBe(414);
  expect((await get("/route")).status).toBe(413);
  expect((await get("/")).status).toBe(412);
  expect((await get("/", { headers: { host: "plain.test" } })).status).toBe(411);
});

test("a filter can take every level, in order", async () => {
  const { get, serve } = await startMesh();
  const levels = ["configuration", "host", "route", "weighted"];
  await serve({
    filters: [filter("stamp", typed(MUTATION, { most_specific_header_mutations_wins: true })), router()],
    routes: layered("stamp", levels.map(stampOverride)),
  });
  expect(await get("/route/weighted")).toMatchObject(stamped(...levels));
  expect(await get("/")).toMatchObject(stamped("configuration", "host"));
});

test("an override under the canonical name applies, with a warning, when none has the instance's name", async () => {
  const { proxy, get, serve } = await startMesh();
  const canonical = { "envoy.filters.http.fault": abort(411) };
  await serve({
    filters: [filter("chaos", abort(410)), router()],
    routes: routes([
      route("/canonical", "blue", overrides(canonical)),
      route("/both", "blue", overrides({ ...canonical, chaos: abort(412) })),
      route("/", "blue"),
    ]),
  });
  expect((await get("/canonical")).status).toBe(411);
  expect((await get("/both")).status).toBe(412);
  expect((await get("/")).status).toBe(410);
  await eventually(() => expect(proxy.child.stderr).toMatch(/^(?=.*chaos)(?=.*envoy\.filters\.http\.fault).*warn/m));
});
