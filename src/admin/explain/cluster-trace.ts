import { formatAddress } from "../../http/address.ts";
import type { RoutingView } from "../../runtime/routing-view.ts";
import type { Caveat, ExplainedCluster } from "./explanation.ts";

type ClusterState = Omit<ExplainedCluster, "share" | "selected" | "subset" | "rewrites" | "attempt_filters">;

export function traceCluster(view: RoutingView, name: string): ClusterState {
  const cluster = view.cluster(name);
  const resource = cluster?.activeResource ?? cluster?.warmingResource;
  const discovery = resource?.value.discovery;
  const members = discovery?.kind === "aggregate" ? discovery.clusters : undefined;
  const hosts = (members ?? [name]).flatMap((each) =>
    (view.cluster(each)?.upstream?.hosts ?? []).map((host) => {
      const health = view.healthOf(each, host);
      return { address: formatAddress(host.address), health, healthy: health === "HEALTHY" || health === "UNKNOWN" };
    }),
  );
  return {
    name,
    state: cluster?.upstream ? "active" : resource ? "warming" : "missing",
    version: resource?.version,
    discovery: discovery?.kind,
    members,
    hosts,
    healthy_hosts: hosts.filter(({ healthy }) => healthy).length,
  };
}

export function clusterCaveats(view: RoutingView, cluster: ExplainedCluster): Caveat[] {
  const { name, state, discovery, members, hosts, healthy_hosts } = cluster;
  const watched = (members ?? [name]).some((each) => {
    const protection = view.cluster(each)?.upstream?.config.protection;
    return (protection?.healthCheck ?? protection?.outliers) !== undefined;
  });
  const empty = view.offline && hosts.length === 0;
  const notes: [applies: boolean, text: string][] = [
    [view.offline && state === "missing", "is not in the file"],
    [empty && discovery === "eds", "has no endpoints in the file; a dump has them with include_eds"],
    [empty && discovery === "dns", "finds its hosts by DNS, and no name is looked up offline"],
    [discovery === "original", "takes its host from each request's original destination"],
    [watched && view.offline, "watches its hosts' health, which may differ from what the file says"],
    [hosts.length > 0 && healthy_hosts === 0, "has no healthy host, so its panic settings decide whether one is tried"],
  ];
  return notes
    .filter(([applies]) => applies)
    .map(([, text]) => ({ kind: "unknown", text: `Cluster ${JSON.stringify(name)} ${text}.` }));
}
