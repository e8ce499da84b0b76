import { once } from "node:events";
import { connect } from "node:net";
import { expect, test } from "vitest";
import {
  cluster,
  discovered,
  HEADER_MUTATION,
  listener,
  resource,
  route,
  router,
  routeTable,
  startBackend,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";

const UUID = /^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/;

async function start(manager, { respond, routes = [route("backend")], ...options } = {}) {
  const backend = await startBackend(respond);
  const web = listener({ routes: routeTable("routes", routes), manager });
  const proxy = await startTestProxy(staticBootstrap([web], [cluster("backend", [backend.port])]), options);
  return { ...proxy, seen: backend.requests };
}

test("gives each request its own id and the scheme it came by", async () => {
  const { send, seen } = await start({});
  for (let count = 0; count < 130; count++) await send();
  const ids = seen.map(({ headers }) => headers["x-request-id"]);
  expect(ids.filter((id) => !UUID.test(id))).toEqual([]);
  expect(new Set(ids).size).toBe(130);
  expect(seen[0].headers["x-forwarded-proto"]).toBe("http");
});

test("believes nothing that an outside client says of itself", async () => {
  const { send, seen } = await start({ use_remote_address: true, skip_xff_append: true });
  await send({
    headers: {
      "x-envoy-internal": "true",
      "x-envoy-ip-tags": "a",
      "x-forwarded-proto": "https",
      "x-request-id": "mine",
    },
  });
  const { headers } = seen[0];
  expect(headers).toMatchObject({
    "x-forwarded-proto": "http",
    "x-envoy-external-address": "127.0.0.1",
    "x-request-id": expect.stringMatching(UUID),
  });
  expect(headers).not.toHaveProperty("x-envoy-internal");
  expect(headers).not.toHaveProperty("x-envoy-ip-tags");
});

test.each([
  ["10.127.0.1", "true"],
  ["10.128.0.1", undefined],
  ["fd00::1", "true"],
  ["fe00::1", undefined],
  ["::ffff:10.0.0.1", undefined],
  ["10.0.0.1,10.0.0.2", undefined],
])("for a request forwarded for %s, x-envoy-internal is %s", async (hops, internal) => {
  const cidr_ranges = [
    { address_prefix: "10.0.0.0", prefix_len: 9 },
    { address_prefix: "fc00::", prefix_len: 7 },
  ];
  const { send, seen } = await start({ internal_address_config: { cidr_ranges } });
  await send({ headers: { "x-forwarded-for": hops } });
  expect(seen[0].headers["x-envoy-internal"]).toBe(internal);
});

test("routes on the normalized path", async () => {
  const routes = [{ match: { prefix: "/admin" }, direct_response: { status: 403 } }, route("backend")];
  const manager = {
    normalize_path: true,
    merge_slashes: true,
    path_with_escaped_slashes_action: "UNESCAPE_AND_FORWARD",
  };
  const { send, seen } = await start(manager, { routes });
  for (const path of ["/a/../admin", "//admin", "/a/%2e%2e%2fadmin", "/a/..;/admin", "/%61dmin"]) {
    expect((await send({ path })).status, path).toBe(403);
  }
  await send({ path: "/a/./b//c?d=/../" });
  expect(seen.map(({ path }) => path)).toEqual(["/a/b/c?d=/../"]);
});

test.each([
  [{ stream_idle_timeout: "0.05s" }, "stream timeout"],
  [{ common_http_protocol_options: { max_stream_duration: "0.05s" } }, "downstream duration timeout"],
])("%j ends a request that the upstream never answers", async (manager, body) => {
  const { send } = await start(manager, { respond: () => {} });
  expect(await send()).toMatchObject({ status: 504, body });
});

test("request_timeout ends a request that the client never finishes", async () => {
  const { port } = await start({ request_timeout: "0.05s" });
  const socket = connect(port(), "127.0.0.1");
  socket.write("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\nabc");
  expect(String(await once(socket, "data"))).toMatch(/^HTTP\/1.1 408 /);
  socket.destroy();
});

test("grpc-timeout limits only the requests that carry it", async () => {
  const routes = [route("backend", { max_stream_duration: { grpc_timeout_header_max: "0s" } })];
  const { send } = await start({}, { routes, respond: ({ path }, response) => path === "/" && response.end() });
  expect((await send()).status).toBe(200);
  const headers = { "content-type": "application/grpc", "grpc-timeout": "20m" };
  expect((await send({ path: "/silent", headers })).headers["grpc-status"]).toBe("4");
});

test("local_reply_config maps and formats a local reply", async () => {
  const local_reply_config = {
    mappers: [
      { filter: { response_flag_filter: { flags: ["NR"] } }, status_code: 410, body: { inline_string: "gone" } },
    ],
    body_format: { json_format: { status: "%RESPONSE_CODE%", text: "%LOCAL_REPLY_BODY%" } },
  };
  const { send } = await start({ local_reply_config }, { routes: [] });
  expect(await send()).toMatchObject({
    status: 410,
    headers: { "content-type": "application/json" },
    body: '{"status":410,"text":"gone"}\n',
  });
});

test("an upgrade runs its own chain, which follows ECDS and overrides", async () => {
  const marking = (type, value) =>
    typed(type, { mutations: { response_mutations: [{ append: { header: { key: "x-mark", value } } }] } });
  const answer = (prefix, fields) => ({ match: { prefix }, direct_response: { status: 200 }, ...fields });
  const routes = routeTable("routes", [
    answer("/more", { typed_per_filter_config: { mark: marking(`${HEADER_MUTATION}PerRoute`, "route") } }),
    answer("/"),
  ]);
  const upgrade_configs = [{ upgrade_type: "websocket", filters: [discovered("mark", [HEADER_MUTATION]), router()] }];
  const version = (value) => [
    resource.listener(listener({ routes, manager: { upgrade_configs } })),
    resource.filter("mark", marking(HEADER_MUTATION, value)),
  ];
  const { send, server } = await startDynamicProxy(version("one"));
  const upgrade = (type, path = "/") => send({ path, headers: { connection: "upgrade", upgrade: type } });
  expect((await send()).headers).not.toHaveProperty("x-mark");
  expect((await upgrade("other")).status).toBe(403);
  expect((await upgrade("websocket", "/more")).headers["x-mark"]).toBe("one, route");
  server.set(version("two"));
  await until(async () => (await upgrade("websocket")).headers["x-mark"] === "two");
});

test("a throw inside the engine fails that request alone", async () => {
  let broken = false;
  const random = () => {
    if (broken) throw new Error("no entropy");
    return 0.5;
  };
  const clusters = [
    { name: "backend", weight: 1 },
    { name: "backend", weight: 1 },
  ];
  const { send, logs } = await start(
    {},
    { random, routes: [{ match: { prefix: "/" }, route: { weighted_clusters: { clusters } } }] },
  );
  broken = true;
  expect((await send()).status).toBe(500);
  expect(logs).toContain("error: a request failed unexpectedly: no entropy");
  broken = false;
  expect((await send()).status).toBe(200);
});

test("a throw while an upstream's response is handled fails that request alone", async () => {
  let broken = false;
  const random = () => {
    if (broken) throw new Error("no entropy");
    return 0.5;
  };
  const retry_policy = { retry_on: "retriable-status-codes", retriable_status_codes: [200] };
  const routes = [{ match: { prefix: "/" }, route: { cluster: "backend", retry_policy } }];
  const { send, logs } = await start({}, { random, routes });
  broken = true;
  expect((await send()).status).toBe(500);
  expect(logs).toContain("error: a request failed unexpectedly: no entropy");
  broken = false;
  expect((await send()).status).toBe(200);
});
