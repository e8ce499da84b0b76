import { describe, expect, it } from "vitest";
import { faultFilter } from "../../src/filters/fault/fault.ts";
import {
  cluster,
  FAULT,
  filter,
  HEADER_MUTATION,
  listener,
  ROUTER,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
  upstreamCodec,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";

const WRAPPER = "envoy.config.route.v3.FilterConfig";
const abort = (status) => ({ abort: { http_status: status, percentage: { numerator: 100 } } });
const unknown = (fields) => filter("mystery", "acme.Mystery", { x: 1 }, fields);

async function start(filters, { overrides, ...options } = {}) {
  const backend = await startBackend();
  const routes = routeTable("r", [route("app", {}, { typed_per_filter_config: overrides })]);
  const proxy = await startTestProxy(
    staticBootstrap([listener({ routes, filters })], [cluster("app", [backend.port])]),
    options,
  );
  return { ...proxy, backend };
}

describe("registration", () => {
  it("refuses a type that is registered twice", async () => {
    const twin = { ...faultFilter, name: "acme.fault" };
    await expect(start([router()], { filters: [twin] })).rejects.toThrow(
      `type ${FAULT} is registered twice: by envoy.filters.http.fault and by acme.fault`,
    );
  });

  it("hands the filter a frozen config", async () => {
    let seen;
    const probe = testFilter((context) => {
      seen = context.config;
      return {};
    });
    const definition = {
      ...probe.definition,
      config: { type: probe.type, parse: (proto) => ({ text: probe.definition.config.parse(proto) }) },
    };
    await (await start([probe.entry("p", "hello"), router()], { filters: [definition] })).send();
    expect(seen).toEqual({ text: "hello" });
    expect(Object.isFrozen(seen)).toBe(true);
  });

  it("keeps two runtimes' registries apart", async () => {
    const probe = testFilter(() => ({}));
    await start([probe.entry("p"), router()], { filters: [probe.definition] });
    await expect(start([probe.entry("p"), router()])).rejects.toThrow("no filter is registered");
  });
});

describe.each(["udpa.type.v1.TypedStruct", "xds.type.v3.TypedStruct"])("%s", (carrier) => {
  const struct = (value) => typed(carrier, { type_url: `example.com/any/prefix/${FAULT}`, value });

  it("carries a top-level config", async () => {
    const proxy = await start([{ name: "f", typed_config: struct(abort(418)) }, router()]);
    expect((await proxy.send()).status).toBe(418);
  });

  it("carries an override, bare or inside the wrapper", async () => {
    for (const override of [struct(abort(429)), typed(WRAPPER, { config: struct(abort(429)) })]) {
      const proxy = await start([filter("f", FAULT), router()], { overrides: { f: override } });
      expect((await proxy.send()).status).toBe(429);
    }
  });
});

describe("rejections name the field and the filter", () => {
  it.each([
    [
      [unknown(), router()],
      /http_filters\[0\]\.typed_config: no filter is registered for type "acme.Mystery" \(filter "mystery"\)/,
    ],
    [
      [filter("f", FAULT, abort(99), { is_optional: true }), router()],
      /typed_config\.abort\.http_status: .* \(filter "f"\)/,
    ],
    [[filter("f", FAULT)], /http_filters\[0\]: the chain must end in the router/],
    [[], /http_filters: the chain must end in the router/],
    [[router(), filter("f", FAULT)], /http_filters\[0\]: envoy.filters.http.router must be the last filter/],
    [[filter("f", FAULT), unknown({ is_optional: true })], /http_filters\[1\]: the chain must end in the router/],
    [[{ ...router(), disabled: true }], /disabled: the last filter cannot be disabled/],
    [[upstreamCodec()], /cannot run in a chain of request filters/],
    [
      [router({ upstream_http_filters: [filter("f", FAULT)] })],
      /upstream_http_filters\[0\]: the chain must end in the upstream codec/,
    ],
    [
      [filter("m", `${HEADER_MUTATION}PerRoute`), router()],
      /is the per-route config of envoy.filters.http.header_mutation/,
    ],
  ])("chain %#", async (filters, message) => {
    await expect(start(filters)).rejects.toThrow(message);
  });

  it.each([
    [typed("acme.Mystery"), /typed_per_filter_config\["f"\]: no filter is registered/],
    [typed(ROUTER), /takes no per-route config/],
    [typed(HEADER_MUTATION), /must be a .*HeaderMutationPerRoute/],
    [typed(WRAPPER), /needs either config or disabled/],
    [typed(WRAPPER, { is_optional: true, config: typed(FAULT, abort(99)) }), /\["f"\]\.config\.abort\.http_status/],
  ])("override %#", async (override, message) => {
    await expect(start([router()], { overrides: { f: override } })).rejects.toThrow(message);
  });
});

it("leaves out an optional filter and an optional override of unknown type, with a warning", async () => {
  const overrides = { mystery: typed(WRAPPER, { is_optional: true, config: typed("acme.Mystery") }) };
  const proxy = await start([unknown({ is_optional: true }), router()], { overrides });
  expect((await proxy.send()).status).toBe(200);
  expect(proxy.logs.join("\n")).toMatch(/optional filter "mystery" is left out/);
});

describe("with missing-router set to fail-requests", () => {
  const lenient = { missingRouter: "fail-requests" };

  it("fails every request of a chain with no router, after its filters", async () => {
    const proxy = await start(
      [filter("f", FAULT, { abort: { header_abort: {}, percentage: { numerator: 100 } } })],
      lenient,
    );
    expect((await proxy.send()).status).toBe(503);
    expect((await proxy.send({ headers: { "x-envoy-fault-abort-request": "418" } })).status).toBe(418);
    const grpc = await proxy.send({ body: "", headers: { "content-type": "application/grpc" } });
    expect([grpc.status, grpc.headers["grpc-status"]]).toEqual([200, "14"]);
    expect(proxy.backend.requests).toEqual([]);
  });

  it("validates the filters after the router, and does not run them", async () => {
    const proxy = await start([router(), filter("f", FAULT, abort(418))], lenient);
    expect((await proxy.send()).status).toBe(200);
    await expect(start([router(), filter("f", FAULT, abort(99))], lenient)).rejects.toThrow(/abort\.http_status/);
  });
});
