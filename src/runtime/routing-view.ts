import type { LiveCluster } from "../resolver/live-cluster.ts";
import type { Health } from "../resources/endpoints.ts";
import type { Schema } from "../schema/schema.ts";
import type { Host } from "../upstream/host.ts";
import type { LiveListener } from "./listener-set.ts";
import type { Runtime } from "./runtime.ts";
import { StreamContext } from "./stream-context.ts";

/** What requests are routed by, for working out where one would go. */
export interface RoutingView {
  readonly schema: Schema;
  /** Not the one that real requests share. */
  readonly context: StreamContext;
  readonly listeners: readonly Readonly<LiveListener>[];
  /** The config is from a file, so whatever takes a socket to learn is unknown. */
  readonly offline: boolean;
  healthOf(cluster: string, host: Host): Health;
  cluster(name: string): LiveCluster | undefined;
}

export function routingViewOf(
  { options, listeners, clusters }: Runtime,
  healthOf: RoutingView["healthOf"],
): RoutingView {
  return {
    schema: options.reader.schema,
    context: new StreamContext(clusters, options.services, options.bootstrap.resource.value.node),
    listeners: [...listeners.all()],
    offline: options.checkOnly ?? false,
    healthOf,
    cluster: (name) => clusters.get(name),
  };
}
