import { expect, it } from "vitest";
import {
  cluster,
  listener,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";

const marker = testFilter((context) => ({
  onRequestHeaders: (head) => head.headers.append("x-ran", `${context.name}:${context.override ?? "plain"}`),
}));
const mover = testFilter(
  (context) => ({
    async onRequestHeaders(head) {
      await context.sleep(0);
      head.path = "/new";
      context.stream.metadata.set("mover", { moved: true });
      context.rematch();
    },
  }),
  { kind: "b" },
);
const DISABLED = typed("envoy.config.route.v3.FilterConfig", { disabled: true });

async function start(oldOverrides, newOverrides) {
  const backend = await startBackend();
  const moved = { filter: "mover", path: [{ key: "moved" }], value: { bool_match: true } };
  const routes = routeTable("r", [
    route(
      "app",
      { prefix_rewrite: "/rewritten" },
      { match: { path: "/new", dynamic_metadata: [moved] }, typed_per_filter_config: newOverrides },
    ),
    { match: { prefix: "/" }, direct_response: { status: 418 }, typed_per_filter_config: oldOverrides },
  ]);
  const filters = [marker.entry("early"), mover.entry("mover"), marker.entry("late"), router()];
  const bootstrap = staticBootstrap([listener({ routes, filters })], [cluster("app", [backend.port])]);
  const proxy = await startTestProxy(bootstrap, { filters: [marker.definition, mover.definition] });
  return { proxy, backend };
}

const both = (override) => ({ early: override, late: override });

it.each([
  [
    "gives later filters the new route's overrides",
    both(marker.config("old")),
    both(marker.config("new")),
    "early:old, late:new",
  ],
  ["runs a later filter that the old route disabled", { late: DISABLED }, {}, "early:plain, late:plain"],
  ["skips a later filter that the new route disables", {}, { late: DISABLED }, "early:plain"],
])("a re-match %s", async (_name, oldOverrides, newOverrides, ran) => {
  const { proxy, backend } = await start(oldOverrides, newOverrides);
  expect((await proxy.send({ body: "hello" })).status).toBe(200);
  expect(backend.requests).toMatchObject([
    { path: "/rewritten", headers: { "x-ran": ran }, body: Buffer.from("hello") },
  ]);
});

it("fails, and says why, when the new route needs a filter whose place has passed", async () => {
  const { proxy, backend } = await start({ early: DISABLED }, {});
  const why = 'the new route needs filter "early", whose place in the chain has passed';
  expect(await proxy.send()).toMatchObject({ status: 500, body: why });
  expect(proxy.logs).toContain(`warn: filter "mover" changed the route, but ${why}`);
  expect(backend.requests).toEqual([]);
});
