import { once } from "node:events";
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { fileLog, linesOf, logFile } from "../support/access-logs.ts";
import {
  closedPort,
  cluster,
  filter,
  listener,
  loopback,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  until,
} from "../support/proxy.ts";
import { connectTcp, converse, tcpChain } from "../support/tcp.ts";

const start = (listeners, clusters) => startTestProxy(staticBootstrap(listeners, clusters), { fileFlushIntervalMs: 1 });

async function proxyWith(access_log, { respond, action, ...fields } = {}) {
  const backend = await startBackend(respond);
  const web = listener({ routes: routeTable("r", [route("app", action)]), manager: { access_log }, ...fields });
  return { ...(await start([web], [cluster("app", [backend.port])])), host: `127.0.0.1:${backend.port}` };
}

it("writes Envoy's default format", async () => {
  const file = logFile();
  const proxy = await proxyWith([fileLog(file.path)]);
  await proxy.send({
    path: "/a?b",
    body: "12345",
    headers: { host: "shop", "user-agent": "ua", "x-request-id": "id" },
  });
  const [line] = await file.lines(1);
  expect(line.replace(/^\[\d{4}-[\d-]+T[\d:]+\.\d{3}Z\]/, "TIME").replace(/ \d+ \d+ "-"/, ' MS MS "-"')).toBe(
    `TIME "POST /a?b HTTP/1.1" 200 - 5 2 MS MS "-" "ua" "id" "shop" "${proxy.host}"`,
  );
});

it("keeps types in JSON, and knows durations, gRPC statuses and the upstream connection", async () => {
  const file = logFile();
  const names = [
    "DURATION",
    "REQUEST_DURATION",
    "REQUEST_TX_DURATION",
    "RESPONSE_DURATION",
    "RESPONSE_TX_DURATION",
    "UPSTREAM_LOCAL_PORT",
    "GRPC_STATUS",
    "GRPC_STATUS_NUMBER",
    "REQ_WITHOUT_QUERY(:PATH)",
    "REQ(none)",
  ];
  let peerPort;
  const respond = (_seen, response) => {
    peerPort = response.socket.remotePort;
    response.setHeader("grpc-status", "5").end();
  };
  const proxy = await proxyWith([fileLog(file.path, Object.fromEntries(names.map((name) => [name, `%${name}%`])))], {
    respond,
  });
  await proxy.send({ path: "/a?secret", headers: { "content-type": "application/grpc" } });
  const [line] = await file.json(1);
  expect(line).toMatchObject({
    UPSTREAM_LOCAL_PORT: peerPort,
    GRPC_STATUS: "NotFound",
    GRPC_STATUS_NUMBER: 5,
    "REQ_WITHOUT_QUERY(:PATH)": "/a",
    "REQ(none)": null,
    RESPONSE_TX_DURATION: expect.any(Number),
  });
  const inOrder = [line.REQUEST_DURATION, line.REQUEST_TX_DURATION, line.RESPONSE_DURATION, line.DURATION];
  expect(inOrder.filter(Number.isInteger).toSorted((a, b) => a - b)).toEqual(inOrder);
});

it("lists every attempt, and gives each a line in the upstream log", async () => {
  const [text, json, upstream] = [logFile(), logFile(), logFile()];
  const answers = [
    (response) => response.writeHead(503).end(),
    (response) => response.destroy(),
    () => {},
    (response) => response.end("ok"),
  ];
  const upstream_log = [
    fileLog(
      upstream.path,
      "%UPSTREAM_REQUEST_ATTEMPT_COUNT% %RESPONSE_CODE% %RESPONSE_FLAGS% %BYTES_SENT% %BYTES_RECEIVED%",
    ),
  ];
  const { send, host } = await proxyWith(
    [fileLog(text.path, "%UPSTREAM_ATTEMPTS%"), fileLog(json.path, { all: "%UPSTREAM_ATTEMPTS%" })],
    {
      respond: (_seen, response) => answers.shift()(response),
      action: { retry_policy: { retry_on: "5xx", num_retries: 3, per_try_timeout: "1s" } },
      filters: [router({ upstream_log })],
    },
  );
  await send({ body: "abc" });
  const outcomes = ["503", "connection_termination", "timeout", "200"];
  expect((await text.lines(1))[0].replace(/\d+ms/g, "")).toBe(
    outcomes.map((outcome) => `app/${host}/${outcome}/`).join(),
  );
  const each = { cluster: "app", host, start_ms: expect.any(Number), duration_ms: expect.any(Number) };
  expect((await json.json(1))[0].all).toEqual([
    { ...each, status: 503 },
    { ...each, failure: "connection termination" },
    { ...each, failure: "timeout" },
    { ...each, status: 200 },
  ]);
  expect(await upstream.lines(4)).toEqual(["1 503 - 3 0", "2 0 UC 3 0", "3 0 UT 3 0", "4 200 - 3 2"]);
});

it("logs a request whose client leaves, and one that the codec refuses", async () => {
  const file = logFile();
  let arrived = false;
  const respond = () => {
    arrived = true;
  };
  const proxy = await proxyWith([fileLog(file.path, "%RESPONSE_CODE% %RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS%")], {
    respond,
  });
  const socket = await connectTcp(proxy.addressOf("web"));
  socket.write("GET / HTTP/1.1\r\nhost: a\r\n\r\n");
  await until(() => arrived);
  socket.resetAndDestroy();
  expect(await file.lines(1)).toEqual(["0 DC downstream_remote_disconnect"]);
  await converse(proxy.addressOf("web"), "GET / HTTP/1.1\r\n\r\n");
  expect((await file.lines(2))[1]).toMatch(/^400 /);
});

it("lets no byte of a request forge a line, in text or JSON", async () => {
  const [text, json] = [logFile(), logFile()];
  const proxy = await proxyWith([
    fileLog(text.path, "<%QUERY_PARAM(q)%>"),
    fileLog(json.path, { q: "%QUERY_PARAM(q)%", in: "<%QUERY_PARAM(q)%>" }),
  ]);
  const everyByte = Array.from({ length: 256 }, (_, byte) => `%${byte.toString(16).padStart(2, "0")}`).join("");
  const forgery = 'é\r\n"},{"q":"\u0085\u2028\u2029\u001b\\';
  for (const value of [encodeURIComponent(forgery), everyByte, "%e2%80"]) await proxy.send({ path: `/?q=${value}` });
  await proxy.close();
  for (const { path } of [text, json]) {
    expect(readFileSync(path, "utf8").match(/[^ -~\u00a0-\uffff]|[\u2028\u2029]/g)).toEqual(["\n", "\n", "\n"]);
  }
  expect(linesOf(text.path)[0]).toBe(String.raw`<é\x0d\x0a"},{"q":"\xc2\x85\xe2\x80\xa8\xe2\x80\xa9\x1b\>`);
  expect((await json.json(3))[0]).toEqual({ q: forgery, in: `<${forgery}>` });
  expect(() => new TextDecoder("utf-8", { fatal: true }).decode(readFileSync(json.path))).not.toThrow();
});

it("applies each logger's filter", async () => {
  const file = logFile();
  const only = (name, test) => fileLog(file.path, `${name} %REQ(:PATH)%`, { filter: test });
  const health = filter("health", "envoy.extensions.filters.http.health_check.v3.HealthCheck", {
    pass_through_mode: false,
    headers: [{ name: ":path", string_match: { exact: "/health" } }],
  });
  const proxy = await proxyWith(
    [
      only("errors", {
        status_code_filter: { comparison: { op: "GE", value: { default_value: 500, runtime_key: "k" } } },
      }),
      only("real", { not_health_check_filter: {} }),
      only("never", { log_type_filter: { types: ["DownstreamEnd"], exclude: true } }),
    ],
    {
      respond: (_seen, response, { url }) => response.writeHead(Number(url.slice(1))).end(),
      filters: [health, router()],
    },
  );
  for (const path of ["/health", "/200", "/500"]) await proxy.send({ path });
  expect(await file.lines(3)).toEqual(["real /200", "errors /500", "real /500"]);
});

it("takes a logger, filter or operator that it lacks as inert", async () => {
  const file = logFile();
  const proxy = await proxyWith([
    filter("grpc", "envoy.extensions.access_loggers.grpc.v3.HttpGrpcAccessLogConfig", {}),
    fileLog(file.path, "filtered", {
      filter: {
        extension_filter: filter("cel", "envoy.extensions.access_loggers.filters.cel.v3.ExpressionFilter", {
          expression: "true",
        }),
      },
    }),
    fileLog(file.path, "%CEL(request.method)% %RESPONSE_CODE%"),
  ]);
  await proxy.send();
  expect(await file.lines(1)).toEqual(["- 200"]);
  const { body } = await proxy.admin("/inert");
  for (const name of ["HttpGrpcAccessLogConfig", "extension_filter", "%CEL%"]) expect(body).toContain(name);
});

it("has no protocol in a listener's line for an HTTP connection", async () => {
  const file = logFile();
  const backend = await startBackend();
  const web = {
    ...listener({ routes: routeTable("r", [route("app")]) }),
    access_log: [fileLog(file.path, "%PROTOCOL%")],
  };
  const proxy = await start([web], [cluster("app", [backend.port])]);
  expect((await proxy.send({ headers: { connection: "close" } })).status).toBe(200);
  expect(await file.lines(1)).toEqual(["-"]);
});

it("logs the connections of a TCP proxy and of a listener", async () => {
  const file = logFile();
  const backend = await startBackend();
  const log = (name) => [
    fileLog(
      file.path,
      `${name} %PROTOCOL% %REQ(:METHOD)% %RESPONSE_FLAGS% %BYTES_RECEIVED% %BYTES_SENT% %UPSTREAM_HOSTS_ATTEMPTED%`,
    ),
  ];
  const tcp = (name, config, chain, fields) => ({
    name,
    address: loopback(0),
    filter_chains: [tcpChain({ cluster: name, access_log: log(name), ...config }, chain)],
    ...fields,
  });
  const dead = await closedPort();
  const proxy = await start(
    [
      tcp("up", {}, {}, { access_log: log("listener") }),
      tcp("down", { max_connect_attempts: 2 }),
      tcp("none", { cluster: "up" }, { filter_chain_match: { destination_port: 1 } }, { access_log: log("unmatched") }),
    ],
    [cluster("up", [backend.port]), cluster("down", [dead])],
  );
  const request = "GET / HTTP/1.0\r\n\r\n";
  const reply = await converse(proxy.addressOf("up"), request);
  await file.lines(2);
  for (const name of ["down", "none"]) await once((await connectTcp(proxy.addressOf(name))).resume(), "end");
  expect(await file.lines(4)).toEqual([
    `listener - - - ${request.length} ${reply.length} 127.0.0.1:${backend.port}`,
    `up - - - ${request.length} ${reply.length} 127.0.0.1:${backend.port}`,
    `down - - UF,URX 0 0 127.0.0.1:${dead},127.0.0.1:${dead}`,
    "unmatched - - NR 0 0 -",
  ]);
});
