import { describe, expect, test } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import { filter, route, router, routeTable, send, typed } from "../support/proxy.ts";
import { ALWAYS, startRig } from "./rig.ts";

const named = (type, config) => filter("f", `envoy.extensions.filters.http.${type}`, config);
const rigWith = (type, config, options) => startRig({ filters: [named(type, config), router()], ...options });
const showing = (value) =>
  routeTable("routes", [route("app")], { request_headers_to_add: [{ header: { key: "shown", value } }] });

describe("cors", () => {
  const routesWith = (fields) =>
    routeTable("routes", [route("app")], {
      typed_per_filter_config: { f: typed("envoy.extensions.filters.http.cors.v3.CorsPolicy", fields) },
    });

  test("answers a preflight itself, and grants nothing to another origin", async () => {
    const routes = routesWith({ allow_origin_string_match: [{ exact: "http://a.test" }] });
    const { port, seen } = await rigWith("cors.v3.Cors", {}, { routes });
    const preflight = (origin) =>
      send(port(), { method: "OPTIONS", headers: { origin, "access-control-request-method": "PUT" } });
    expect((await preflight("http://a.test")).headers["access-control-allow-origin"]).toBe("http://a.test");
    expect(seen).toHaveLength(0);
    expect((await preflight("http://b.test")).headers).not.toHaveProperty("access-control-allow-origin");
    expect(seen).toHaveLength(1);
  });

  test("refuses a line break in a header's value", async () => {
    const routes = routesWith({ max_age: "1\r\nx: y" });
    await expect(rigWith("cors.v3.Cors", {}, { routes })).rejects.toThrow(/max_age.*line break/);
  });
});

test("csrf lets a write through only from its own host", async () => {
  const { port } = await rigWith("csrf.v3.CsrfPolicy", { filter_enabled: { default_value: ALWAYS } });
  const from = async (origin) => (await send(port(), { body: "x", headers: { host: "a.test", origin } })).status;
  expect(await from("http://a.test")).toBe(200);
  expect(await from("http://b.test")).toBe(403);
  expect(await from("http://b.test\\@a.test")).toBe(403);
});

test("buffer sends nothing upstream of a body over its limit", async () => {
  const { port, seen } = await rigWith("buffer.v3.Buffer", { max_request_bytes: 4 });
  expect((await send(port(), { body: "12345" })).status).toBe(413);
  expect(seen).toHaveLength(0);
  expect((await send(port(), { body: "1234" })).status).toBe(200);
});

test("health_check asks the upstream again once its cache has expired", async () => {
  let skipped = 0;
  const clock = { ...systemClock, monotonic: () => systemClock.monotonic() + skipped };
  const config = { pass_through_mode: true, cache_time: "600s" };
  const { port, seen } = await rigWith("health_check.v3.HealthCheck", config, { clock });
  await send(port());
  await send(port());
  expect(seen).toHaveLength(1);
  skipped = 600_000;
  await send(port());
  expect(seen).toHaveLength(2);
});

describe("metadata", () => {
  test("set_metadata merges __proto__ like any key", async () => {
    const entry = (list) => ({
      metadata_namespace: "n",
      allow_overwrite: true,
      value: JSON.parse(`{"__proto__":${list}}`),
    });
    const routes = showing("%DYNAMIC_METADATA(n:__proto__)%");
    const { port, seen } = await rigWith(
      "set_metadata.v3.Config",
      { metadata: [entry("[1]"), entry("[2]")] },
      { routes },
    );
    await send(port());
    expect(seen[0].headers.shown).toBe("[1,2]");
  });

  test("header_to_metadata leaves nothing for the next request", async () => {
    const request_rules = [{ header: "x-v", on_header_present: { metadata_namespace: "n", key: "v" } }];
    const filters = [
      named("set_metadata.v3.Config", { metadata: [{ metadata_namespace: "n", value: { v: "default" } }] }),
      named("header_to_metadata.v3.Config", { request_rules }),
      router(),
    ];
    const { port, seen } = await startRig({ filters, routes: showing("%DYNAMIC_METADATA(n:v)%") });
    await send(port(), { headers: { "x-v": "mine" } });
    await send(port());
    expect(seen.map(({ headers }) => headers.shown)).toEqual(["mine", "default"]);
  });
});

describe("set_filter_state", () => {
  const setting = (fields) => ({ on_request_headers: [{ format_string: { text_format: "%REQ(x-a)%" }, ...fields }] });

  test("leaves a string for format strings", async () => {
    const config = setting({ object_key: "k", factory_key: "envoy.string" });
    const { port, seen } = await rigWith("set_filter_state.v3.Config", config, {
      routes: showing("%FILTER_STATE(k:PLAIN)%"),
    });
    await send(port(), { headers: { "x-a": "caf\xc3\xa9" } });
    expect(seen[0].headers.shown).toBe("caf\xc3\xa9");
  });

  test("matches the route again with clear_route_cache", async () => {
    const edit = { mutations: { request_mutations: [{ append: { header: { key: "x-new", value: "1" } } }] } };
    const filters = [
      named("header_mutation.v3.HeaderMutation", edit),
      named("set_filter_state.v3.Config", { clear_route_cache: true }),
      router(),
    ];
    const edited = { match: { prefix: "/", headers: [{ name: "x-new" }] }, direct_response: { status: 202 } };
    const { port } = await startRig({ filters, routes: routeTable("routes", [edited, route("app")]) });
    expect((await send(port())).status).toBe(202);
  });

  test("refuses an object that would steer the request", async () => {
    const config = setting({ object_key: "envoy.network.upstream_server_name" });
    await expect(rigWith("set_filter_state.v3.Config", config)).rejects.toThrow(/object_key.*not implemented/);
  });
});
