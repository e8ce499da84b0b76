import { formatAddress } from "../../http/address.ts";
import type { Health } from "../../resources/endpoints.ts";
import type { ClusterView, ConfigView } from "../../runtime/config-view.ts";
import type { Steps } from "../../schema/steps.ts";
import { watchesHealth } from "../../upstream/health/findings.ts";
import type { HostState } from "../../upstream/host.ts";
import { combinedHealth, type GraphNode, joinDetails } from "./graph-node.ts";
import type { State } from "./overview-json.ts";

export interface ClusterNode extends GraphNode {
  readonly hosts: readonly HostState[];
}

const HOST_STATES: Readonly<Record<Health, State>> = {
  UNKNOWN: "healthy",
  HEALTHY: "healthy",
  DEGRADED: "degraded",
  DRAINING: "unhealthy",
  TIMEOUT: "unhealthy",
  UNHEALTHY: "unhealthy",
};
const DISCOVERY_NAMES = { static: "static", eds: "EDS", dns: "DNS", aggregate: "aggregate", original: "original" };

export function absentCluster(name: string, trouble: State | undefined): ClusterNode {
  return { id: `cluster:${name}`, name, detail: "no such cluster", health: "missing", trouble, hosts: [], next: [] };
}

/** By name. `rejected` has the names of those whose last update was rejected. */
export function* clusterNodes(view: ConfigView, rejected: ReadonlySet<string>): Steps<Map<string, ClusterNode>> {
  const nodes = new Map<string, ClusterNode>();
  const aggregates = new Map<string, readonly string[]>();
  for (const cluster of view.clusters()) {
    const discovery = cluster.active?.value.discovery;
    if (discovery?.kind === "aggregate") aggregates.set(cluster.name, discovery.clusters);
    if (cluster.active ?? cluster.warming)
      nodes.set(cluster.name, clusterNode(view, cluster, rejected.has(cluster.name)));
    yield;
  }
  for (const name of rejected) if (!nodes.has(name)) nodes.set(name, absentCluster(name, "rejected"));
  for (const [name, memberNames] of aggregates) {
    const node = nodes.get(name);
    if (node === undefined) continue;
    const members = memberNames.map((member) => nodes.get(member) ?? absentCluster(member, undefined));
    const parts = members.map((member) => ({ name: member.name, note: "", state: member.health }));
    nodes.set(name, { ...node, detail: "aggregate", health: combinedHealth(members), parts });
  }
  return nodes;
}

/** Workers may know more than this process, but only of a cluster whose health is watched. */
function hostsOf(view: ConfigView, cluster: ClusterView): readonly HostState[] {
  const config = cluster.active?.value;
  if (view.workers === undefined || config === undefined || !watchesHealth(config)) return cluster.snapshotHosts()();
  return cluster.hosts.map((host) => ({ endpoint: host.endpoint, health: view.healthOf(cluster.name, host).health }));
}

function clusterNode(view: ConfigView, cluster: ClusterView, rejected: boolean): ClusterNode {
  const { name, active, warming } = cluster;
  const config = (active ?? warming)?.value;
  const hosts = hostsOf(view, cluster);
  const states = hosts.map(({ health }) => ({ health: HOST_STATES[health] }));
  const healthy = states.filter(({ health }) => health === "healthy").length;
  const findsHostsPerRequest = config?.discovery.kind === "original";
  return {
    id: `cluster:${name}`,
    name,
    detail: joinDetails(
      config && DISCOVERY_NAMES[config.discovery.kind],
      config?.tls && "TLS",
      hosts.length === 0 ? "no endpoints" : `${healthy} of ${hosts.length} healthy`,
    ),
    health: active === undefined ? "warming" : findsHostsPerRequest ? "healthy" : combinedHealth(states),
    trouble: rejected ? "rejected" : warming && "warming",
    hosts,
    next: [],
  };
}

export function endpointNodes({ name, hosts }: ClusterNode): GraphNode[] {
  return hosts.map(({ endpoint: { address, locality, priority }, health }, index) => ({
    id: `endpoint:${index}:${name}`,
    name: formatAddress(address),
    detail: joinDetails(
      (health === "DRAINING" || health === "TIMEOUT") && health.toLowerCase(),
      locality.zone || locality.region,
      priority > 0 && `priority ${priority}`,
    ),
    health: HOST_STATES[health],
    next: [],
  }));
}
