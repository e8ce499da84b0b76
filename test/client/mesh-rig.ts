import { onTestFinished } from "vitest";
import { MeshClient } from "../../src/client/mesh-client.ts";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { RequestHead } from "../../src/http/head.ts";
import { listener, resource, until } from "../support/proxy.ts";

export const LDS = "envoy.config.listener.v3.Listener";
export const CDS = "envoy.config.cluster.v3.Cluster";

const HERE = { kind: "ip", host: "127.0.0.1", port: 0 };
const CONNECTION = { id: 0, remote: HERE, local: HERE };

/** With no address and no stat_prefix, as control planes write it for gRPC. */
export function apiListenerFields(name, routes, filters) {
  const { stat_prefix: _, ...manager } = listener({ name, routes, filters }).filter_chains[0].filters[0].typed_config;
  return { name, api_listener: { api_listener: manager } };
}

export const apiListener = (name, routes, filters) => resource.listener(apiListenerFields(name, routes, filters));

export const bootstrapFor = (port, delta = false) => ({
  node: { id: "test" },
  xds_servers: [
    {
      server_uri: `127.0.0.1:${port}`,
      channel_creds: [{ type: "insecure" }],
      server_features: delta ? ["xds_v3", "delta_xds"] : ["xds_v3"],
    },
  ],
});

export function startClient(options, { door = { name: "a test" }, clock } = {}) {
  const client = new MeshClient({ logLevel: "off", ...options }, door, clock);
  onTestFinished(() => client.close());
  return client;
}

export async function startServer(resources, port) {
  const server = await AdsServer.start({ port });
  onTestFinished(() => server.close());
  server.set(resources);
  return server;
}

export async function startMesh(resources, { delta, door, clock, ...options } = {}) {
  const server = await startServer(resources);
  const client = startClient({ bootstrap: bootstrapFor(server.port, delta), ...options }, { door, clock });
  /** The names that the server has been asked for, and not been told to forget. */
  const subscribed = (typeName) => {
    const ofType = (delta ? server.deltaRequests : server.requests).filter((r) => r.type_url.endsWith(typeName));
    if (!delta) return [...(ofType.at(-1)?.resource_names ?? [])].sort();
    const names = new Set();
    for (const request of ofType) {
      for (const name of request.resource_names_subscribe ?? []) names.add(name);
      for (const name of request.resource_names_unsubscribe ?? []) names.delete(name);
    }
    return [...names].sort();
  };
  return { server, client, subscribed };
}

/** One request through a target, once it has a service. */
export async function call(target, { path = "/", headers = {}, body } = {}) {
  const service = await until(() => target.service);
  return new Promise((resolve, reject) => {
    const response = { status: 0, headers: undefined, body: "" };
    const requester = {
      onHead({ status, headers }, end) {
        Object.assign(response, { status, headers });
        if (end) resolve(response);
      },
      onData(chunk, end) {
        response.body += chunk;
        if (end) resolve(response);
      },
      onTrailers: () => resolve(response),
      reset: ({ cause }) => reject(new Error(cause)),
      onInformational() {},
      pause() {},
      resume() {},
    };
    const head = new RequestHead(body ? "POST" : "GET", "http", "orders", path);
    for (const [name, value] of Object.entries(headers)) head.headers.set(name, value);
    const responder = service.open(requester, "HTTP/1.1", CONNECTION);
    responder.onHead(head, !body);
    if (body) responder.onData(Buffer.from(body), true);
  });
}
