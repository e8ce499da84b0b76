import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { protocolOptions, route } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";

const head = (line, ...fields) => `${[line, ...fields].join("\r\n")}\r\n\r\n`;
const GET = head("GET / HTTP/1.1", "host: a");
const upgrade = (type, ...fields) =>
  head("GET / HTTP/1.1", "host: a", "connection: keep-alive, Upgrade", `upgrade: ${type}`, ...fields);
const tunnelTo = (host, ...fields) => head(`CONNECT ${host} HTTP/1.1`, `host: ${host}`, ...fields);
const status = (code, rest = {}) => ({ responses: [{ status: code }], ...rest });
const connectRoute = (cluster, host, config) =>
  route(
    cluster,
    { upgrade_configs: [{ upgrade_type: "CONNECT", ...config }] },
    { match: { connect_matcher: {}, headers: [{ name: ":authority", string_match: { prefix: host } }] } },
  );

/** Opens a tunnel, and has one message echoed. */
const echoAfter =
  (request) =>
  async ({ address }) => {
    const socket = connect(address).setEncoding("latin1");
    socket.write(request);
    const [answer] = await once(socket, "data");
    socket.write("ping");
    const [echo] = await once(socket, "data");
    socket.destroy();
    return { status: answer.split("\r\n")[0], echo };
  };

/** Answers with the number of the connection that carried the request. */
const counting = (cluster) => ({
  cluster,
  server() {
    const numbers = new Map();
    return createServer((request, response) => response.end(String(numbers.get(request.socket)))).on(
      "connection",
      (socket) => numbers.set(socket, numbers.size),
    );
  },
});
const limited = (limits) =>
  counting(
    protocolOptions({ explicit_http_config: { http_protocol_options: {} }, common_http_protocol_options: limits }),
  );
const PEER = {
  request_headers_to_add: [{ header: { key: "x-peer", value: "%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%" } }],
};
const bodies = (...texts) => ({ responses: texts.map((body) => ({ body })) });

export default [
  {
    name: "tunnels",
    upstreams: { backend: "http1", tcp: "tcp", down: "closed" },
    manager: {
      upgrade_configs: [{ upgrade_type: "websocket" }, { upgrade_type: "other" }],
      http_protocol_options: { ignore_http_11_upgrade: [{ prefix: "TLS/" }] },
    },
    routes: [
      connectRoute("backend", "forward"),
      connectRoute("tcp", "end", { connect_config: {} }),
      connectRoute("down", "down", { connect_config: {} }),
      route("backend"),
    ],
    requests: {
      "a WebSocket handshake": { raw: upgrade("websocket", "sec-websocket-key: a"), expect: status(101) },
      "a WebSocket echo": { run: echoAfter(upgrade("WebSocket")), expect: { result: { echo: "ping" } } },
      "another upgrade": { run: echoAfter(upgrade("other")), expect: { result: { echo: "ping" } } },
      "an upgrade that is not allowed": { raw: upgrade("third"), expect: status(403) },
      "an upgrade that is ignored": { raw: upgrade("TLS/1.2"), expect: status(200, { closed: false }) },
      "an ignored upgrade beside another": { raw: upgrade("TLS/1.2, other"), expect: status(101) },
      "an upgrade that the upstream declines": {
        raw: upgrade("other"),
        reply: { status: 400, body: "no" },
        expect: status(400),
      },
      "a WebSocket that the upstream declines": { raw: upgrade("websocket"), reply: { status: 401, body: "no" } },
      "an upgrade behind a request": { raw: GET + upgrade("websocket"), responses: 2 },
      "a forwarded CONNECT": { raw: tunnelTo("forward:443"), expect: status(200) },
      "a forwarded CONNECT's echo": { run: echoAfter(tunnelTo("forward:443")), expect: { result: { echo: "ping" } } },
      "a refused CONNECT": { raw: tunnelTo("forward:443"), reply: { status: 407, body: "who" }, expect: status(407) },
      "a terminated CONNECT": { raw: tunnelTo("end:443"), awaits: { tcp: 1 }, expect: status(200) },
      "a terminated CONNECT's echo": { run: echoAfter(tunnelTo("end:443")), expect: { result: { echo: "ping" } } },
      "a CONNECT to a closed port": { raw: tunnelTo("down:443"), expect: status(503) },
      "a CONNECT with no route": { raw: tunnelTo("none:443") },
      "a CONNECT with a zero length": { raw: tunnelTo("forward:443", "content-length: 0"), expect: status(200) },
      "a CONNECT with a length": { raw: tunnelTo("forward:443", "content-length: 1"), expect: status(400) },
      "a CONNECT with chunks": { raw: tunnelTo("forward:443", "transfer-encoding: chunked"), expect: status(501) },
      "a CONNECT with no port": { raw: tunnelTo("forward") },
    },
  },
  {
    name: "limits on a client's connection",
    manager: {
      drain_timeout: "0.1s",
      request_headers_timeout: "0.2s",
      common_http_protocol_options: { idle_timeout: "0.5s", max_requests_per_connection: 2 },
    },
    requests: {
      "the second request is the last": { raw: GET.repeat(3), responses: 2, expect: { closed: true } },
      "idle after a request": { raw: GET, closes: true, expect: status(200, { closed: true }) },
      "idle from the start": { raw: "", closes: true, expect: { responses: [], closed: true } },
      "a slow response is not idleness": { reply: { delayMs: 800 }, expect: { response: { status: 200 } } },
      "half a head": { raw: "GET / HTTP/1.1\r\nhost: a\r\n", expect: status(408) },
    },
  },
  {
    name: "an old connection",
    manager: {
      drain_timeout: "0.1s",
      stream_idle_timeout: "2s",
      common_http_protocol_options: { max_connection_duration: "0.3s" },
    },
    requests: {
      "finishes its response": { raw: GET, reply: { delayMs: 700 }, expect: status(200, { closed: true }) },
      "closes when idle": { raw: GET, closes: true, expect: status(200, { closed: true }) },
      "times out on half a head": { raw: "GET / HTTP/1.1\r\n", expect: status(408) },
    },
  },
  {
    name: "an upstream's limit on requests",
    upstreams: { backend: limited({ max_requests_per_connection: 2 }) },
    requests: { "takes a new connection": { raw: GET.repeat(3), responses: 3, expect: bodies("0", "0", "1") } },
  },
  {
    name: "a cluster's older limit on requests",
    upstreams: { backend: counting({ max_requests_per_connection: 1 }) },
    requests: { "takes a new connection": { raw: GET.repeat(2), responses: 2, expect: bodies("0", "1") } },
  },
  ...(["ipv6", "unix"] as const).map((family) => ({
    name: `${family} on both sides`,
    family,
    upstreams: { backend: { family } },
    requests: { "a POST": { method: "POST", body: "hi", expect: { response: { status: 200 } } } },
  })),
  {
    name: "ipv4_compat",
    listener: { address: { socket_address: { address: "::ffff:127.0.0.1", port_value: 0, ipv4_compat: true } } },
    routeTable: PEER,
    requests: { "an IPv4 client": { expect: { upstreams: { backend: [{ headers: { "x-peer": "127.0.0.1" } }] } } } },
  },
  {
    name: "a socket path that is too long",
    verdict: "reject",
    listener: { address: { pipe: { path: `/${"a".repeat(120)}` } } },
  },
] satisfies Cases;
