import { assignmentType } from "../resources/endpoints.ts";
import {
  clusterScope,
  httpScope,
  plainScope,
  type Reading,
  rdsScope,
  sdsScope,
  type Values,
  within,
} from "../telemetry/stats/scope.ts";
import { readTraffic } from "../upstream/cluster-readings.ts";
import { sourceKeyOf } from "../xds/config-source.ts";
import type { ConfigView } from "./config-view.ts";
import type { Runtime } from "./runtime.ts";

const SECRET = "envoy.extensions.transport_sockets.tls.v3.Secret";

/** What a worker has to add to the primary's stats. Its idle clusters add nothing. */
export function* workerReadings(runtime: Runtime): Iterable<Reading> {
  yield* runtime.options.services.stats.read();
  yield* memoryReadings(runtime);
  for (const { upstream } of runtime.clusters.all()) {
    const traffic = upstream?.readTraffic();
    if (upstream === undefined || traffic === undefined) continue;
    yield { scope: clusterScope(upstream.config.statName), values: { ...traffic, ...upstream.readMembership() } };
  }
}

/** Every stat of the process that holds the admin port. */
export function* runtimeReadings(runtime: Runtime, view: ConfigView): Iterable<Reading> {
  const { failsHealthChecks } = runtime.options.services.server;
  const draining = view.shuttingDown || (view.ready && failsHealthChecks);
  const values = {
    // The numbers of Envoy's LIVE, DRAINING and INITIALIZING.
    state: draining ? 1 : view.ready ? 0 : 3,
    live: Number(!view.shuttingDown && !failsHealthChecks),
    uptime: Math.floor((view.now() - runtime.options.bootstrap.resource.updatedAt) / 1000),
    concurrency: view.workers?.list().length ?? 1,
  };
  yield { scope: plainScope("server"), values };
  yield* memoryReadings(runtime);
  yield* runtime.options.services.stats.read();
  yield* listenerReadings(runtime, view);
  yield* discoveryReadings(runtime, view);
  yield* clusterReadings(runtime);
}

function* memoryReadings({ options }: Runtime): Iterable<Reading> {
  const { buffers, overload } = options.services;
  const { heapUsed, heapTotal, rss } = process.memoryUsage();
  const values = { memory_allocated: heapUsed, memory_heap_size: heapTotal, memory_physical_size: rss };
  yield { scope: plainScope("server"), values };
  yield {
    scope: plainScope("overload"),
    values: {
      buffered_bytes: buffers.heldBytes,
      buffer_overflow: buffers.overflows,
      refusing_requests: Number(overload.refusesRequests),
      refusing_connections: Number(overload.refusesConnections),
    },
  };
}

function updates({ xds }: Runtime, typeName: string, sourceKey: string, name?: string): Values {
  const { accepted = 0, rejected = 0 } = xds.updateCounts(typeName, sourceKey, name) ?? {};
  return { update_success: accepted, update_rejected: rejected };
}

function* listenerReadings(runtime: Runtime, view: ConfigView): Iterable<Reading> {
  const { services, reader } = runtime.options;
  const listeners = [...view.listeners()];
  const values = {
    ...services.stats.listenerChanges,
    total_listeners_active: listeners.filter(({ active }) => active).length,
    total_listeners_warming: listeners.filter(({ warming }) => warming).length,
    total_listeners_draining: [...view.drainingListeners()].length,
    workers_started: Number(view.ready),
  };
  yield { scope: plainScope("listener_manager"), values };
  const seen = new Set<string>();
  for (const { terminal } of listeners.flatMap(({ active, warming }) => (active ?? warming)?.value.chains ?? [])) {
    if (terminal?.kind !== "http" || terminal.config.routes.kind !== "rds") continue;
    const { name, source } = terminal.config.routes;
    const scope = within(httpScope(terminal.config.statPrefix), rdsScope(name));
    if (seen.has(scope.prefix)) continue;
    seen.add(scope.prefix);
    yield { scope, values: updates(runtime, reader.routeTableType.typeName, sourceKeyOf(source), name) };
  }
}

function* discoveryReadings(runtime: Runtime, view: ConfigView): Iterable<Reading> {
  const { bootstrap, reader, services } = runtime.options;
  const { cds, lds } = bootstrap.resource.value;
  for (const [path, { typeName }, source] of [
    ["cluster_manager.cds", reader.clusterType, cds],
    ["listener_manager.lds", reader.listenerType, lds],
  ] as const) {
    if (source !== undefined)
      yield { scope: plainScope(path), values: updates(runtime, typeName, sourceKeyOf(source)) };
  }
  const { wanted, connected } = services.stats.xdsStreams;
  if (wanted.size > 0) {
    yield { scope: plainScope("control_plane"), values: { connected_state: Number(connected.size === wanted.size) } };
  }
  for (const { name, sourceKey = "" } of [...view.cacheEntries(SECRET)]) {
    yield { scope: sdsScope(name), values: updates(runtime, SECRET, sourceKey, name) };
  }
  const filters = [...view.cacheEntries(reader.extensionConfigType.typeName)];
  const ofAttempts = new Set(
    Array.from(filters.length > 0 ? view.discoveredFilters("attempt") : [], ({ name }) => name),
  );
  for (const { typeName, name, sourceKey = "" } of filters) {
    const kind = ofAttempts.has(name) ? "upstream_http_filter" : "http_filter";
    const scope = plainScope(`extension_config_discovery.${kind}.${name}`);
    yield { scope, values: updates(runtime, typeName, sourceKey, name) };
  }
}

function* clusterReadings(runtime: Runtime): Iterable<Reading> {
  const idle = readTraffic();
  const totals = { ...runtime.options.services.stats.clusterChanges, active_clusters: 0, warming_clusters: 0 };
  for (const { upstream, warmingResource } of [...runtime.clusters.all()]) {
    if (upstream !== undefined) totals.active_clusters++;
    if (warmingResource !== undefined) totals.warming_clusters++;
    const config = upstream?.config ?? warmingResource?.value;
    if (config === undefined) continue;
    const scope = clusterScope(config.statName);
    const { discovery } = config;
    yield { scope, values: upstream?.readTraffic() ?? idle };
    if (upstream !== undefined) yield { scope, values: upstream.readMembership() };
    if (discovery.kind !== "eds") continue;
    const values = updates(runtime, assignmentType.typeName, sourceKeyOf(discovery.source), discovery.serviceName);
    yield { scope, values };
  }
  yield { scope: plainScope("cluster_manager"), values: totals };
}
