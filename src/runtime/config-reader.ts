import type { DumpPredicate } from "../registry/dump-predicate.ts";
import type { FilterDefinition } from "../registry/filter.ts";
import { type FilterConfig, FilterRegistry, type MissingRouter } from "../registry/filter-registry.ts";
import type { FilterStates } from "../registry/filter-states.ts";
import { apiListenerSupport, apiListenerType } from "../resources/api-listener.ts";
import { type ClusterConfig, clusterType } from "../resources/cluster.ts";
import { extensionConfigType } from "../resources/filter-list.ts";
import { type ListenerConfig, listenerType } from "../resources/listener.ts";
import { type RouteTable, routeTableType } from "../resources/route-table.ts";
import { addPlugInTypes } from "../schema/plug-in-types.ts";
import { Schema } from "../schema/schema.ts";
import { Support } from "../schema/support.ts";
import type { Services } from "../telemetry/services.ts";
import type { ResourceType } from "../xds/resource.ts";
import { ResourceParser } from "../xds/resource-parser.ts";
import { BUILT_IN_FILTERS } from "./built-in-filters.ts";
import { SUPPORT_TABLES } from "./support-tables.ts";

export interface ReaderOptions {
  /** Registered beside the built-in ones. */
  readonly filters?: readonly (FilterDefinition | DumpPredicate)[];
  readonly missingRouter?: MissingRouter;
  /** An in-process door, which takes API listeners in place of those with sockets. */
  readonly door?: Readonly<{ name: string; refusedFilters?: ReadonlyMap<string, string> }>;
}

/** One runtime's schema, registry and parsers: all that it takes to read config, and nothing that acts on it. */
export class ConfigReader {
  readonly schema = new Schema();
  readonly dumpPredicates = new Map<string, DumpPredicate>();
  readonly support: Support;
  readonly parser: ResourceParser;
  readonly filterStates: FilterStates;
  readonly listenerType: ResourceType<ListenerConfig>;
  readonly clusterType: ResourceType<ClusterConfig>;
  readonly routeTableType: ResourceType<RouteTable>;
  readonly extensionConfigType: ResourceType<FilterConfig>;

  constructor(services: Services, options: ReaderOptions = {}) {
    const filters: FilterDefinition[] = [...BUILT_IN_FILTERS];
    for (const plugIn of options.filters ?? []) {
      if (!("keep" in plugIn)) filters.push(plugIn);
      else if (this.dumpPredicates.has(plugIn.name)) throw new Error(`two dump filters are named ${plugIn.name}`);
      else this.dumpPredicates.set(plugIn.name, plugIn);
    }
    const { door } = options;
    const registry = new FilterRegistry(filters, services, options.missingRouter, (name) => {
      const reason = door?.refusedFilters?.get(name);
      return reason && `${name} cannot run in ${door?.name}: ${reason}`;
    });
    this.filterStates = registry.states;
    addPlugInTypes(
      this.schema,
      filters.flatMap(({ types = [] }) => types),
    );
    this.support = new Support([
      ...SUPPORT_TABLES,
      ...(door ? [apiListenerSupport] : []),
      ...filters.map(({ support }) => support),
    ]);
    this.parser = new ResourceParser(this.schema, this.support, services);
    this.listenerType = door ? apiListenerType(registry) : listenerType(registry);
    this.clusterType = clusterType(registry);
    this.routeTableType = routeTableType(registry);
    this.extensionConfigType = extensionConfigType(registry);
  }
}
