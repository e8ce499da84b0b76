import { expect, it } from "vitest";
import { chain } from "../filters/rig.ts";
import {
  cluster,
  discovered,
  listener,
  protocolOptions,
  resource,
  route,
  router,
  routeTable,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  until,
  upstreamCodec,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";
import { answering, CDS, ECDS, LDS, namedBackend, push, web } from "../updates/rig.ts";

function tracked(setup = (text) => text) {
  const disposed = [];
  const signals = {};
  const filter = testFilter(({ state }) => ({ onResponseHeaders: (head) => void head.headers.set("x-state", state) }), {
    setup(text, { signal }) {
      signals[text] = signal;
      return setup(text);
    },
    dispose: (state) => void disposed.push(state),
  });
  return { ...filter, disposed, signals, options: { filters: [filter.definition] } };
}

const routes = routeTable("r", [route("app")]);
const app = (port, fields) => resource.cluster(cluster("app", [port], fields));
const stateOf = async (proxy) => (await proxy.send()).headers["x-state"];

const PLACES = {
  "a listener": [LDS, (f, text, port) => [web({ routes, filters: chain("request", [f.entry("f", text)]) }), app(port)]],
  "a router": [LDS, (f, text, port) => [web({ routes, filters: chain("attempt", [f.entry("f", text)]) }), app(port)]],
  ECDS: [
    ECDS,
    (f, text, port) => [
      web({ routes, filters: [discovered("f", [f.type]), router()] }),
      resource.filter("f", f.config(text)),
      app(port),
    ],
  ],
  "a cluster": [
    CDS,
    (f, text, port) => {
      const options = {
        explicit_http_config: { http_protocol_options: {} },
        http_filters: [f.entry("f", text), upstreamCodec()],
      };
      return [web({ routes }), app(port, protocolOptions(options))];
    },
  ],
};

it.each(Object.keys(PLACES))("disposes of a config from %s once, after its last request", async (place) => {
  const [type, resources] = PLACES[place];
  const filter = tracked();
  const backend = await namedBackend("ok");
  const proxy = await startDynamicProxy(resources(filter, "one", backend.port), filter.options);
  const inFlight = proxy.send({ path: "/hold" });
  const held = await backend.nextHeld();
  for (const text of ["two", "three"]) {
    await push(proxy, resources(filter, text, backend.port), type);
    await until(async () => (await stateOf(proxy)) === text);
  }
  await until(() => filter.disposed.includes("two"));
  expect(filter.disposed).toEqual(["two"]);
  expect(filter.signals.one.aborted).toBe(false);
  held.end();
  expect((await inFlight).headers["x-state"]).toBe("one");
  await until(() => filter.disposed.includes("one"));
  expect(filter.signals.one.aborted).toBe(true);
  expect(filter.signals.three.aborted).toBe(false);
  proxy.server.set([]);
  await until(() => filter.disposed.includes("three"));
  await proxy.close();
  expect(filter.disposed).toEqual(["two", "one", "three"]);
});

it("keeps the state of a resource that is sent again unchanged, until shutdown", async () => {
  const filter = tracked();
  const kept = web({ routes: answering("ok"), filters: [filter.entry("f", "one"), router()] });
  const proxy = await startDynamicProxy([kept], filter.options);
  await push(proxy, [kept, web({ name: "other", routes: answering("ok") })], LDS);
  await until(() => proxy.port("other"));
  expect(await stateOf(proxy)).toBe("one");
  expect(filter.disposed).toEqual([]);
  await proxy.close();
  expect(filter.disposed).toEqual(["one"]);
});

it("disposes of a config that is rejected, during its setup or after it", async () => {
  let finish;
  const filter = tracked((text) => (text === "slow" ? new Promise((resolve) => (finish = () => resolve(text))) : text));
  const other = testFilter(() => ({}), { kind: "b" });
  const using = web({ routes: answering("ok"), filters: [discovered("f", [other.type]), router()] });
  const good = resource.filter("f", other.config());
  const proxy = await startDynamicProxy([using, good], { filters: [filter.definition, other.definition] });

  proxy.server.set([using, resource.filter("f", filter.config("misfit"))]);
  await until(() => filter.disposed.includes("misfit"));

  const noRouter = web({ routes: answering("ok"), filters: [filter.entry("f", "slow")] });
  proxy.server.set([noRouter, good]);
  await until(() => filter.signals.slow?.aborted);
  expect(filter.disposed).not.toContain("slow");
  finish();
  await until(() => filter.disposed.includes("slow"));
});

it("disposes of what was built when start-up fails, but not of a setup that threw", async () => {
  const filter = tracked((text) => (text === "bad" ? Promise.reject(new Error("no")) : text));
  const listeners = ["good", "bad"].map((name) =>
    listener({ name, routes: answering("ok"), filters: [filter.entry("f", name), router()] }),
  );
  await expect(startTestProxy(staticBootstrap(listeners), filter.options)).rejects.toThrow("could not be built: no");
  expect(filter.disposed).toEqual(["good"]);
});

it("logs a dispose that fails", async () => {
  const filter = testFilter(() => ({}), { dispose: () => Promise.reject(new Error("stuck")) });
  const only = listener({ routes: answering("ok"), filters: [filter.entry("f"), router()] });
  const proxy = await startTestProxy(staticBootstrap([only]), { filters: [filter.definition] });
  await proxy.close();
  expect(proxy.logs).toContain("error: filter test.filters.a failed in dispose: stuck");
});
