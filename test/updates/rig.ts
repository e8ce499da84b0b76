import { once } from "node:events";
import { Agent, request } from "node:http";
import { connect } from "node:http2";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { listener, resource, route, routeTable, send, startBackend, until } from "../support/proxy.ts";

export const LDS = "envoy.config.listener.v3.Listener";
export const CDS = "envoy.config.cluster.v3.Cluster";
export const RDS = "envoy.config.route.v3.RouteConfiguration";
export const EDS = "envoy.config.endpoint.v3.ClusterLoadAssignment";
export const ECDS = "envoy.config.core.v3.TypedExtensionConfig";

/** A clock that stands still until it is advanced. Only the shortest timers, which merely yield, run by themselves. */
export function manualClock() {
  let time = 0;
  const timers = new Set();
  return {
    now: () => 1_700_000_000_000 + time,
    monotonic: () => time,
    after(ms, callback) {
      if (ms <= 20) {
        const timeout = setTimeout(callback, ms);
        return { cancel: () => clearTimeout(timeout) };
      }
      const timer = { due: time + ms, callback, cancel: () => timers.delete(timer) };
      timers.add(timer);
      return timer;
    },
    advance(ms) {
      const end = time + ms;
      for (;;) {
        const [next] = [...timers].filter(({ due }) => due <= end).sort((a, b) => a.due - b.due);
        if (next === undefined) break;
        time = next.due;
        next.cancel();
        next.callback();
      }
      time = end;
    },
  };
}

/** Answers with its name, holds requests for /hold in `held`, and echoes on an upgraded connection. */
export async function namedBackend(name) {
  const held = [];
  const sockets = [];
  const backend = await startBackend(({ path }, response) =>
    path === "/hold" ? held.push(response) : response.end(name),
  );
  backend.server.on("connection", (socket) => sockets.push(socket));
  backend.server.on("upgrade", (_request, socket) => {
    socket.write("HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n");
    socket.on("error", () => {}).pipe(socket);
  });
  return { ...backend, sockets, nextHeld: () => until(() => held.shift()) };
}

export const routesTo = (name, action) => resource.routes(routeTable("routes", [route(name, action)]));

export const answering = (body) =>
  routeTable("inline", [{ match: { prefix: "/" }, direct_response: { status: 200, body: { inline_string: body } } }]);

export const web = (fields) => resource.listener(listener({ routes: "routes", ...fields }));

/** Sets the resources, and resolves to the proxy's answer for the last of the types. */
export async function push({ server }, resources, ...types) {
  server.set(resources);
  return (await Promise.all(types.map((type) => server.answered(type)))).at(-1);
}

export const bodyAt = async (port) => (await send(port)).body;

export const clusterNames = ({ view }) => [...view.clusters()].map(({ name }) => name).filter((name) => name !== "xds");

export const waitsOf = ({ view }) => view.waits().map(({ owner, target }) => `${owner}: ${target}`);

/** Sends requests, each on a new connection, until the result is called. That resolves to the distinct outcomes. */
export function underLoad(port, describe = ({ body }) => body) {
  const outcomes = new Set();
  let running = true;
  const loop = (async () => {
    for (let sent = 0; running && sent < 20_000; sent++) outcomes.add(await send(port).then(describe, String));
  })();
  const stop = async (last) => {
    if (last !== undefined) await until(() => outcomes.has(last));
    running = false;
    await loop;
    return [...outcomes];
  };
  onTestFinished(() => stop());
  return until(() => outcomes.size > 0).then(() => stop);
}

/** One HTTP/1.1 connection at a time, kept open. `sockets` lists all that it has needed. */
export function http1Client(port) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const sockets = new Set();
  agent.on("free", (socket) => sockets.add(socket));
  onTestFinished(() => agent.destroy());
  return { sockets, send: (path = "/") => send(port, { agent, path }) };
}

export function http2Client(port) {
  const session = connect(`http://127.0.0.1:${port}`).on("error", () => {});
  onTestFinished(() => session.destroy());
  return {
    session,
    async send(path = "/") {
      const stream = session.request({ ":path": path });
      const [headers] = await once(stream, "response");
      return { headers, body: await text(stream) };
    },
  };
}

export const UPGRADE = { connection: "upgrade", upgrade: "websocket" };

export async function webSocket(port) {
  const [, socket] = await once(request({ host: "127.0.0.1", port, agent: false, headers: UPGRADE }).end(), "upgrade");
  onTestFinished(() => void socket.destroy());
  socket.on("error", () => {});
  return {
    socket,
    async echo(message) {
      socket.write(message);
      return String((await once(socket, "data"))[0]);
    },
  };
}
