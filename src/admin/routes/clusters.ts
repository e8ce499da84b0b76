import { RegexError, withTransientSearch } from "../../match/regex.ts";
import type { ClusterView, ConfigView } from "../../runtime/config-view.ts";
import { AdminError } from "../admin-error.ts";
import { type ClusterStatus, clusterJson, clusterText } from "../cluster-status.ts";
import { printList } from "../json-list.ts";
import { type AdminRoute, jsonStream, text } from "../route.ts";

function select(view: ConfigView, filter: string): ClusterView[] {
  const clusters = [...view.clusters()];
  try {
    return filter === ""
      ? clusters
      : withTransientSearch(filter, (finds) => clusters.filter(({ name }) => finds(name)));
  } catch (error) {
    if (!(error instanceof RegexError)) throw error;
    throw new AdminError("invalid", `Invalid re2 regex: ${error.message}`);
  }
}

function* eachStatus<Printed>(
  view: ConfigView,
  clusters: readonly ClusterView[],
  print: (status: ClusterStatus) => Printed,
): Generator<Printed> {
  for (const cluster of clusters) {
    const { name, active } = cluster;
    if (active === undefined) continue;
    const hosts = cluster.hosts.map((host) => ({
      endpoint: host.endpoint,
      findings: view.healthOf(name, host).findings,
      usage: view.usageOf(name, host),
    }));
    yield print({ config: active.value, addedViaApi: active.version !== undefined, hosts });
  }
}

export const clustersRoute: AdminRoute = {
  path: "/clusters",
  method: "GET",
  help: "each cluster's hosts, with their health and counts (format=json, filter)",
  async handle({ view, query }) {
    await Promise.all([view.refreshHealth(), view.workers?.usage.refresh()]);
    const clusters = select(view, query.get("filter") ?? "");
    return query.get("format") === "json"
      ? jsonStream(printList("cluster_statuses", eachStatus(view, clusters, clusterJson)))
      : text(200, eachStatus(view, clusters, clusterText));
  },
};
