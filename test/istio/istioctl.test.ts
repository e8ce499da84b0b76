import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { closedPort, send, startBackend } from "../support/http.ts";
import { resource, startIstiod, temporaryFolder } from "./support/istiod.ts";
import { ISTIOCTL, istioEnvironment } from "./support/programs.ts";
import { API_TYPES, istioNode, startProxy } from "./support/proxy.ts";

const MUTATION = "type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation";
const STAMP = { append: { header: { key: "x-stamp", value: "stamped" } } };

const gateway = (backendPort) => [
  resource("Gateway", "gw", {
    servers: [{ bind: "127.0.0.1", port: { number: 8080, name: "http", protocol: "HTTP" }, hosts: ["shop.test"] }],
  }),
  resource("ServiceEntry", "orders", {
    hosts: ["orders.test"],
    ports: [{ number: 80, name: "http", protocol: "HTTP" }],
    resolution: "STATIC",
    endpoints: [{ address: "127.0.0.1", ports: { http: backendPort }, labels: { version: "v1" } }],
  }),
  resource("DestinationRule", "versions", {
    host: "orders.test",
    subsets: [{ name: "v1", labels: { version: "v1" } }],
  }),
  resource("VirtualService", "shop", {
    hosts: ["shop.test"],
    gateways: ["gw"],
    http: [
      { match: [{ uri: { prefix: "/orders" } }], route: [{ destination: { host: "orders.test", subset: "v1" } }] },
    ],
  }),
  resource("EnvoyFilter", "stamp", {
    configPatches: [
      {
        applyTo: "EXTENSION_CONFIG",
        patch: {
          operation: "ADD",
          value: {
            name: "stamp",
            typed_config: {
              "@type": MUTATION,
              mutations: { response_mutations: [STAMP] },
            },
          },
        },
      },
      {
        applyTo: "HTTP_FILTER",
        match: { context: "GATEWAY" },
        patch: {
          operation: "INSERT_FIRST",
          value: { name: "stamp", config_discovery: { config_source: { ads: {} }, type_urls: [MUTATION] } },
        },
      },
    ],
  }),
];

/** Gives a function that runs `istioctl proxy-config` on a file with this text. */
async function proxyConfigOf(text) {
  const home = temporaryFolder();
  // istioctl builds a Kubernetes client even when it reads a file.
  const kubeconfig = {
    apiVersion: "v1",
    kind: "Config",
    clusters: [{ name: "none", cluster: { server: `http://127.0.0.1:${await closedPort()}` } }],
    contexts: [{ name: "none", context: { cluster: "none" } }],
    "current-context": "none",
  };
  writeFileSync(join(home, "kubeconfig"), JSON.stringify(kubeconfig));
  writeFileSync(join(home, "input.json"), text);
  const options = { cwd: home, env: istioEnvironment(home, { KUBECONFIG: join(home, "kubeconfig") }), timeout: 30_000 };
  return async (...args) =>
    (await promisify(execFile)(ISTIOCTL, ["proxy-config", ...args, "--file", "input.json"], options)).stdout;
}

/** The lines of a table below its heading, sorted, with one space between columns. */
const rowsOf = (table) =>
  table
    .trim()
    .split("\n")
    .slice(1)
    .map((line) => line.trim().replace(/ +/g, " "))
    .sort();

it.each(API_TYPES)("istioctl reads the dump of a gateway that is fed over %s", async (apiType) => {
  const backend = await startBackend();
  const istiod = await startIstiod(gateway(backend.port));
  const node = istioNode("router", "gw", "127.0.0.2");
  const { admin } = await startProxy({ node, apiType });
  const response = await send(8080, { path: "/orders", headers: { host: "shop.test" } });
  expect(response).toMatchObject({ status: 200, headers: { "x-stamp": "stamped" } });

  const show = await proxyConfigOf((await admin("/config_dump?include_eds=true")).body);
  const showHosts = await proxyConfigOf((await admin("/clusters?format=json")).body);
  const host = `127.0.0.1:${backend.port}`;
  expect(rowsOf(await show("cluster"))).toEqual([
    "BlackHoleCluster - - - STATIC",
    "istiod - - - STATIC",
    "orders.test 80 - outbound EDS versions.demo",
    "orders.test 80 v1 outbound EDS versions.demo",
  ]);
  expect(rowsOf(await show("listener"))).toEqual(["127.0.0.1 8080 ALL Route: http.8080.127.0.0.1"]);
  expect(rowsOf(await show("route"))).toEqual(["http.8080.127.0.0.1 shop.test:8080 shop.test /orders* shop.demo"]);
  expect(rowsOf(await show("eds", "--port", String(backend.port)))).toEqual([
    `${host} HEALTHY outbound|80|v1|orders.test`,
    `${host} HEALTHY outbound|80||orders.test`,
  ]);
  expect(rowsOf(await show("ecds"))).toEqual([`stamp ${MUTATION.split("/")[1]}`]);
  const { ecdsFilters } = JSON.parse(await show("ecds", "--output", "json"));
  expect(ecdsFilters[0].ecdsFilter.typedConfig.mutations.responseMutations).toEqual([STAMP]);
  expect(JSON.parse(await show("bootstrap")).bootstrap).toMatchObject({
    node,
    dynamicResources: { adsConfig: { apiType } },
  });
  expect(rowsOf(await showHosts("endpoint", "--port", String(backend.port)))).toEqual([
    `${host} HEALTHY OK outbound|80|v1|orders.test`,
    `${host} HEALTHY OK outbound|80||orders.test`,
  ]);
  expect(istiod.nacks()).toEqual([]);
});
