import type { Steps } from "../../schema/steps.ts";
import { AdminError } from "../admin-error.ts";
import type { AdminRequest } from "../route.ts";
import { type ClusterNode, endpointNodes } from "./cluster-nodes.ts";
import { buildGraph } from "./config-graph.ts";
import { type GraphNode, stateOf, WORST_FIRST } from "./graph-node.ts";
import { hasAddress, hasText, isFound, pathsThrough } from "./graph-search.ts";
import type { Box, Overview, Page, State } from "./overview-json.ts";
import { findProblems } from "./problems.ts";

const PAGE_SIZES = { problems: 5, listeners: 10, filters: 5, routes: 10, clusters: 10, endpoints: 20 };
const MOST_LISTENER_NAMES = 200;
const MOST_PARTS = 16;

type ListName = keyof typeof PAGE_SIZES;

/** One page of each list. The query has `search`, `focus` and, under a list's name, the offset of its page. */
export function* overviewOf(request: AdminRequest): Steps<Overview> {
  const { view, query } = request;
  const search = (query.get("search") ?? "").trim().toLowerCase();
  const focus = query.get("focus") ?? "";
  const problems = yield* findProblems(view);
  const whole = yield* buildGraph(request, problems);
  let graph = whole;
  if (focus !== "") graph = yield* pathsThrough(graph, ({ id }) => id === focus);
  if (search !== "") graph = yield* pathsThrough(graph, (node) => isFound(node, search) || hasAddress(node, search));

  const listeners = yield* column("listeners", graph.listeners, [], query);
  const filters = yield* column("filters", graph.filters, listeners.items, query);
  const routes = yield* column("routes", graph.routes, filters.items, query);
  const bare = yield* column("clusters", graph.clusters, routes.items, query);
  const clusters = { ...bare, items: bare.items.map((node) => withEndpoints(node, search)) };
  const hosts = clusters.items.flatMap(({ next }) => next);
  const endpoints = yield* column("endpoints", hosts, clusters.items, query);

  const found = problems.filter(({ state, kind, name, reason }) => hasText(search, [state, kind, name, reason]));
  return {
    node: view.bootstrap.value.node?.id ?? "",
    status: view.shuttingDown ? "draining" : view.ready ? "live" : "initializing",
    listenerNames: whole.listeners.slice(0, MOST_LISTENER_NAMES).map(({ name }) => name),
    clusterStates: countStates(whole.clusters),
    problems: pageOf("problems", found, query),
    columns: {
      listeners: boxes(listeners, filters.items),
      filters: boxes(filters, routes.items),
      routes: boxes(routes, bare.items),
      clusters: boxes(clusters, endpoints.items),
      endpoints: boxes(endpoints, []),
    },
  };
}

/** A cluster that was found by an address leads only to the endpoints that have it. */
function withEndpoints(cluster: ClusterNode, search: string): GraphNode {
  const all = endpointNodes(cluster);
  const byAddress = hasAddress(cluster, search) && !isFound(cluster, search);
  return { ...cluster, next: byAddress ? all.filter(({ name }) => hasText(search, [name])) : all };
}

function pageOf<Item>(name: ListName, items: readonly Item[], query: URLSearchParams): Page<Item> {
  const size = PAGE_SIZES[name];
  const asked = Number(query.get(name));
  if (!Number.isSafeInteger(asked) || asked < 0) throw new AdminError("invalid", `${name} must be an offset, from 0`);
  // A list may have shrunk since its page was chosen.
  const offset = asked < items.length ? asked : Math.max(0, Math.ceil(items.length / size) - 1) * size;
  return { total: items.length, offset, size, items: items.slice(offset, offset + size) };
}

/** The worst come on the first pages. Within a page, nodes follow what leads to them, so that few lines cross. */
function* column<Node extends GraphNode>(
  name: ListName,
  nodes: readonly Node[],
  parents: readonly GraphNode[],
  query: URLSearchParams,
): Steps<Page<Node>> {
  const present = new Set<GraphNode>(nodes);
  const linked = parents.flatMap(({ next }) => next.filter((node): node is Node => present.has(node)));
  yield;
  const ordered = [...new Set([...linked, ...nodes])];
  yield;
  const worstFirst = WORST_FIRST.flatMap((state) => ordered.filter((node) => stateOf(node) === state));
  const page = pageOf(name, worstFirst, query);
  const shown = new Set(page.items);
  yield;
  return { ...page, items: ordered.filter((node) => shown.has(node)) };
}

function boxes(page: Page<GraphNode>, following: readonly GraphNode[]): Page<Box> {
  const items = page.items.map((node) => {
    const { id, name, detail, parts = [] } = node;
    const next = following.filter((other) => node.next.includes(other)).map((other) => other.id);
    const rest = parts.length > MOST_PARTS ? [{ name: `${parts.length - MOST_PARTS} more`, note: "" }] : [];
    return { id, name, detail, state: stateOf(node), parts: [...parts.slice(0, MOST_PARTS), ...rest], next };
  });
  return { ...page, items };
}

function countStates(nodes: readonly GraphNode[]): Overview["clusterStates"] {
  const counts = new Map<State, number>(WORST_FIRST.map((state) => [state, 0]));
  for (const node of nodes) counts.set(stateOf(node), (counts.get(stateOf(node)) ?? 0) + 1);
  return Object.fromEntries([...counts].filter(([, count]) => count > 0));
}
