import fc from "fast-check";
import { discovered, MUTATION, router, stamp } from "../support/filters.ts";
import {
  CDS,
  cluster,
  ECDS,
  EDS,
  endpoints,
  extension,
  LDS,
  listener,
  RDS,
  route,
  routes,
  staticCluster,
} from "../support/resources.ts";

// There are few names, so that they are often dropped, shared and taken up again.
const CLUSTERS = ["c0", "c1", "c2"];
const TABLES = ["r0", "r1"];
const FILTERS = ["f0", "f1"];
export const LISTENERS = ["web", "api"];
export const PATHS = ["/a", "/b"];

const bit = fc.nat(1);
const each = (names, arbitrary) => fc.record(Object.fromEntries(names.map((name) => [name, arbitrary])));
const listenerState = fc.record({ table: fc.constantFrom(...TABLES), filters: fc.subarray(FILTERS), revision: bit });
const clusterState = fc.record({
  kind: fc.constantFrom("eds", "eds", "static"),
  backend: bit,
  revision: bit,
  keptUnused: fc.boolean(),
});

export const configs = fc.record({
  listeners: each(LISTENERS, fc.option(listenerState, { nil: undefined })),
  tables: each(TABLES, each(PATHS, fc.constantFrom(...CLUSTERS))),
  clusters: each(CLUSTERS, clusterState),
  filters: each(FILTERS, bit),
});

export const EMPTY = { listeners: {}, tables: {}, clusters: {}, filters: {} };

/** A self-consistent snapshot: everything that is referred to, and some clusters that are not. */
export function resourcesOf(config, ports: number[]) {
  const listeners = Object.entries(config.listeners).filter(([, state]) => state !== undefined);
  const tables = [...new Set(listeners.map(([, { table }]) => table))];
  const filters = [...new Set(listeners.flatMap(([, { filters }]) => filters))];
  const used = tables.flatMap((table) => Object.values(config.tables[table]));
  return [
    ...listeners.map(([name, { table, filters, revision }]) => {
      const chain = [...filters.map((filter) => discovered(filter, [MUTATION])), router()];
      return listener(name, 0, chain, table, { server_name: `${name}-${revision}` });
    }),
    ...tables.map((name) =>
      routes(
        PATHS.map((path) => route(path, config.tables[name][path])),
        name,
      ),
    ),
    ...filters.map((name) => extension(name, stamp(`${name}-${config.filters[name]}`))),
    ...Object.entries(config.clusters).flatMap(([name, { kind, backend, revision, keptUnused }]) => {
      if (!used.includes(name) && !keptUnused) return [];
      const fields = { connect_timeout: `${5 + revision}s` };
      if (kind === "static") return [staticCluster(name, ports[backend], fields)];
      return [cluster(name, fields), endpoints(name, ports[backend])];
    }),
  ];
}

/** What a request to each path of each listener must get, worked out without the proxy. */
export function answersOf(config) {
  const answer = (name, { table, filters, revision }, path) => ({
    status: 200,
    server: `${name}-${revision}`,
    stamps: filters.map((filter) => `${filter}-${config.filters[filter]}`).reverse(),
    body: `${config.clusters[config.tables[table][path]].backend}`,
  });
  return LISTENERS.map((name) => config.listeners[name] && PATHS.map((p) => answer(name, config.listeners[name], p)));
}

/** Makes a resource of each type invalid. */
export const SPOILERS = {
  [LDS]: () => ({ udp_listener_config: { quic_options: {} } }),
  [RDS]: ({ name }) => routes([{ match: { safe_regex: { regex: "(" } }, route: { cluster: "c0" } }], name),
  [CDS]: () => ({ connect_timeout: "-1s" }),
  [EDS]: ({ cluster_name }) => endpoints(cluster_name, 70_000),
  [ECDS]: ({ name }) => extension(name, stamp("line\nbreak")),
};
