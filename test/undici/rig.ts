import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { XdsDispatcher } from "../../src/undici.ts";
import { cluster, listener, resource, route, routeTable } from "../support/config.ts";

/** The API listener "orders", and its cluster. With `single`, that refuses a request while an earlier one is counted. */
export function orders(port, { name = "orders", action, filters, clusterFields, single = false } = {}) {
  const routes = routeTable("routes", [route("backend", action)]);
  const manager = { upgrade_configs: [{ upgrade_type: "websocket" }] };
  const [connectionManager] = listener({ routes, filters, manager }).filter_chains[0].filters;
  const breakers = single && { circuit_breakers: { thresholds: [{ max_requests: 1, max_retries: 1 }] } };
  return [
    resource.listener({ name, api_listener: { api_listener: connectionManager.typed_config } }),
    resource.cluster(cluster("backend", [port], { ...breakers, ...clusterFields })),
  ];
}

export const bootstrapFor = (port) => ({
  node: { id: "test" },
  xds_servers: [{ server_uri: `127.0.0.1:${port}`, channel_creds: [{ type: "insecure" }] }],
});

export function dispatcherFor(port, options) {
  const dispatcher = new XdsDispatcher({ bootstrap: bootstrapFor(port), logLevel: "error", ...options });
  onTestFinished(() => dispatcher.destroy());
  return dispatcher;
}

export async function startControlPlane(resources, port) {
  const server = await AdsServer.start({ port });
  onTestFinished(() => server.close());
  server.set(resources);
  return server;
}

export async function joinMesh(resources, options) {
  return dispatcherFor((await startControlPlane(resources)).port, options);
}

/** A backend that leaves each body to `respond`. `open` holds the responses that have neither ended nor been cut. */
export async function startStreamingBackend(respond) {
  const open = new Set();
  const server = createServer((request, response) => {
    open.add(response.on("close", () => open.delete(response)));
    respond(request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { port: server.address().port, server, open };
}

/** Accepts upgrades and hands each socket to `use`. Gives the sockets that are open. */
export function acceptUpgrades(server, use, headersFor = (_request) => "") {
  const sockets = new Set();
  server.on("upgrade", (request, socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
    socket.on("error", () => {}).on("end", () => socket.end());
    socket.write(`HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\n${headersFor(request)}\r\n`);
    use(socket);
  });
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
  });
  return sockets;
}

export const get = (dispatcher, options) =>
  dispatcher.request({ origin: "http://orders", path: "/", method: "GET", ...options });

export const textOf = async (dispatcher, options) => (await get(dispatcher, options)).body.text();
