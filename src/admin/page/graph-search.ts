import { formatAddress } from "../../http/address.ts";
import type { Steps } from "../../schema/steps.ts";
import type { ClusterNode } from "./cluster-nodes.ts";
import type { ConfigGraph } from "./config-graph.ts";
import { type GraphNode, stateOf } from "./graph-node.ts";

/** `search` is in lower case. */
export function hasText(search: string, texts: readonly string[]): boolean {
  return texts.some((text) => text.toLowerCase().includes(search));
}

/** A state is found only by its whole name, or "healthy" would find all that is unhealthy. */
export function isFound(node: GraphNode, search: string): boolean {
  const { name, detail, keywords = [], parts = [] } = node;
  if (search === "healthy" || search === stateOf(node)) return search === stateOf(node);
  return (
    hasText(search, [name, detail]) || hasText(search, keywords) || parts.some((part) => hasText(search, [part.name]))
  );
}

export function hasAddress(node: GraphNode | ClusterNode, search: string): boolean {
  return "hosts" in node && node.hosts.some(({ endpoint }) => hasText(search, [formatAddress(endpoint.address)]));
}

/** Keeps the nodes that are wanted, all that leads to them, and all that they lead to. */
export function* pathsThrough(graph: ConfigGraph, wanted: (node: GraphNode) => boolean): Steps<ConfigGraph> {
  const layers = [graph.listeners, graph.filters, graph.routes, graph.clusters];
  const above = new Set<GraphNode>();
  const below = new Set<GraphNode>();
  const followed = new Set<readonly GraphNode[]>();
  for (const layer of layers) {
    for (const node of layer) {
      if (wanted(node)) above.add(node);
      if ((above.has(node) || below.has(node)) && !followed.has(node.next)) {
        followed.add(node.next);
        for (const next of node.next) below.add(next);
      }
      yield;
    }
  }
  const leadsThere = new Map<readonly GraphNode[], boolean>();
  for (const layer of layers.slice(0, -1).reverse()) {
    for (const node of layer) {
      const leads = leadsThere.get(node.next) ?? node.next.some((next) => above.has(next));
      leadsThere.set(node.next, leads);
      if (leads) above.add(node);
      yield;
    }
  }
  const kept = (node: GraphNode): boolean => above.has(node) || below.has(node);
  return {
    listeners: graph.listeners.filter(kept),
    filters: graph.filters.filter(kept),
    routes: graph.routes.filter(kept),
    clusters: graph.clusters.filter(kept),
  };
}
