import type { FilterConfig } from "../registry/filter-registry.ts";
import type { RouteTable } from "../resources/route-table.ts";
import type { Services } from "../telemetry/services.ts";
import type { ResourceType } from "../xds/resource.ts";
import type { ResourceSource } from "../xds/watch.ts";
import type { SecretStore } from "./live-secrets.ts";
import type { WaitList } from "./wait-list.ts";

/** What every part of the resolver needs in order to follow a reference to a dynamic resource. */
export interface ResolverContext {
  readonly xds: ResourceSource;
  /** The same source, with each watch on the wait list under `owner`, such as `Cluster "web"`, until it is answered. */
  xdsFor(owner: string): ResourceSource;
  readonly waits: WaitList;
  /** Present in an in-process client, whose failures name the resource that they are owed to. */
  readonly whyMissing?: ((typeName: string, name: string) => string | undefined) | undefined;
  readonly secrets: SecretStore;
  readonly services: Services;
  /** False when config is only being checked. */
  readonly resolvesNames: boolean;
  /** False then too, and in a process whose workers serve the requests. */
  readonly checksHealth: boolean;
  readonly routeTableType: ResourceType<RouteTable>;
  readonly extensionConfigType: ResourceType<FilterConfig>;
}
