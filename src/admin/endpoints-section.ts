import type { Address } from "../http/address.ts";
import type { Message } from "../schema/message.ts";
import type { Host } from "../upstream/host.ts";
import { defineSection } from "./dump-section.ts";

type LbEndpoint = Message<"envoy.config.endpoint.v3.LbEndpoint">;
type Group = Readonly<{
  locality: Message<"envoy.config.core.v3.Locality">;
  priority: number;
  lb_endpoints: LbEndpoint[];
}>;

function addressOf(address: Address): Message<"envoy.config.core.v3.Address"> {
  if (address.kind === "pipe") return { pipe: { path: address.path } };
  return { socket_address: { address: address.host, port_value: address.port } };
}

function lbEndpointOf({ address, endpoint, health }: Host): LbEndpoint {
  const { hostname, metadata, weight } = endpoint;
  return {
    endpoint: { address: addressOf(address), hostname },
    // Envoy reports whether the host may be picked, not the control plane's word for it.
    health_status:
      health === "UNKNOWN" || health === "HEALTHY" ? "HEALTHY" : health === "DEGRADED" ? health : "UNHEALTHY",
    metadata: metadata.size === 0 ? undefined : { filter_metadata: metadata },
    load_balancing_weight: weight,
  };
}

function groupByLocality(hosts: readonly Host[]): Group[] {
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

/** As in Envoy, this shows the hosts that clusters have, not the resources that they came from. */
export const endpointsSection = defineSection({
  type: "envoy.admin.v3.EndpointsConfigDump",
  payload: "envoy.config.endpoint.v3.ClusterLoadAssignment",
  appears: (_view, { includeEds }) => includeEds,
  list(view, offer): void {
    for (const { name: clusterName, active, hosts } of view.clusters()) {
      if (active === undefined) continue;
      const { discovery } = active.value;
      const name = discovery.kind === "eds" ? discovery.serviceName : clusterName;
      offer(active.version === undefined ? "static_endpoint_configs" : "dynamic_endpoint_configs", name, (pack) => ({
        endpoint_config: pack({ cluster_name: name, endpoints: groupByLocality(hosts) }),
      }));
    }
  },
});
