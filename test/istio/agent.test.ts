import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { ROOT } from "../interop/support/paths.ts";
import { typed } from "../support/config.ts";
import { send, startBackend } from "../support/http.ts";
import { until } from "../support/until.ts";
import { startAgent } from "./support/agent.ts";
import { resource, startIstiod, temporaryFolder } from "./support/istiod.ts";
import { NUNCIO } from "./support/programs.ts";
import { API_TYPES } from "./support/proxy.ts";

const PORT = 8080;
const INBOUND_PORT = 9080;
const API_KEY = { "x-api-key": "key-of-ada" };
const http = (number) => ({ number, name: "http", protocol: "HTTP" });

/** The agent claims 127.0.0.1 too, so istiod would take an endpoint in the proxy's own namespace for the proxy. */
const service = (backend) =>
  resource(
    "ServiceEntry",
    "shop",
    {
      hosts: ["shop.test"],
      ports: [http(PORT)],
      resolution: "STATIC",
      endpoints: [{ address: "127.0.0.1", ports: { http: backend.port } }],
    },
    "shop",
  );

const gateway = [
  resource("Gateway", "gw", { servers: [{ port: http(PORT), hosts: ["*"] }] }),
  resource("VirtualService", "shop", {
    hosts: ["*"],
    gateways: ["gw"],
    http: [{ route: [{ destination: { host: "shop.test" } }] }],
  }),
];

const apiKeyFilter = resource("EnvoyFilter", "api-key", {
  configPatches: [
    {
      applyTo: "HTTP_FILTER",
      match: { context: "GATEWAY" },
      patch: {
        operation: "INSERT_FIRST",
        value: {
          name: "example.api_key",
          typed_config: typed("udpa.type.v1.TypedStruct", {
            type_url: "type.googleapis.com/example.ApiKey",
            value: { users: [{ name: "ada", key: API_KEY["x-api-key"] }] },
          }),
        },
      },
    },
  ],
});

/** `hold` sends a request that the backend leaves open, and gives the function that lets it finish. */
async function startHoldingBackend() {
  let held;
  const backend = await startBackend(({ path }, response) => {
    if (path === "/held") held = response;
    else response.end("ok");
  });
  const hold = async (port, headers) => {
    const reply = send(port, { path: "/held", headers });
    await until(() => held);
    return () => {
      held.end("finished");
      return reply;
    };
  };
  return { ...backend, hold };
}

async function asksToClose(port, headers) {
  const reply = await send(port, { headers: { connection: "keep-alive", ...headers } });
  expect(reply.status).toBe(200);
  return reply.headers.connection === "close";
}

const stat = async (agent, name) => (await agent.admin(`/stats?filter=^${name}$`)).body.trim();

/** Has the agent wait for the proxy's connections to end, instead of for a fixed time. */
const EXIT_WHEN_IDLE = { EXIT_ON_ZERO_ACTIVE_CONNECTIONS: "true", MINIMUM_DRAIN_DURATION: "0s" };
const seesOneConnection = (agent) => until(() => agent.child.stdout.includes("There are still 1 active connections"));

describe.each(API_TYPES)("pilot-agent over %s", (apiType) => {
  const router = { type: "router", name: "gw", ip: "127.0.0.2", apiType };

  it("starts a gateway, reports its health and metrics, and drains it", async () => {
    const backend = await startHoldingBackend();
    const istiod = await startIstiod([service(backend), ...gateway]);
    const agent = await startAgent({ ...router, proxyConfig: { terminationDrainDuration: "3s" } });
    const { health, prometheus, status } = agent.ports;

    expect((await agent.admin("/config_dump?mask=bootstrap")).body).toContain(`"api_type": "${apiType}"`);
    expect((await send(health, { path: "/healthz/ready" })).status).toBe(200);
    expect(await stat(agent, "server.concurrency")).toBe("server.concurrency: 1");
    expect(await asksToClose(PORT)).toBe(false);

    const scrape = (port, headers) => send(port, { path: "/stats/prometheus", headers });
    for (const port of [prometheus, status]) expect((await scrape(port)).body).toMatch(/^envoy_server_live\S* 1$/m);
    const compressed = await scrape(prometheus, { "accept-encoding": "zstd, gzip" });
    expect(compressed.headers["content-encoding"]).toBe("gzip");

    const finish = await backend.hold(PORT);
    const exited = agent.child.stop("SIGTERM");
    await until(() => asksToClose(PORT));
    expect(await finish()).toMatchObject({ status: 200, body: "finished", headers: { connection: "close" } });
    expect(await exited).toBe(0);
    await expect(send(PORT)).rejects.toThrow("ECONNREFUSED");
    expect(istiod.nacks()).toEqual([]);
  });

  it("runs workers and a filter through a wrapper script, and waits for their connections", async () => {
    const backend = await startHoldingBackend();
    const istiod = await startIstiod([service(backend), ...gateway, apiKeyFilter]);
    const binaryPath = join(temporaryFolder(), "proxy");
    const filter = join(ROOT, "examples/filters/api-key.ts");
    writeFileSync(binaryPath, `#!/bin/sh\nexec "${NUNCIO}" --filter "${filter}" "$@"\n`, { mode: 0o755 });
    const agent = await startAgent({ ...router, binaryPath, env: { ISTIO_CPU_LIMIT: "2", ...EXIT_WHEN_IDLE } });

    expect(await stat(agent, "server.concurrency")).toBe("server.concurrency: 2");
    expect((await send(PORT)).status).toBe(401);

    const finish = await backend.hold(PORT, API_KEY);
    const exited = agent.child.stop("SIGTERM");
    await seesOneConnection(agent);
    expect(await finish()).toMatchObject({ status: 200, body: "finished", headers: { connection: "close" } });
    expect(await exited).toBe(0);
    await expect(send(PORT)).rejects.toThrow("ECONNREFUSED");
    expect(istiod.nacks()).toEqual([]);
  });

  it("drains only the inbound side of a sidecar", async () => {
    const backend = await startHoldingBackend();
    const ingress = [{ port: http(INBOUND_PORT), bind: "127.0.0.1", defaultEndpoint: `127.0.0.1:${backend.port}` }];
    const sidecar = resource("Sidecar", "app", { workloadSelector: { labels: { app: "app" } }, ingress });
    const istiod = await startIstiod([service(backend), sidecar]);
    const metadata = { INTERCEPTION_MODE: "NONE" };
    const agent = await startAgent({ ...router, type: "sidecar", name: "app", metadata, env: EXIT_WHEN_IDLE });

    const finish = await backend.hold(INBOUND_PORT);
    const exited = agent.child.stop("SIGTERM");
    await seesOneConnection(agent);
    expect(await asksToClose(INBOUND_PORT)).toBe(true);
    expect(await asksToClose(PORT, { host: "shop.test" })).toBe(false);
    expect(await finish()).toMatchObject({ status: 200, body: "finished" });
    expect(await exited).toBe(0);
    expect(istiod.nacks()).toEqual([]);
  });
});
