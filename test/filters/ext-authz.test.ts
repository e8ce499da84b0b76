import { once } from "node:events";
import { request } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { authorizationServer } from "../support/grpc-service.ts";
import {
  closedPort,
  cluster,
  filter,
  listener,
  protocolOptions,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";

const grpc = (cluster_name, timeout = "10s") => ({ grpc_service: { envoy_grpc: { cluster_name }, timeout } });
const http = (name) => ({ http_service: { server_uri: { uri: "http://auth", cluster: name, timeout: "10s" } } });

async function start(config, { answer, respond } = {}) {
  const checks = [];
  const server = authorizationServer(({ attributes }) => {
    checks.push(attributes);
    return answer;
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const [backend, web] = [await startBackend(), await startBackend(respond)];
  const http2 = protocolOptions({ explicit_http_config: { http2_protocol_options: {} } });
  const filters = [filter("authz", "envoy.extensions.filters.http.ext_authz.v3.ExtAuthz", config), router()];
  const routes = routeTable("r", [route("app"), route("app", {}, { match: { connect_matcher: {} } })]);
  const proxy = await startTestProxy(
    staticBootstrap(
      [listener({ routes, filters, manager: { upgrade_configs: [{ upgrade_type: "CONNECT" }] } })],
      [
        cluster("app", [backend.port]),
        cluster("web", [web.port]),
        cluster("auth", [server.address().port], http2),
        cluster("down", [await closedPort()], http2),
      ],
    ),
  );
  return { ...proxy, checks, seen: backend.requests };
}

test.each([
  ["an unreachable gRPC service", grpc("down")],
  ["an unreachable HTTP service", http("down")],
  ["a cluster that does not exist", http("nowhere")],
  ["a service that does not answer", grpc("auth", "0.02s")],
])("%s keeps a request out, unless failure_mode_allow is set", async (_name, service) => {
  const answer = { hang: true };
  const closed = await start(service, { answer });
  expect((await closed.send()).status).toBe(403);
  expect(closed.seen).toEqual([]);
  const open = await start({ ...service, failure_mode_allow: true }, { answer });
  expect((await open.send()).status).toBe(200);
});

test("failure_mode_allow does not cover a denial that is too long to read", async () => {
  const respond = (_seen, response) => response.writeHead(401).end(Buffer.alloc(5 * 2 ** 20));
  const { send, seen } = await start({ ...http("web"), failure_mode_allow: true }, { respond });
  expect((await send()).status).toBe(403);
  expect(seen).toEqual([]);
});

test("nor a request that cannot be put to the service", async () => {
  const { port } = await start({ ...http("web"), failure_mode_allow: true });
  const outgoing = request({
    host: "127.0.0.1",
    port: port(),
    agent: false,
    method: "CONNECT",
    path: "app.test:80",
  }).end();
  const [response, socket] = await once(outgoing, "connect");
  socket.destroy();
  expect(response.statusCode).toBe(403);
});

test.each([
  ["a line break", { key: "x", value: "a\r\nb: c" }, {}],
  ["a path with a space", { key: ":path", value: "/a b" }, {}],
  [
    "a header that the rules forbid",
    { key: "x", value: "1" },
    { decoder_header_mutation_rules: { disallow_all: true, disallow_is_error: true } },
  ],
])("an approval with %s fails the request", async (_name, header, config) => {
  const answer = { message: { ok_response: { headers: [{ header }] } } };
  const { send, seen } = await start({ ...grpc("auth"), failure_mode_allow: true, ...config }, { answer });
  expect((await send()).status).toBe(500);
  expect(seen).toEqual([]);
});

test("the start of a body is judged before the rest is sent, and all of it is forwarded", async () => {
  const with_request_body = { max_request_bytes: 4, allow_partial_message: true, pack_as_bytes: true };
  const { port, checks, seen } = await start({ ...grpc("auth"), with_request_body });
  const rest = "x".repeat(2 ** 21);
  const headers = { "content-length": 5 + rest.length };
  const outgoing = request({ host: "127.0.0.1", port: port(), agent: false, method: "POST", headers });
  outgoing.write("12345");
  await until(() => checks.length === 1);
  const [response] = await once(outgoing.end(rest), "response");
  expect(response.resume().statusCode).toBe(200);
  expect(checks[0].request.http).toMatchObject({
    raw_body: btoa("1234"),
    headers: { "x-envoy-auth-partial-body": "true" },
  });
  expect(seen[0].headers["content-length"]).toBe(String(5 + rest.length));
  expect(seen[0].body.equals(Buffer.from(`12345${rest}`))).toBe(true);
});

test("the service cannot change a body's framing", async () => {
  const ok_response = { headers: [{ header: { key: "content-length", value: "1" } }] };
  const { send, seen } = await start(grpc("auth"), { answer: { message: { ok_response } } });
  await send({ body: "whole" });
  expect(seen.map(({ body }) => String(body))).toEqual(["whole"]);
});

test.each([
  [{}, "needs one of grpc_service and http_service"],
  [{ ...grpc("auth"), shadow_mode: true }, "shadow_mode"],
  [{ ...grpc("auth"), typed_metadata_context_namespaces: ["a"] }, "typed_metadata_context_namespaces"],
])("refuses config %#", async (config, problem) => {
  await expect(start(config)).rejects.toThrow(problem);
});
