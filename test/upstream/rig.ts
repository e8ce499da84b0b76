import { once } from "node:events";
import { inject, onTestFinished } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import { RequestHead } from "../../src/http/head.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { DEFAULT_BALANCING } from "../../src/resources/balancing.ts";
import { createLogger } from "../../src/telemetry/logger.ts";
import { createServices } from "../../src/telemetry/services.ts";
import { Cluster } from "../../src/upstream/cluster.ts";

export const services = createServices(createLogger("off"), systemClock, Math.random, inject("http1Codec"));

export function endpoint(port, fields = {}) {
  return {
    address: { kind: "ip", host: "127.0.0.1", port },
    weight: 1,
    priority: 0,
    locality: { region: "", zone: "", subZone: "" },
    health: "UNKNOWN",
    hostname: "",
    metadata: new Map(),
    ...fields,
  };
}

export const assignment = (endpoints) => ({ endpoints, overprovisioningFactor: 140 });

export function clusterConfig(endpoints, protocol = {}) {
  return {
    name: "backend",
    discovery: { kind: "static", assignment: assignment(endpoints) },
    balancing: DEFAULT_BALANCING,
    connectTimeoutMs: 5000,
    bufferLimitBytes: 64 * 1024,
    protocol: {
      version: "HTTP/1.1",
      http2: {
        maxConcurrentStreams: 1024,
        streamWindowBytes: 1 << 20,
        connectionWindowBytes: 1 << 24,
        headerTableBytes: 4096,
      },
      http1: {},
      maxHeaderBytes: 60 * 1024,
      maxHttp1HeaderBytes: 80 * 1024,
      maxHeadersCount: 100,
      maxConnectionDurationMs: Infinity,
      idleTimeoutMs: Infinity,
      maxRequestsPerConnection: Infinity,
      ...protocol,
    },
    attemptFilters: undefined,
    metadata: new Map(),
  };
}

export function startCluster(endpoints, protocol = {}, overrides = {}) {
  const cluster = new Cluster(clusterConfig(endpoints, protocol), { ...services, ...overrides });
  onTestFinished(() => cluster.close());
  return cluster;
}

/** Listens on loopback until the test ends, and counts the server's connections. */
export async function listen(server) {
  const open = new Set();
  const backend = { port: 0, accepted: 0, open };
  server.on("connection", (socket) => {
    backend.accepted++;
    open.add(socket);
    socket.on("close", () => open.delete(socket)).on("error", () => {});
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  backend.port = server.address().port;
  onTestFinished(() => {
    server.close();
    for (const socket of open) socket.destroy();
  });
  return backend;
}

/** Sends one request to the cluster's next host. `outcome` resolves with all that came back. */
export function call(cluster, { method = "GET", path = "/", fields = [], body, trailers, ...options } = {}) {
  const head = new RequestHead(method, "http", "example.test", path, new HeaderMap(fields));
  const seen = { informational: [], body: "" };
  const exchange = { seen };
  exchange.outcome = new Promise((resolve) => {
    const settle = (fields) => resolve(Object.assign(seen, fields));
    exchange.pending = cluster.pickHost().open(head, options.downstream ?? "HTTP/1.1", {
      onConnected(responder) {
        exchange.responder = responder;
        if (options.paused) responder.pause();
        responder.onHead(head, body === undefined);
        if (body !== undefined) responder.onData(Buffer.from(body), !trailers && !options.unfinished);
        if (trailers) responder.onTrailers(new HeaderMap(trailers));
      },
      onInformational: ({ status }) => seen.informational.push(status),
      onHead({ status, headers }, end) {
        Object.assign(seen, { status, fields: headers.fields });
        if (end) settle({ endedOn: "head" });
      },
      onData(chunk, end) {
        seen.body += chunk.toString("latin1");
        if (end) settle({ endedOn: "data" });
      },
      onTrailers: ({ fields }) => settle({ endedOn: "trailers", trailers: fields }),
      reset: (reset) => settle({ reset }),
      pause() {},
      resume() {},
    });
  });
  return exchange;
}

export const send = (cluster, request) => call(cluster, request).outcome;

/** A clock whose time moves only when told to. */
export function manualClock() {
  let time = 0;
  const timers = new Set();
  return {
    now: () => time,
    monotonic: () => time,
    after(ms, callback) {
      const timer = { due: time + ms, callback, cancel: () => timers.delete(timer) };
      timers.add(timer);
      return timer;
    },
    advance(ms) {
      time += ms;
      for (const timer of [...timers]) if (timer.due <= time && timers.delete(timer)) timer.callback();
    },
  };
}
