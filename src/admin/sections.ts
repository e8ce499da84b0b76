import type { Placement } from "../registry/filter.ts";
import type { Message } from "../schema/message.ts";
import type { Resource } from "../xds/resource.ts";
import { type DumpSection, defineSection, type Pack, type SectionOptions } from "./dump-section.ts";
import { rejectionsIfAsked, rejectionsOf, statesOf } from "./dump-states.ts";
import { endpointsSection } from "./endpoints-section.ts";
import { errorStateOf, provenanceOf, timestampOf } from "./entry-fields.ts";
import { secretsSection } from "./secrets-section.ts";

export const LISTENER = "envoy.config.listener.v3.Listener";
export const CLUSTER = "envoy.config.cluster.v3.Cluster";
export const FILTER_CONFIG = "envoy.config.core.v3.TypedExtensionConfig";
export const ROUTES = "envoy.config.route.v3.RouteConfiguration";

const bootstrapSection = defineSection({
  type: "envoy.admin.v3.BootstrapConfigDump",
  payload: "envoy.config.bootstrap.v3.Bootstrap",
  summary: ({ bootstrap }) => ({ last_updated: timestampOf(bootstrap.updatedAt) }),
  own: ({ bootstrap }) => ({ field: "bootstrap", bytes: bootstrap.bytes }),
});

const clustersSection = defineSection({
  type: "envoy.admin.v3.ClustersConfigDump",
  payload: CLUSTER,
  perCluster: true,
  summary: (view) => ({ version_info: view.versionOf(CLUSTER) || undefined }),
  list(view, offer, options): void {
    const rejections = rejectionsIfAsked(view, CLUSTER, options);
    for (const { name, active, warming } of view.clusters(options.onlyName)) {
      for (const cluster of [active, warming]) {
        if (cluster === undefined) continue;
        const dynamicField = cluster === active ? "dynamic_active_clusters" : "dynamic_warming_clusters";
        const field = cluster.version === undefined ? "static_clusters" : dynamicField;
        const rejection = field === "static_clusters" ? undefined : rejections.get(name);
        if (rejection !== undefined) rejections.delete(name);
        const states = statesOf(cluster === active, cluster !== active, rejection);
        offer(field, { name, resource: cluster, states }, (pack) => ({
          ...provenanceOf(cluster),
          cluster: pack(cluster.bytes),
          ...(rejection && { error_state: errorStateOf(rejection) }),
        }));
      }
    }
    for (const [name, rejection] of rejections) {
      offer("dynamic_warming_clusters", { name, resource: undefined, states: ["rejected"] }, (pack) => ({
        cluster: pack({ name }),
        error_state: errorStateOf(rejection),
      }));
    }
  },
});

function ecdsSection(placement: Placement): DumpSection {
  // The cache does not say which kind of chain awaits a config, so all that are missing go in the first section.
  const listsMissing = ({ byState }: SectionOptions): boolean => byState && placement === "request";
  return defineSection({
    type: "envoy.admin.v3.EcdsConfigDump",
    payload: FILTER_CONFIG,
    appears: (view, options) =>
      listsMissing(options) || view.discoveredFilters(placement)[Symbol.iterator]().next().done !== true,
    list(view, offer, options): void {
      const rejections = rejectionsIfAsked(view, FILTER_CONFIG, options);
      for (const resource of view.discoveredFilters(placement)) {
        const { name } = resource;
        const rejection = rejections.get(name);
        offer("ecds_filters", { name, resource, states: statesOf(true, false, rejection) }, (pack) => ({
          ...provenanceOf(resource),
          ecds_filter: pack(resource.bytes),
          error_state: errorStateOf(rejection),
        }));
      }
      for (const { name, resource, rejection } of listsMissing(options) ? view.cacheEntries(FILTER_CONFIG) : []) {
        if (resource !== undefined) continue;
        offer("ecds_filters", { name, resource, states: statesOf(false, true, rejection) }, (pack) => ({
          ecds_filter: pack({ name }),
          error_state: errorStateOf(rejection),
        }));
      }
    },
  });
}

function listenerState(
  listener: Resource<unknown> | undefined,
  pack: Pack<typeof LISTENER>,
): Message<"envoy.admin.v3.ListenersConfigDump.DynamicListenerState"> | undefined {
  return listener && { ...provenanceOf(listener), listener: pack(listener.bytes) };
}

const listenersSection = defineSection({
  type: "envoy.admin.v3.ListenersConfigDump",
  payload: LISTENER,
  summary: (view) => ({ version_info: view.versionOf(LISTENER) || undefined }),
  list(view, offer): void {
    const rejections = rejectionsOf(view, LISTENER);
    // The dump has room for one draining version of a name, which is the newest.
    const drainingByName = new Map(Array.from(view.drainingListeners(), (listener) => [listener.value.name, listener]));
    for (const { name, active, warming } of view.listeners()) {
      const listener = active ?? warming;
      if (listener === undefined) continue;
      const rejection = listener.version === undefined ? undefined : rejections.get(name);
      const facts = { name, resource: listener, states: statesOf(active, warming, rejection) };
      if (listener.version === undefined) {
        offer("static_listeners", facts, (pack) => ({ ...provenanceOf(listener), listener: pack(listener.bytes) }));
        continue;
      }
      const draining = drainingByName.get(name);
      rejections.delete(name);
      drainingByName.delete(name);
      offer("dynamic_listeners", facts, (pack) => ({
        name,
        active_state: listenerState(active, pack),
        warming_state: listenerState(warming, pack),
        draining_state: listenerState(draining, pack),
        error_state: errorStateOf(rejection),
      }));
    }
    for (const name of new Set([...drainingByName.keys(), ...rejections.keys()])) {
      const facts = { name, resource: drainingByName.get(name), states: statesOf(false, false, rejections.get(name)) };
      offer("dynamic_listeners", facts, (pack) => ({
        name,
        draining_state: listenerState(drainingByName.get(name), pack),
        error_state: errorStateOf(rejections.get(name)),
      }));
    }
  },
});

const routesSection = defineSection({
  type: "envoy.admin.v3.RoutesConfigDump",
  payload: ROUTES,
  list(view, offer, { byState }): void {
    for (const resource of view.inlineRoutes()) {
      offer("static_route_configs", { name: resource.name, resource, states: ["active"] }, (pack) => ({
        route_config: pack(resource.bytes),
        last_updated: timestampOf(resource.updatedAt),
      }));
    }
    for (const { name, resource, rejection } of view.cacheEntries(ROUTES)) {
      if (resource === undefined && !byState) continue;
      offer("dynamic_route_configs", { name, resource, states: statesOf(resource, !resource, rejection) }, (pack) => ({
        ...(resource && provenanceOf(resource)),
        route_config: pack(resource?.bytes ?? { name }),
        error_state: byState ? errorStateOf(rejection) : undefined,
      }));
    }
  },
});

/** In Envoy's order. Tools index into the dump, so the sections for resources that Nuncio lacks are there, empty. */
export const DUMP_SECTIONS: readonly DumpSection[] = Object.freeze([
  bootstrapSection,
  clustersSection,
  ecdsSection("request"),
  ecdsSection("attempt"),
  endpointsSection,
  listenersSection,
  defineSection({
    type: "envoy.admin.v3.ScopedRoutesConfigDump",
    payload: "envoy.config.route.v3.ScopedRouteConfiguration",
  }),
  routesSection,
  secretsSection,
]);
