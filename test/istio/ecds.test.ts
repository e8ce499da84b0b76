import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { typed } from "../support/config.ts";
import { send, startBackend } from "../support/http.ts";
import { until } from "../support/until.ts";
import { resource, startIstiod, temporaryFolder } from "./support/istiod.ts";
import { API_TYPES, istioNode, startProxy } from "./support/proxy.ts";

const PORT = 8080;
const CLIENTS = 4;
const MOST_REQUESTS_PER_CLIENT = 50_000;

const FILTER = `
import { defineFilter } from "nuncio";
import { z } from "zod";

export default defineFilter({
  name: "example.label",
  config: { type: "example.Label", schema: z.strictObject({ text: z.string() }) },
  create: ({ config }) => ({
    onResponseHeaders({ headers }): void {
      headers.set("x-label", config.text);
    },
  }),
});
`;

const typedStruct = (type, value) =>
  typed("udpa.type.v1.TypedStruct", { type_url: `type.googleapis.com/${type}`, value });

const gateway = (backend) => [
  resource("Gateway", "gw", {
    servers: [{ bind: "127.0.0.1", port: { number: PORT, name: "http", protocol: "HTTP" }, hosts: ["*"] }],
  }),
  resource("ServiceEntry", "shop", {
    hosts: ["shop.test"],
    ports: [{ number: 80, name: "http", protocol: "HTTP" }],
    resolution: "STATIC",
    endpoints: [{ address: "127.0.0.1", ports: { http: backend.port } }],
  }),
  resource("VirtualService", "shop", {
    hosts: ["*"],
    gateways: ["gw"],
    http: [{ route: [{ destination: { host: "shop.test" } }], retries: { attempts: 2, retryOn: "503" } }],
  }),
];

const label = (text) =>
  resource("EnvoyFilter", "label", {
    configPatches: [
      {
        applyTo: "EXTENSION_CONFIG",
        patch: { operation: "ADD", value: { name: "label", typed_config: typedStruct("example.Label", { text }) } },
      },
      {
        applyTo: "HTTP_FILTER",
        match: {
          context: "GATEWAY",
          listener: {
            filterChain: {
              filter: {
                name: "envoy.filters.network.http_connection_manager",
                subFilter: { name: "envoy.filters.http.router" },
              },
            },
          },
        },
        patch: {
          operation: "INSERT_BEFORE",
          value: {
            name: "label",
            config_discovery: { config_source: { ads: {} }, type_urls: ["type.googleapis.com/example.Label"] },
          },
        },
      },
    ],
  });

const OPTIONS = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";
const stamp = resource("EnvoyFilter", "stamp", {
  configPatches: [
    {
      applyTo: "CLUSTER",
      match: { context: "GATEWAY", cluster: { service: "shop.test" } },
      patch: {
        operation: "MERGE",
        value: {
          typed_extension_protocol_options: {
            [OPTIONS]: typed(OPTIONS, {
              explicit_http_config: { http_protocol_options: {} },
              http_filters: [
                {
                  name: "stamp",
                  typed_config: typedStruct("nuncio.filters.v1.AttemptHeaders", {
                    headers: [
                      { name: "x-attempt", value: "%ATTEMPT%" },
                      { name: "x-sent-ms", value: "%NOW_MS%" },
                    ],
                  }),
                },
                {
                  name: "codec",
                  typed_config: typed("envoy.extensions.filters.http.upstream_codec.v3.UpstreamCodec"),
                },
              ],
            }),
          },
        },
      },
    },
  ],
});

function writeFilter() {
  const file = join(temporaryFolder(), "label.ts");
  writeFileSync(file, FILTER.replace('"zod"', JSON.stringify(import.meta.resolve("zod"))));
  return file;
}

/** Each client keeps a list of what it got: a label, or else what went wrong. */
function startLoad() {
  let running = true;
  const seen = Array.from({ length: CLIENTS }, () => []);
  const clients = seen.map(async (outcomes) => {
    while (running && outcomes.length < MOST_REQUESTS_PER_CLIENT) {
      const read = ({ status, headers }) => (status === 200 ? (headers["x-label"] ?? "none") : `status ${status}`);
      outcomes.push(await send(PORT).then(read, String));
    }
  });
  const stop = () => {
    running = false;
    return Promise.all(clients);
  };
  return { seen, stop };
}

it.each(API_TYPES)("EnvoyFilters insert and edit our filters under load, over %s", async (apiType) => {
  const backend = await startBackend(({ path, headers }, response) => {
    const fails = path === "/flaky" && headers["x-attempt"] !== "3";
    // The clock moves on before a failure is sent, so no two attempts can share a time.
    setTimeout(() => response.writeHead(fails ? 503 : 200).end(), fails ? 2 : 0);
  });
  const istiod = await startIstiod(gateway(backend));
  const node = istioNode("router", "gw", "127.0.0.2");
  const { admin } = await startProxy({ node, apiType, flags: ["--filter", writeFilter()] });
  const listenerUpdates = async () => (await admin("/stats?filter=listener_manager.listener_modified")).body;

  const load = startLoad();
  const everyClientGets = (text) => until(() => load.seen.every((outcomes) => outcomes.at(-1) === text), 15_000);
  try {
    await everyClientGets("none");
    istiod.apply([...gateway(backend), label("one")]);
    await everyClientGets("one");

    const before = await listenerUpdates();
    expect(before).toMatch(/: 1$/m);
    istiod.apply([...gateway(backend), label("two")]);
    await everyClientGets("two");
    expect(await listenerUpdates()).toBe(before);

    istiod.apply([...gateway(backend), label("two"), stamp]);
    await until(() => backend.requests.at(-1).headers["x-attempt"] === "1", 15_000);
    istiod.apply([...gateway(backend), stamp]);
    await everyClientGets("none");
  } finally {
    await load.stop();
  }
  for (const outcomes of load.seen) {
    expect(outcomes.filter((outcome, i) => outcome !== outcomes[i - 1])).toEqual(["none", "one", "two", "none"]);
  }

  expect((await send(PORT, { path: "/flaky" })).status).toBe(200);
  const attempts = backend.requests.filter(({ path }) => path === "/flaky").map(({ headers }) => headers);
  expect(attempts.map((headers) => headers["x-attempt"])).toEqual(["1", "2", "3"]);
  expect(new Set(attempts.map((headers) => Number(headers["x-sent-ms"]))).size).toBe(3);

  expect((await admin("/inert")).body).toContain("peer metadata");
  expect(istiod.nacks()).toEqual([]);
});
