import { once } from "node:events";
import { connect } from "node:http2";
import { connect as connectTcp, createServer } from "node:net";
import { Frame, frame, headersFrame, openRaw } from "../../../http2/rig.ts";
import { protocolOptions, route } from "../../../support/config.ts";
import { until } from "../../../support/until.ts";
import type { Cases } from "../scenario.ts";

/** Runs a conversation on a session of its own. */
const inSession =
  (converse) =>
  async ({ address, upstreams }) => {
    const session = connect(`http://${address.host}:${address.port}`).on("error", () => {});
    const [settings] = await once(session, "remoteSettings");
    return converse(session, { settings, upstreams }).finally(() => session.destroy());
  };

const tunnel = (head) =>
  inSession(async (session) => {
    const stream = session.request({ ":method": "CONNECT", ":authority": "example.test:80", ...head });
    const headers = await new Promise((resolve) => stream.on("response", resolve).on("error", () => resolve({})));
    if (headers[":status"] !== 200) return { headers: { ...headers } };
    stream.write("ping");
    return { headers: { ...headers }, echo: String(await once(stream, "data")) };
  });

const http1Tunnel =
  (head) =>
  async ({ address }) => {
    const socket = connectTcp(address).setEncoding("latin1");
    socket.write(`${head}\r\nhost: example.test:80\r\n\r\n`);
    const [status, ...lines] = (await once(socket, "data"))[0].trimEnd().split("\r\n");
    socket.write("ping");
    const [echo] = await once(socket, "data");
    socket.destroy();
    return { status, headers: Object.fromEntries(lines.map((line) => line.split(": "))), echo };
  };

/** Sends exact frames, and tells how stream 1 ended and whether the connection then answers a ping. */
const frames =
  (...sent) =>
  async ({ address }) => {
    const client = await openRaw(address.port);
    client.start(...sent);
    await until(() => client.socket.destroyed || client.find(Frame.reset));
    client.socket.write(frame(Frame.ping, 0, 0, Buffer.alloc(8)));
    await until(
      () => client.socket.destroyed || client.frames.some(({ type, flags }) => type === Frame.ping && flags === 1),
    );
    if (client.socket.destroyed) return { closed: true };
    return { answered: Boolean(client.find(Frame.headers)), reset: client.find(Frame.reset).payload.readUInt32BE() };
  };

const goaways =
  (...sent) =>
  async ({ address }) => {
    const client = await openRaw(address.port);
    client.start(...sent);
    await until(() => client.socket.destroyed);
    const all = client.frames.filter(({ type }) => type === Frame.goaway).map(({ payload }) => payload.toString("hex"));
    return { answered: Boolean(client.find(Frame.headers)), goaways: [...new Set(all)] };
  };

const websocket = { ":protocol": "websocket", ":scheme": "http", ":path": "/chat" };
const echoed = { result: { echo: "ping" } };
const direct = [{ match: { prefix: "/" }, direct_response: { status: 200, body: { inline_string: "ok" } } }];

const tunnels = (upstream) => ({
  name: `tunnels to ${upstream}`,
  upstreams: { backend: upstream },
  manager: {
    upgrade_configs: [{ upgrade_type: "websocket" }, { upgrade_type: "CONNECT" }],
    http2_protocol_options: { allow_connect: true },
  },
  routes: [route("backend", {}, { match: { connect_matcher: {} } }), route("backend")],
  requests: {
    "WebSocket from HTTP/2": { run: tunnel(websocket), expect: echoed },
    "WebSocket that the upstream declines": { run: tunnel(websocket), reply: { status: 403 } },
    "a protocol that is not allowed": { run: tunnel({ ...websocket, ":protocol": "other" }) },
    "CONNECT from HTTP/2": { run: tunnel({}), expect: echoed },
    "CONNECT that the upstream declines": { run: tunnel({}), reply: { status: 403 } },
    ...(upstream === "http2" && {
      "WebSocket from HTTP/1.1": {
        run: http1Tunnel("GET /chat HTTP/1.1\r\nconnection: upgrade\r\nupgrade: websocket"),
        expect: echoed,
      },
      "CONNECT from HTTP/1.1": { run: http1Tunnel("CONNECT example.test:80 HTTP/1.1"), expect: echoed },
    }),
  },
});

const readSettings = inSession(async (session, { settings }) => {
  const { headerTableSize, initialWindowSize, maxConcurrentStreams, enableConnectProtocol } = settings;
  await until(() => session.state.remoteWindowSize > 65_535);
  const window = session.state.remoteWindowSize;
  return { headerTableSize, initialWindowSize, maxConcurrentStreams, enableConnectProtocol, window };
});

const silent = { backend: { server: () => createServer((socket) => socket.resume()) } };
const shortBody = [headersFrame(1, { "content-length": "5" }), frame(Frame.data, 1, 1, [1])];
const options = (http2_protocol_options) => ({ manager: { http2_protocol_options } });

export default [
  tunnels("http1"),
  tunnels("http2"),
  {
    name: "CONNECT that ends at the proxy",
    upstreams: { backend: "tcp" },
    routes: [
      route(
        "backend",
        { upgrade_configs: [{ upgrade_type: "CONNECT", connect_config: {} }] },
        { match: { connect_matcher: {} } },
      ),
    ],
    requests: { "from HTTP/2": { run: tunnel({}), expect: echoed } },
  },
  {
    name: "default options",
    upstreams: silent,
    routes: [{ ...direct[0], match: { prefix: "/direct" } }, route("backend")],
    requests: {
      settings: { run: readSettings },
      "an early response": { run: frames(headersFrame(1, { ":path": "/direct" })), expect: { result: { reset: 0 } } },
      "a body shorter than declared": { run: frames(...shortBody), expect: { result: { reset: 1 } } },
      "an upper-case header name": {
        run: frames(headersFrame(1, { "X-A": "1" }, true)),
        differs: { id: "http2-invalid-headers", nuncio: { result: { answered: false, reset: 1 } } },
      },
    },
  },
  {
    name: "chosen options",
    upstreams: silent,
    manager: {
      codec_type: "HTTP2",
      common_http_protocol_options: { headers_with_underscores_action: "REJECT_REQUEST" },
      http2_protocol_options: {
        max_concurrent_streams: 7,
        initial_stream_window_size: 70_000,
        initial_connection_window_size: 90_000,
        hpack_table_size: 100,
        allow_connect: true,
        override_stream_error_on_invalid_http_message: true,
      },
    },
    requests: {
      settings: { run: readSettings },
      "a body shorter than declared": { run: frames(...shortBody) },
      "a connection header": { run: frames(headersFrame(1, { connection: "close" }, true)) },
      "an underscore in a name": { protocol: "http2", headers: { x_a: "1" } },
    },
  },
  ...["http1", "http2"].map((upstream) => ({
    name: `1xx responses from ${upstream}`,
    upstreams: { backend: upstream },
    manager: { proxy_100_continue: true },
    requests: {
      "a 100": {
        protocol: "http2",
        method: "POST",
        body: "a",
        headers: { expect: "100-continue" },
        reply: { interim: 100 },
      },
      "a 103": { protocol: "http2", reply: { interim: 103 } },
    },
  })),
  {
    name: "draining",
    routes: direct,
    manager: { drain_timeout: "0.1s", common_http_protocol_options: { max_requests_per_connection: 1 } },
    requests: { "after the last request": { run: goaways(headersFrame(1, {}, true)) } },
  },
  {
    name: "idleness",
    routes: direct,
    manager: { drain_timeout: "0.1s", common_http_protocol_options: { idle_timeout: "0.5s" } },
    requests: {
      "after a request": { run: goaways(headersFrame(1, {}, true)) },
      "a silent client": { raw: "", closes: true, expect: { closed: true } },
    },
  },
  { name: "a window below 65535", verdict: "reject", ...options({ initial_stream_window_size: 100 }) },
  { name: "no streams", verdict: "reject", ...options({ max_concurrent_streams: 0 }) },
  { name: "keepalive with no timeout", verdict: "reject", ...options({ connection_keepalive: { interval: "1s" } }) },
  {
    name: "keepalive on a cluster",
    verdict: "accept",
    upstreams: {
      backend: {
        cluster: protocolOptions({
          explicit_http_config: {
            http2_protocol_options: {
              connection_keepalive: {
                interval: "1s",
                timeout: "1s",
                interval_jitter: { value: 5 },
                connection_idle_interval: "1s",
              },
            },
          },
        }),
      },
    },
  },
] satisfies Cases;
