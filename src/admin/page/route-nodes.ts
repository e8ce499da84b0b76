import { fromWireText } from "../../match/wire-text.ts";
import type { Route } from "../../resources/route.ts";
import type { VirtualHost } from "../../resources/route-host.ts";
import type { PathMatch } from "../../resources/route-path.ts";
import type { RouteTable } from "../../resources/route-table.ts";
import type { Steps } from "../../schema/steps.ts";
import { combinedHealth, type GraphNode, joinDetails } from "./graph-node.ts";

/** A node for each route. `tableId` tells this table from others of its name. */
export function* routeNodes(
  table: RouteTable,
  tableId: string,
  clusterNamed: (name: string) => GraphNode,
): Steps<GraphNode[]> {
  const domainsOf = new Map<VirtualHost, string[]>();
  for (const [domain, host] of table.virtualHosts.entries()) {
    const domains = domainsOf.get(host) ?? [];
    domainsOf.set(host, domains);
    domains.push(fromWireText(domain));
    yield;
  }
  const nodes: GraphNode[] = [];
  for (const [host, domains] of domainsOf) {
    const keywords = [table.name, host.name, ...domains];
    const where = domains.length > 1 ? `${domains[0]} +${domains.length - 1}` : domains[0];
    for (const [index, route] of host.routes.entries()) {
      const { action } = route;
      const named = action.kind === "forward" ? action.destinations.filter(({ cluster }) => cluster !== "") : [];
      const next = named.map(({ cluster }) => clusterNamed(cluster));
      const usable = next.filter((_, position) => named[position]?.weight !== 0);
      nodes.push({
        id: `route:${index}:${domains[0]}:${tableId}`,
        name: pathText(route.match.path),
        detail: joinDetails(where === "*" ? "any host" : where, route.name, ...routeNotes(route)),
        health: usable.length === 0 ? "healthy" : combinedHealth(usable),
        keywords,
        next,
      });
      yield;
    }
  }
  return nodes;
}

function pathText(path: PathMatch): string {
  switch (path.kind) {
    case "prefix":
      return `${fromWireText(path.text)}*`;
    case "path":
      return fromWireText(path.text);
    case "path_separated_prefix":
      return `${fromWireText(path.text)}[/*]`;
    case "safe_regex":
      return `~ ${path.pattern}`;
    case "path_match_policy":
      return path.pattern;
    case "connect_matcher":
      return "CONNECT";
  }
}

function* routeNotes({ match, action }: Route): Generator<string> {
  if (match.conditions.length > 0) yield `if ${match.conditions.map(({ subject }) => subject).join(", ")}`;
  if (action.kind === "direct") yield `answers ${action.status}`;
  else if (action.destinations.length > 1) yield action.destinations.map(({ weight }) => weight).join(":");
  else if (action.destinations[0]?.clusterHeader) yield `cluster from ${action.destinations[0].clusterHeader}`;
}
