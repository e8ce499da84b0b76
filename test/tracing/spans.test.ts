import { expect, test } from "vitest";
import { filter, route, router, startTestProxy, typed, until } from "../support/proxy.ts";
import { AT_ONCE, CALLER_ID, failsOnce, RETRY, requestId, TRACE_ID, tracedStage, traceparent } from "./rig.ts";

async function start(options) {
  const stage = await tracedStage(options);
  const proxy = await startTestProxy(stage.bootstrap);
  /** The headers that the backend gets. */
  const forwarded = async (headers, path = "/") => {
    await proxy.send({ path, headers });
    return stage.backend.requests.at(-1).headers;
  };
  /** Every span, since closing sends what is waiting. */
  const allSpans = async () => {
    await proxy.close();
    return stage.collector.spans;
  };
  return { ...stage, proxy, forwarded, allSpans };
}

test("a request has a server span, and each attempt a client span whose id its upstream gets", async () => {
  const { proxy, backend, allSpans } = await start({ routes: [route("app", RETRY)], respond: failsOnce() });
  const before = Date.now();
  await proxy.send({
    path: "/cart?a=1",
    body: "four",
    headers: { host: "shop", traceparent: traceparent(), tracestate: "a=b" },
  });
  const [first, second, server, ...rest] = await allSpans();
  expect(rest).toEqual([]);
  expect(server).toMatchObject({
    trace: TRACE_ID,
    parent: CALLER_ID,
    state: "a=b",
    name: "ingress",
    kind: "server",
    failed: false,
    resource: { "service.name": "shop" },
    attributes: { "http.url": "http://shop/cart?a=1", "http.status_code": "200", request_size: "4", node_id: "edge-1" },
  });
  const child = { trace: TRACE_ID, parent: server.id, name: "router app egress", kind: "client" };
  expect(first).toMatchObject({ ...child, failed: true, attributes: { "http.status_code": "503" } });
  expect(second).toMatchObject({ ...child, failed: false, attributes: { "retry.count": "1" } });
  expect(new Set([first.id, second.id, server.id]).size).toBe(3);
  expect(backend.requests.map(({ headers }) => [headers.traceparent, headers.tracestate])).toEqual(
    [first, second].map(({ id }) => [`00-${TRACE_ID}-${id}-01`, "a=b"]),
  );
  const times = [before - 1, server.start, first.start, first.end, second.start, second.end];
  expect(times).toEqual(times.toSorted((a, b) => a - b));
  expect(server.end).toBeGreaterThan(second.start);
});

test("hedged attempts have a span each, and the one that loses says why", async () => {
  let calls = 0;
  const { proxy, backend, allSpans } = await start({
    routes: [
      route("app", {
        hedge_policy: { hedge_on_per_try_timeout: true },
        retry_policy: { ...RETRY.retry_policy, per_try_timeout: "0.2s" },
      }),
    ],
    respond: (_seen, response) => calls++ > 0 && response.end(),
  });
  await proxy.send();
  const attempts = (await allSpans()).filter(({ kind }) => kind === "client");
  expect(attempts.map(({ id }) => id)).toEqual(
    backend.requests.map(({ headers }) => headers.traceparent.split("-")[2]),
  );
  expect(attempts.map(({ attributes }) => attributes["error.reason"])).toEqual(["timeout", undefined]);
});

test("a refused connection and a request with no route have spans", async () => {
  const { proxy, backend, allSpans } = await start({ routes: [route("app", {}, { match: { path: "/" } })] });
  backend.close();
  await proxy.send();
  await proxy.send({ path: "/none" });
  expect(await allSpans()).toMatchObject([
    {
      kind: "client",
      failed: true,
      attributes: { "error.reason": expect.stringContaining("connection"), response_flags: "UF" },
    },
    { kind: "server", failed: true, attributes: { response_flags: "UF" } },
    { kind: "server", failed: false, attributes: { response_flags: "NR", "http.status_code": "404" } },
  ]);
});

test("the caller's decision outranks sampling, and a malformed traceparent passes on untraced", async () => {
  const { forwarded, allSpans } = await start({ tracing: { random_sampling: { value: 0 } } });
  expect((await forwarded({ traceparent: traceparent("00") })).traceparent).toMatch(
    new RegExp(`^00-${TRACE_ID}-.{16}-00$`),
  );
  expect((await forwarded({})).traceparent).toMatch(/^00-[\da-f]{32}-[\da-f]{16}-00$/);
  for (const bad of [
    "x",
    `00-${"0".repeat(32)}-${CALLER_ID}-01`,
    `ff${traceparent().slice(2)}`,
    `${traceparent()}-x`,
  ]) {
    expect((await forwarded({ traceparent: bad })).traceparent).toBe(bad);
  }
  await forwarded({ traceparent: traceparent() });
  expect((await allSpans()).map(({ trace }) => trace)).toEqual([TRACE_ID, TRACE_ID]);
});

test.each([
  ["under random_sampling", { tracing: { random_sampling: { value: 10 } } }, {}, 999, "9"],
  ["over random_sampling", { tracing: { random_sampling: { value: 10 } } }, {}, 1000, "4"],
  ["forced", { tracing: { random_sampling: {} } }, { "x-envoy-force-trace": "1" }, 0, "a"],
  ["asked for by the client", { tracing: { random_sampling: {} } }, { "x-client-trace-id": "1" }, 0, "b"],
  [
    "over client_sampling",
    { tracing: { random_sampling: {}, client_sampling: {} } },
    { "x-client-trace-id": "1" },
    0,
    "4",
  ],
  ["over overall_sampling", { tracing: { overall_sampling: { value: 10 } } }, { "x-client-trace-id": "1" }, 1000, "4"],
  ["sampled by an earlier proxy", { tracing: { random_sampling: {} } }, { "x-request-id": requestId(0, "9") }, 0, "9"],
  ["turned off by its route", { routes: [route("app", {}, { tracing: { random_sampling: {} } })] }, {}, 0, "4"],
  [
    "turned on by its route",
    { tracing: { random_sampling: {} }, routes: [route("app", {}, { tracing: {} })] },
    {},
    0,
    "9",
  ],
  ["turned off at run time", { runtime: { ...AT_ONCE, "tracing.global_enabled": 0 } }, {}, 0, "4"],
])("a request that is %s", async (_name, options, headers, draw, reason) => {
  const manager = {
    use_remote_address: true,
    internal_address_config: { cidr_ranges: [{ address_prefix: "127.0.0.0", prefix_len: 8 }] },
  };
  const { forwarded, allSpans } = await start({ ...options, manager });
  expect((await forwarded({ "x-request-id": requestId(draw), ...headers }))["x-request-id"]).toBe(
    requestId(draw, reason),
  );
  expect(await allSpans()).toHaveLength(reason === "4" ? 0 : 2);
});

test("sampling can do without the request id", async () => {
  const typed_config = typed("envoy.extensions.request_id.uuid.v3.UuidRequestIdConfig", {
    use_request_id_for_trace_sampling: false,
  });
  const { forwarded, allSpans } = await start({ manager: { request_id_extension: { typed_config } } });
  expect((await forwarded({ "x-request-id": "mine" }))["x-request-id"]).toBe("mine");
  expect(await allSpans()).toHaveLength(2);
});

test("custom tags, with the route's over the connection manager's", async () => {
  const owner = { kind: { route: {} }, metadata_key: { key: "team", path: [{ key: "owner" }] } };
  const custom_tags = [
    { tag: "level", literal: { value: "manager" } },
    { tag: "__proto__", request_header: { name: "X-User" } },
    { tag: "absent", request_header: { name: "x-absent" } },
    { tag: "default", environment: { name: "NUNCIO_UNSET", default_value: "none" } },
    { tag: "owner", metadata: owner },
    { tag: "format", value: "%REQ(:method)% %RESPONSE_CODE%" },
  ];
  const fields = {
    metadata: { filter_metadata: { team: { owner: "zoë" } } },
    tracing: { custom_tags: [{ tag: "level", literal: { value: "route" } }] },
  };
  const { forwarded, allSpans } = await start({
    tracing: { custom_tags, max_path_tag_length: 3 },
    routes: [route("app", {}, fields)],
  });
  await forwarded({ host: "shop", "x-user": "a\xff" }, "/long");
  const { attributes } = (await allSpans()).at(-1);
  expect(attributes).toMatchObject({
    level: "route",
    default: "none",
    owner: "zoë",
    format: "GET 200",
    "http.url": "http://shop/lo",
  });
  expect(Object.entries(attributes)).toContainEqual(["__proto__", "a\ufffd"]);
  expect(attributes).not.toHaveProperty("absent");
});

test("decorators and operations name spans", async () => {
  const routes = [
    route(
      "app",
      {},
      {
        match: { path: "/format" },
        tracing: { operation: "%REQ(:path)%", upstream_operation: "to %UPSTREAM_CLUSTER%" },
      },
    ),
    route("app", {}, { decorator: { operation: "checkout" } }),
  ];
  const { proxy, forwarded, allSpans } = await start({ routes });
  expect((await proxy.send()).headers["x-envoy-decorator-operation"]).toBe("checkout");
  expect(await forwarded({ "x-envoy-decorator-operation": "theirs" })).not.toHaveProperty(
    "x-envoy-decorator-operation",
  );
  await forwarded({}, "/format");
  expect((await allSpans()).map(({ name }) => name)).toEqual([
    "router app egress",
    "checkout",
    "router app egress",
    "theirs",
    "to app",
    "/format",
  ]);
});

test("without attempt spans, the upstream gets the id of the request's span", async () => {
  const { forwarded, allSpans } = await start({
    tracing: { spawn_upstream_span: false },
    web: { traffic_direction: "OUTBOUND" },
  });
  const { traceparent: sent } = await forwarded({ host: "shop" });
  expect(await allSpans()).toMatchObject([{ name: "egress shop", kind: "client", id: sent.split("-")[2] }]);
});

test("no_context_propagation leaves the headers alone", async () => {
  const { forwarded, allSpans } = await start({ tracing: { no_context_propagation: true } });
  expect(await forwarded({})).not.toHaveProperty("traceparent");
  expect(await allSpans()).toHaveLength(2);
});

test("a health check has no span", async () => {
  const health = filter("health", "envoy.extensions.filters.http.health_check.v3.HealthCheck", {
    pass_through_mode: false,
    headers: [{ name: ":path", string_match: { exact: "/health" } }],
  });
  const { proxy, allSpans } = await start({ web: { filters: [health, router()] } });
  expect((await proxy.send({ path: "/health" })).status).toBe(200);
  expect(await allSpans()).toEqual([]);
});

test("a client that leaves ends both spans", async () => {
  const { proxy, backend, collector } = await start({ respond: () => {} });
  const leaving = new AbortController();
  const sent = proxy.send({ signal: leaving.signal }).catch(() => {});
  await until(() => backend.requests.length > 0);
  leaving.abort();
  await sent;
  expect(await collector.atLeast(2)).toMatchObject([
    { attributes: { canceled: "true" } },
    { attributes: { response_flags: "DC", "http.status_code": "0" } },
  ]);
});
