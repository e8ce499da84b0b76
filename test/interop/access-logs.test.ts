import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { startProxy } from "../../src/proxy/start-proxy.ts";
import { fileLog, logFile } from "../support/access-logs.ts";
import { cluster, listener, loopback, route, routeTable, staticBootstrap } from "../support/config.ts";
import { closedPort, send, startBackend } from "../support/http.ts";
import { connectTcp, tcpChain } from "../support/tcp.ts";
import { startEnvoy } from "./support/envoy.ts";

/** Those of Istio's and Envoy Gateway's default formats, and a few more. */
const OPERATORS = `START_TIME REQ(:METHOD) REQ(X-ENVOY-ORIGINAL-PATH?:PATH) PROTOCOL RESPONSE_CODE RESPONSE_FLAGS
  RESPONSE_CODE_DETAILS CONNECTION_TERMINATION_DETAILS UPSTREAM_TRANSPORT_FAILURE_REASON BYTES_RECEIVED BYTES_SENT DURATION
  RESP(X-ENVOY-UPSTREAM-SERVICE-TIME) REQ(X-FORWARDED-FOR) REQ(USER-AGENT) REQ(X-REQUEST-ID) REQ(:AUTHORITY) UPSTREAM_HOST
  UPSTREAM_CLUSTER UPSTREAM_CLUSTER_RAW UPSTREAM_LOCAL_ADDRESS DOWNSTREAM_LOCAL_ADDRESS DOWNSTREAM_REMOTE_ADDRESS
  REQUESTED_SERVER_NAME ROUTE_NAME REQUEST_DURATION REQUEST_TX_DURATION RESPONSE_DURATION RESPONSE_TX_DURATION
  UPSTREAM_HOST_NAME UPSTREAM_REQUEST_ATTEMPT_COUNT ACCESS_LOG_TYPE GRPC_STATUS GRPC_STATUS_NUMBER`.split(/\s+/);
const VARYING = /TIME|DURATION|_ADDRESS/;

const REQUESTS = [
  { path: "/app?q=1", body: "hello" },
  { path: "/app/grpc", headers: { "content-type": "application/grpc" } },
  { path: "/dead" },
  { path: "/direct" },
  { path: "/nowhere" },
];
const TCP_CLUSTERS = ["app", "dead"];

/** Drives one proxy, and gives its lines with the digits of times and of chosen ports taken out. */
async function linesFrom(start, clusters) {
  const [text, json] = [logFile(), logFile()];
  const access_log = [
    fileLog(text.path),
    fileLog(json.path, Object.fromEntries(OPERATORS.map((name) => [name, `%${name}%`]))),
  ];
  const routes = routeTable("r", [
    route("app", { prefix_rewrite: "/v2" }, { name: "main", match: { prefix: "/app" } }),
    route("dead", { retry_policy: { retry_on: "5xx" } }, { match: { prefix: "/dead" } }),
    { match: { prefix: "/direct" }, direct_response: { status: 418, body: { inline_string: "tea" } } },
  ]);
  const tcp = TCP_CLUSTERS.map((name) => ({
    name,
    address: loopback(0),
    filter_chains: [tcpChain({ cluster: name, access_log })],
  }));
  const proxy = await start(
    staticBootstrap([listener({ routes, manager: { access_log } }), ...tcp], clusters),
    text.folder,
  );
  for (const { headers, ...request } of REQUESTS) {
    await send(proxy.portOf("web"), {
      ...request,
      headers: { host: "shop", "x-request-id": "id", "user-agent": "é", ...headers },
    });
  }
  for (const name of TCP_CLUSTERS) {
    const socket = await connectTcp({ host: "127.0.0.1", port: proxy.portOf(name) });
    if (name === "app") socket.write("GET / HTTP/1.0\r\n\r\n");
    await once(socket.resume(), "end");
    await once(socket.end(), "close");
  }
  await send(proxy.portOf("web"), { path: "/direct", headers: { host: "last", "x-request-id": "id" } });
  await proxy.stop();
  const count = REQUESTS.length + TCP_CLUSTERS.length + 1;
  const mask = ([name, value]) => [name, VARYING.test(name) ? JSON.stringify(value).replace(/\d+/g, "0") : value];
  return {
    text: (await text.lines(count))
      .map((line) =>
        line
          .replace(/^\[.{24}\]/, "")
          .replace(/ \d+ - "/, ' 0 - "')
          .replace(/ \d+ \d+ "/, ' 0 0 "'),
      )
      .sort(),
    json: (await json.json(count))
      .map((line) => Object.fromEntries(Object.entries(line).map(mask)))
      .sort((a, b) =>
        `${a.ACCESS_LOG_TYPE}${a.UPSTREAM_CLUSTER}`.localeCompare(`${b.ACCESS_LOG_TYPE}${b.UPSTREAM_CLUSTER}`),
      ),
  };
}

async function envoy(bootstrap, folder) {
  const { portOf, close } = await startEnvoy(bootstrap, folder);
  onTestFinished(close);
  const admin = readFileSync(join(folder, "admin-address"), "utf8");
  return { portOf, stop: () => fetch(`http://${admin}/quitquitquit`, { method: "POST" }) };
}

async function nuncio(bootstrap) {
  const proxy = await startProxy({ bootstrap, logLevel: "error" });
  onTestFinished(() => proxy.close());
  await proxy.ready;
  return { portOf: (name) => proxy.addressOf(name).port, stop: proxy.close };
}

it("writes the lines that Envoy writes", { timeout: 120_000 }, async () => {
  const backend = await startBackend((_seen, response) => response.setHeader("grpc-status", "5").end("ok"));
  const clusters = [cluster("app", [backend.port]), cluster("dead", [await closedPort()])];
  expect(await linesFrom(nuncio, clusters)).toEqual(await linesFrom(envoy, clusters));
});
