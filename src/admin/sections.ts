import type { Placement } from "../registry/filter.ts";
import type { Message } from "../schema/message.ts";
import type { Resource } from "../xds/resource.ts";
import type { CacheEntry } from "../xds/watch.ts";
import { type DumpSection, defineSection, type Pack } from "./dump-section.ts";
import { endpointsSection } from "./endpoints-section.ts";
import { errorStateOf, provenanceOf, timestampOf } from "./entry-fields.ts";
import { secretsSection } from "./secrets-section.ts";

export const LISTENER = "envoy.config.listener.v3.Listener";
export const CLUSTER = "envoy.config.cluster.v3.Cluster";
const ROUTES = "envoy.config.route.v3.RouteConfiguration";

const bootstrapSection = defineSection({
  type: "envoy.admin.v3.BootstrapConfigDump",
  payload: "envoy.config.bootstrap.v3.Bootstrap",
  summary: ({ bootstrap }) => ({ bootstrap: bootstrap.value, last_updated: timestampOf(bootstrap.updatedAt) }),
});

const clustersSection = defineSection({
  type: "envoy.admin.v3.ClustersConfigDump",
  payload: CLUSTER,
  summary: (view) => ({ version_info: view.versionOf(CLUSTER) || undefined }),
  list(view, offer): void {
    for (const { name, active, warming } of view.clusters()) {
      for (const cluster of [active, warming]) {
        if (cluster === undefined) continue;
        const dynamicField = cluster === active ? "dynamic_active_clusters" : "dynamic_warming_clusters";
        const field = cluster.version === undefined ? "static_clusters" : dynamicField;
        offer(field, name, (pack) => ({ ...provenanceOf(cluster), cluster: pack(cluster.bytes) }));
      }
    }
  },
});

function ecdsSection(placement: Placement): DumpSection {
  return defineSection({
    type: "envoy.admin.v3.EcdsConfigDump",
    payload: "envoy.config.core.v3.TypedExtensionConfig",
    appears: (view) => view.discoveredFilters(placement)[Symbol.iterator]().next().done !== true,
    list(view, offer): void {
      for (const filter of view.discoveredFilters(placement)) {
        offer("ecds_filters", filter.name, (pack) => ({ ...provenanceOf(filter), ecds_filter: pack(filter.bytes) }));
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
    const rejections = new Map<string, CacheEntry["rejection"]>();
    for (const { name, rejection } of view.cacheEntries(LISTENER)) {
      if (rejection !== undefined) rejections.set(name, rejection);
    }
    // The dump has room for one draining version of a name, which is the newest.
    const drainingByName = new Map(Array.from(view.drainingListeners(), (listener) => [listener.value.name, listener]));
    for (const { name, active, warming } of view.listeners()) {
      const listener = active ?? warming;
      if (listener === undefined) continue;
      if (listener.version === undefined) {
        offer("static_listeners", name, (pack) => ({ ...provenanceOf(listener), listener: pack(listener.bytes) }));
        continue;
      }
      const rejection = rejections.get(name);
      const draining = drainingByName.get(name);
      rejections.delete(name);
      drainingByName.delete(name);
      offer("dynamic_listeners", name, (pack) => ({
        name,
        active_state: listenerState(active, pack),
        warming_state: listenerState(warming, pack),
        draining_state: listenerState(draining, pack),
        error_state: errorStateOf(rejection),
      }));
    }
    for (const name of new Set([...drainingByName.keys(), ...rejections.keys()])) {
      offer("dynamic_listeners", name, (pack) => ({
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
  list(view, offer): void {
    for (const routes of view.inlineRoutes()) {
      offer("static_route_configs", routes.name, (pack) => ({
        route_config: pack(routes.bytes),
        last_updated: timestampOf(routes.updatedAt),
      }));
    }
    for (const { name, resource } of view.cacheEntries(ROUTES)) {
      if (resource === undefined) continue;
      offer("dynamic_route_configs", name, (pack) => ({
        ...provenanceOf(resource),
        route_config: pack(resource.bytes),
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
