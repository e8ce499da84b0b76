import { expect, test } from "vitest";
import {
  abort,
  FAULT,
  filter,
  filterConfig,
  MUTATION,
  overrides,
  router,
  stamp,
  stampMutations,
  stampOverride,
  typedStruct,
} from "./support/filters.ts";
import { stamped, startMesh } from "./support/mesh.ts";
import { LDS, RDS, route, routes, typed } from "./support/resources.ts";

const unknown = typedStruct("example.Unknown", { anything: 1 });

test.each(["xds.type.v3.TypedStruct", "udpa.type.v1.TypedStruct"])(
  "%s carries a filter, an override and an override inside FilterConfig",
  async (wrapper) => {
    const { get, serve } = await startMesh();
    const override = (value: string) => typedStruct(`${MUTATION}PerRoute`, stampMutations(value), wrapper);
    await serve({
      filters: [filter("stamp", typedStruct(MUTATION, stampMutations("top"), wrapper)), router()],
      routes: routes([
        route("/bare", "blue", overrides({ stamp: override("bare") })),
        route("/wrapped", "blue", overrides({ stamp: filterConfig({ config: override("wrapped") }) })),
        route("/", "blue"),
      ]),
    });
    expect(await get()).toMatchObject(stamped("top"));
    expect(await get("/bare")).toMatchObject(stamped("top", "bare"));
    expect(await get("/wrapped")).toMatchObject(stamped("top", "wrapped"));
  },
);

test("is_optional excuses an unknown filter type, but not bad config of a known one", async () => {
  const { plane, get, serve, push } = await startMesh();
  const lua = typed("envoy.extensions.filters.http.lua.v3.Lua");
  const optional = { is_optional: true };
  await serve({
    filters: [filter("a", unknown, optional), filter("b", lua, optional), filter("stamp", stamp("kept")), router()],
  });
  await plane.acked(LDS);

  await push({ filters: [filter("mystery", unknown), router()] });
  expect((await plane.nacked(LDS)).detail).toMatch(/"web".*http_filters\[0\].*example\.Unknown/);

  await push({ filters: [filter("chaos", abort(99), optional), router()] });
  const { detail } = await plane.nacked(LDS);
  expect(detail).toMatch(/"web".*http_filters\[0\].*abort\.http_status/);
  expect(detail).toContain("chaos");

  await push({ filters: [filter("chaos", typedStruct(FAULT, { abrot: {} })), router()] });
  expect((await plane.nacked(LDS)).detail).toContain("abrot");
  expect(await get()).toMatchObject(stamped("kept"));
});

test("an override of an unknown type needs its own is_optional", async () => {
  const { plane, get, serve, push } = await startMesh();
  const withOverride = (config: object) => ({ routes: routes([route("/", "blue", overrides({ mystery: config }))]) });
  await serve(withOverride(filterConfig({ config: unknown, is_optional: true })));
  await plane.acked(RDS);

  await push(withOverride(filterConfig({ config: unknown })));
  expect((await plane.nacked(RDS)).detail).toContain('routes[0].typed_per_filter_config["mystery"]');
  expect((await get()).body).toBe("blue");
});

test("disabled turns a filter off for a route, or off until a route names it", async () => {
  const { get, serve } = await startMesh();
  await serve({
    filters: [filter("on", stamp("on")), filter("off", stamp("off"), { disabled: true }), router()],
    routes: routes([
      route("/neither", "blue", overrides({ on: filterConfig({ disabled: true }) })),
      route("/both", "blue", overrides({ off: filterConfig({ config: {} }) })),
      route("/overridden", "blue", overrides({ off: stampOverride("route") })),
      route("/", "blue"),
    ]),
  });
  expect(await get()).toMatchObject(stamped("on"));
  expect(await get("/both")).toMatchObject(stamped("off", "on"));
  expect(await get("/overridden")).toMatchObject(stamped("off", "route", "on"));
  const neither = await get("/neither");
  expect(neither.status).toBe(200);
  expect(neither.headers).not.toHaveProperty("x-stamp");
});

test("NACKs a chain that does not end in the router", async () => {
  const { plane, get, serve, push } = await startMesh();
  await serve();
  for (const filters of [[filter("stamp", stamp("a"))], [router(), filter("stamp", stamp("a"))]]) {
    await push({ filters });
    expect((await plane.nacked(LDS)).detail).toMatch(/"web".*http_filters/);
    expect((await get()).body).toBe("blue");
  }
});

test("--missing-router fail-requests accepts such chains", async () => {
  const mesh = await startMesh({ proxyFlags: ["--missing-router", "fail-requests"] });
  await mesh.serve({ filters: [filter("stamp", stamp("before")), router(), filter("unused", abort(418))] });
  expect(await mesh.get()).toMatchObject(stamped("before"));

  await mesh.push({ filters: [router(), filter("unused", abort(99))] });
  expect((await mesh.plane.nacked(LDS)).detail).toMatch(/http_filters\[1\].*abort\.http_status/);

  await mesh.push({ filters: [filter("stamp", stamp("alone"))] });
  await mesh.plane.acked(LDS);
  await mesh.answers({ status: 503 });
  const grpc = await mesh.get("/pkg.Service/Call", { method: "POST", headers: { "content-type": "application/grpc" } });
  expect(grpc).toMatchObject({ status: 200, headers: { "grpc-status": "14" } });
});
