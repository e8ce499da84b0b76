import type { ClusterView } from "../runtime/config-view.ts";
import type { Message } from "../schema/message.ts";
import { watchesHealth } from "../upstream/health/findings.ts";
import type { HostState } from "../upstream/host.ts";
import { addressOf } from "./address-json.ts";
import { defineSection, type SectionView } from "./dump-section.ts";
import { rejectionsIfAsked, statesOf } from "./dump-states.ts";
import { errorStateOf } from "./entry-fields.ts";

export const ASSIGNMENT = "envoy.config.endpoint.v3.ClusterLoadAssignment";

type LbEndpoint = Message<"envoy.config.endpoint.v3.LbEndpoint">;
type Group = Readonly<{
  locality: Message<"envoy.config.core.v3.Locality">;
  priority: number;
  lb_endpoints: LbEndpoint[];
}>;

function lbEndpointOf({ endpoint, health }: HostState): LbEndpoint {
  const { address, hostname, metadata, weight } = endpoint;
  return {
    endpoint: { address: addressOf(address), hostname },
    // Envoy reports whether the host may be picked, not the control plane's word for it.
    health_status:
      health === "UNKNOWN" || health === "HEALTHY" ? "HEALTHY" : health === "DEGRADED" ? health : "UNHEALTHY",
    metadata: metadata.size === 0 ? undefined : { filter_metadata: metadata },
    load_balancing_weight: weight,
  };
}

function groupByLocality(hosts: readonly HostState[]): Group[] {
  const groups = new Map<string, Group>();
  for (const host of hosts) {
    const { priority, locality } = host.endpoint;
    const { region, zone, subZone } = locality;
    const key = JSON.stringify([priority, region, zone, subZone]);
    const group = groups.get(key) ?? { locality: { region, zone, sub_zone: subZone }, priority, lb_endpoints: [] };
    groups.set(key, group);
    group.lb_endpoints.push(lbEndpointOf(host));
  }
  return [...groups.values()].sort((a, b) => a.priority - b.priority);
}

function snapshotHosts(view: SectionView, cluster: ClusterView): () => readonly HostState[] {
  const { name, active } = cluster;
  if (view.workers === undefined || active === undefined || !watchesHealth(active.value))
    return cluster.snapshotHosts();
  const states = cluster.hosts.map((host) => ({ endpoint: host.endpoint, health: view.healthOf(name, host).health }));
  return () => states;
}

/** As in Envoy, this shows the hosts that clusters have, not the resources that they came from. */
export const endpointsSection = defineSection({
  type: "envoy.admin.v3.EndpointsConfigDump",
  payload: ASSIGNMENT,
  perCluster: true,
  appears: (_view, { includeEds, byState }) => includeEds || byState,
  list(view, offer, options): void {
    const rejections = rejectionsIfAsked(view, ASSIGNMENT, options);
    for (const cluster of view.clusters()) {
      const { active, warming } = cluster;
      const resource = active ?? (options.byState ? warming : undefined);
      if (resource === undefined) continue;
      const { discovery } = resource.value;
      const name = discovery.kind === "eds" ? discovery.serviceName : cluster.name;
      const rejection = discovery.kind === "eds" ? rejections.get(name) : undefined;
      if ((options.onlyName ?? name) !== name || (!options.includeEds && rejection === undefined)) continue;
      const hosts = snapshotHosts(view, cluster);
      const isStatic = resource.version === undefined && rejection === undefined;
      const facts = { name, resource, states: statesOf(active, !active, rejection) };
      offer(isStatic ? "static_endpoint_configs" : "dynamic_endpoint_configs", facts, (pack) => ({
        endpoint_config: pack({ cluster_name: name, endpoints: groupByLocality(hosts()) }),
        ...(rejection && { error_state: errorStateOf(rejection) }),
      }));
    }
  },
});
