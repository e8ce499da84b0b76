import { expect } from "vitest";
import { send, startBackend } from "../../support/http.ts";
import { resource, startIstiod } from "./istiod.ts";
import { istioNode, startProxy } from "./proxy.ts";

const HTTP_PORT = 8080;

export const server = (number, protocol, fields) => ({
  bind: "127.0.0.1",
  port: { number, name: `${protocol.toLowerCase()}-${number}`, protocol },
  hosts: ["*"],
  ...fields,
});

export const gateway = (servers = [server(HTTP_PORT, "HTTP")]) =>
  resource("Gateway", "gateway", { selector: { app: "gateway" }, servers });

/** A backend that answers with its name, unless `respond` is given. */
export async function namedBackend(name, respond = (_seen, response) => response.end(name)) {
  return { ...(await startBackend(respond)), name };
}

/** The host `NAME.test` on port 80. Each endpoint has its backend's name as its `version` label. */
export const service = (name, backends, { protocol = "HTTP", address = "127.0.0.1", ...fields } = {}) =>
  resource("ServiceEntry", name, {
    hosts: [`${name}.test`],
    ports: [{ number: 80, name: "main", protocol }],
    resolution: "STATIC",
    endpoints: backends.map(({ name, port }) => ({ address, ports: { main: port }, labels: { version: name } })),
    ...fields,
  });

export const destination = (name, subset) => ({ host: `${name}.test`, subset });

export const to = (name, subset) => ({ route: [{ destination: destination(name, subset) }] });

export const under = (prefix) => ({ match: [{ uri: { prefix } }] });

export const virtualService = (routes) =>
  resource("VirtualService", "routes", { hosts: ["*"], gateways: ["gateway"], ...routes });

export const get = (path, headers, options) => send(HTTP_PORT, { path, headers, ...options });

/** The answers to `count` requests, made one after another. */
export async function repeat(count, request) {
  const answers = [];
  for (let index = 0; index < count; index++) answers.push(await request(index));
  return answers;
}

export async function startGateway(apiType, resources, mesh) {
  const istiod = await startIstiod(resources, mesh);
  const proxy = await startProxy({ node: istioNode("router", "gateway", "127.0.0.2"), apiType });
  expect(istiod.nacks()).toEqual([]);
  return { istiod, proxy };
}
