import { Server, ServerCredentials, status } from "@grpc/grpc-js";
import { expect, onTestFinished, vi } from "vitest";
import { Schema } from "../../src/schema/schema.ts";
import { Support } from "../../src/schema/support.ts";
import { StatsStore } from "../../src/telemetry/stats/stats-store.ts";
import { adsMethod, deltaMethod } from "../../src/xds/ads-method.ts";
import { ResourceParser } from "../../src/xds/resource-parser.ts";
import { XdsClient } from "../../src/xds/xds-client.ts";

export const CLUSTER = "envoy.config.cluster.v3.Cluster";
export const ROUTES = "envoy.config.route.v3.RouteConfiguration";
export const ADS = { kind: "ads", initialFetchTimeoutMs: 15_000 } as const;

export const schema = new Schema();

const support = new Support([
  {
    [CLUSTER]: {
      implemented: ["name", "alt_stat_name", "metadata"],
      inert: { track_timeout_budgets: "no such stats" },
    },
    [ROUTES]: { implemented: ["name", "internal_only_headers"] },
    "envoy.config.core.v3.Metadata": { implemented: ["filter_metadata"] },
  },
]);

export const until = (check) => vi.waitFor(check, { timeout: 15_000, interval: 5 });

/** A resource's value is its tag, and the tag "bad" is rejected. */
export const cluster = (name, tag = "v1", more = {}) => schema.pack(CLUSTER, { name, alt_stat_name: tag, ...more });
export const routes = (name, tag = "v1") => schema.pack(ROUTES, { name, internal_only_headers: [tag] });

class ManualClock {
  timers = new Set();
  elapsed = 0;
  now = () => this.elapsed;
  monotonic = () => performance.now();

  after(ms, callback) {
    const timer = { ms, at: this.elapsed + ms, callback };
    this.timers.add(timer);
    return { cancel: () => this.timers.delete(timer) };
  }

  advance(ms) {
    this.elapsed += ms;
    for (const timer of [...this.timers]) if (timer.at <= this.elapsed && this.timers.delete(timer)) timer.callback();
  }

  /** Waits for a timer of less than this length, fires it and returns its length. */
  async fireShorterThan(ms) {
    const timer = await until(() => {
      const found = [...this.timers].find((candidate) => candidate.ms < ms);
      expect(found).toBeDefined();
      return found;
    });
    this.timers.delete(timer);
    timer.callback();
    return timer.ms;
  }
}

/** A control plane that says only what a test tells it to, right or wrong. */
export async function scriptedServer(address = "127.0.0.1:0", method = adsMethod(schema)) {
  const server = new Server({ "grpc.max_receive_message_length": -1 });
  const calls = [];
  const requests = [];
  const unread = [];
  let nonces = 0;
  server.addService(
    { stream: method },
    {
      stream(call) {
        calls.push(call);
        call.on("data", (request) => {
          requests.push(request);
          unread.push(request);
        });
      },
    },
  );
  const port = await new Promise((resolve, reject) =>
    server.bindAsync(address, ServerCredentials.createInsecure(), (error, bound) =>
      error ? reject(error) : resolve(bound),
    ),
  );
  onTestFinished(() => server.forceShutdown());
  return {
    port,
    calls,
    requests,
    stop: () => server.forceShutdown(),
    drop: () => calls.at(-1).emit("error", { code: status.UNAVAILABLE, details: "dropped" }),
    send(typeName, version_info, resources) {
      const nonce = `n${++nonces}`;
      calls.at(-1).write({ type_url: `type.googleapis.com/${typeName}`, version_info, nonce, resources });
      return nonce;
    },
    /** The next request of a type. */
    next: (typeName) =>
      until(() => {
        const index = unread.findIndex((request) => request.type_url.endsWith(typeName));
        expect(index, `a request for ${typeName}`).not.toBe(-1);
        return unread.splice(index, 1)[0];
      }),
    /** Sends a response and returns the next request of its type. */
    push(typeName, version, resources) {
      this.send(typeName, version, resources);
      return this.next(typeName);
    },
  };
}

export function startClient({ port, addressesOf, server, onParse, withoutAds = false, options }) {
  const clock = new ManualClock();
  const logged = { debug: [], info: [], warn: [], error: [] };
  const log = Object.fromEntries(Object.entries(logged).map(([level, lines]) => [level, (line) => lines.push(line)]));
  const services = { clock, log, random: () => 0.5, stats: new StatsStore() };
  const parsed = [];
  const typeOf = (typeName, listedInFull, field) => ({
    typeName,
    listedInFull,
    nameOf: (proto) => proto.name ?? "",
    parse(proto, at) {
      parsed.push(proto.name);
      onParse?.(proto, at);
      if (String(proto[field]) === "bad") throw at.field(field).error("is bad");
      return String(proto[field]);
    },
  });
  const types = {
    [CLUSTER]: typeOf(CLUSTER, true, "alt_stat_name"),
    [ROUTES]: typeOf(ROUTES, false, "internal_only_headers"),
  };
  const ads = {
    target: { kind: "cluster", name: "xds" },
    authority: "xds",
    maxMessageBytes: 256 * 1024 * 1024,
    nodeOnFirstRequestOnly: true,
    ...server,
  };
  const client = new XdsClient({
    parser: new ResourceParser(schema, support, services),
    schema,
    services,
    node: { id: "test" },
    ads: withoutAds ? undefined : ads,
    reachCluster: () => ({ addresses: addressesOf?.() ?? [{ kind: "ip", host: "127.0.0.1", port }] }),
    ...options,
  });
  onTestFinished(() => client.close());

  return {
    client,
    clock,
    logged,
    parsed,
    types,
    entry: (name) => [...client.entries()].find((entry) => entry.name === name),
    watch(typeName, name, hooks = {}, source = ADS) {
      const events = [];
      const { cancel } = client.watch(types[typeName], name, source, {
        onResource: (resource) => events.push(resource.value),
        onAbsent: (reason) => events.push(reason),
        ...hooks,
      });
      return { events, cancel };
    },
    watchAll(typeName, hooks = {}) {
      const events = [];
      const { cancel } = client.watchAll(types[typeName], ADS, {
        onResource: (resource) => events.push(`${resource.name}=${resource.value}`),
        onRemoved: (name) => events.push(`-${name}`),
        onSettled: () => events.push("settled"),
        ...hooks,
      });
      return { events, cancel };
    },
  };
}

export async function connected(options = {}) {
  const server = await scriptedServer();
  return { ...startClient({ port: server.port, ...options }), server };
}

/** Already subscribed to every cluster. */
export async function watchingClusters(options = {}, hooks = {}) {
  const rig = await connected(options);
  const watch = rig.watchAll(CLUSTER, hooks);
  const first = await rig.server.next(CLUSTER);
  return { ...rig, ...watch, first };
}

/** A delta client and its scripted server. `push` takes a response, and returns the next request of its type. */
export async function connectedByDelta(options = {}) {
  const server = await scriptedServer(undefined, deltaMethod(schema));
  let nonces = 0;
  const push = (typeName, response) => {
    server.calls.at(-1).write({ type_url: `type.googleapis.com/${typeName}`, nonce: `n${++nonces}`, ...response });
    return server.next(typeName);
  };
  return { ...startClient({ port: server.port, server: { delta: true }, ...options }), server, push };
}

export function gate() {
  const result = {};
  result.promise = new Promise((open, fail) => Object.assign(result, { open, fail }));
  return result;
}
