import { formatAddress } from "../../http/address.ts";
import type { FilterChainConfig } from "../../resources/filter-chain.ts";
import type { FilterEntry } from "../../resources/filter-list.ts";
import type { RouteSource } from "../../resources/http-connection-manager.ts";
import type { RouteTable } from "../../resources/route-table.ts";
import type { TcpProxyConfig } from "../../resources/tcp-proxy.ts";
import type { ConfigView, ListenerView } from "../../runtime/config-view.ts";
import type { Steps } from "../../schema/steps.ts";
import { sourceKeyOf } from "../../xds/config-source.ts";
import type { CacheEntry } from "../../xds/watch.ts";
import type { AdminContext } from "../route.ts";
import { absentCluster, type ClusterNode, clusterNodes } from "./cluster-nodes.ts";
import { combinedHealth, type GraphNode, joinDetails } from "./graph-node.ts";
import type { Part, Problem, State } from "./overview-json.ts";
import { routeNodes } from "./route-nodes.ts";

const ROUTES = "envoy.config.route.v3.RouteConfiguration";
const FILTER = "envoy.config.core.v3.TypedExtensionConfig";

/** Each node leads only to nodes of the next list. */
export interface ConfigGraph {
  readonly listeners: readonly GraphNode[];
  readonly filters: readonly GraphNode[];
  readonly routes: readonly GraphNode[];
  readonly clusters: readonly ClusterNode[];
}

type Routes = Readonly<{ nodes: readonly GraphNode[]; health: State }>;

export function* buildGraph({ view, control }: AdminContext, problems: readonly Problem[]): Steps<ConfigGraph> {
  const rejected = (ofKind: string): Set<string> =>
    new Set(problems.filter(({ state, kind }) => state === "rejected" && kind === ofKind).map(({ name }) => name));
  const clusters = yield* clusterNodes(view, rejected("Cluster"));
  const builder = new ListenerNodes(view, control, clusters);
  const rejectedListeners = rejected("Listener");
  const listeners: GraphNode[] = [];
  for (const listener of [...view.listeners()]) {
    listeners.push(yield* builder.listener(listener, rejectedListeners.delete(listener.name)));
  }
  for (const name of rejectedListeners) {
    listeners.push(yield* builder.listener({ name, active: undefined, warming: undefined }, true));
  }
  const filters = listeners.flatMap(({ next }) => next);
  const routes = [...new Set(filters.map(({ next }) => next))].flat();
  return { listeners, filters, routes, clusters: [...clusters.values()] };
}

function troubleOf(entry: CacheEntry | undefined): State | undefined {
  if (entry === undefined || entry.status === "REQUESTED") return "warming";
  return entry.status === "NACKED" ? "rejected" : entry.status === "DOES_NOT_EXIST" ? "missing" : undefined;
}

class ListenerNodes {
  /** These three are by source key and name. */
  private readonly tables: ReadonlyMap<string, CacheEntry>;
  private readonly discoveredFilters: ReadonlyMap<string, CacheEntry>;
  private readonly sharedRoutes = new Map<string, Routes>();

  constructor(
    view: ConfigView,
    private readonly control: AdminContext["control"],
    private readonly clusters: Map<string, ClusterNode>,
  ) {
    const index = (typeName: string): Map<string, CacheEntry> =>
      new Map(Array.from(view.cacheEntries(typeName), (entry) => [`${entry.sourceKey}:${entry.name}`, entry]));
    this.tables = index(ROUTES);
    this.discoveredFilters = index(FILTER);
  }

  *listener({ name, active, warming }: ListenerView, rejected: boolean): Steps<GraphNode> {
    const config = (active ?? warming)?.value;
    const address = this.control?.addressOf(name) ?? config?.address;
    const next: GraphNode[] = [];
    for (const [index, chain] of (config?.chains ?? []).entries()) {
      next.push(yield* this.chain(chain, `${index}:${name}`));
      yield;
    }
    return {
      id: `listener:${name}`,
      name,
      detail:
        this.control === undefined ? "in-process" : address === undefined ? "not listening" : formatAddress(address),
      health: combinedHealth(next),
      trouble: rejected ? "rejected" : warming && "warming",
      next,
    };
  }

  private *chain(chain: FilterChainConfig, place: string): Steps<GraphNode> {
    const { terminal } = chain;
    const id = `chain:${place}`;
    const match = chain.match.flat().join(", ") || "any connection";
    const parts: Part[] = [...chain.filters.map(({ kind }) => kind), ...chain.rbac.map(() => "rbac")].map((name) => ({
      name,
      note: "network",
    }));
    if (terminal === undefined) return { id, name: "No filters", detail: match, health: "unhealthy", next: [] };
    if (terminal.kind === "tcp") {
      const route = this.tcpRoute(terminal.config, place);
      const name = chain.tls ? "TCP over TLS" : "TCP";
      return { id, name, detail: match, health: route.health, parts, next: [route] };
    }
    const { routes: source, filters } = terminal.config;
    parts.push(...filters.entries.map((entry) => this.filterPart(entry)));
    const { nodes, health } = yield* this.routes(source, place);
    const table = source.kind === "rds" ? troubleOf(this.tables.get(keyOf(source))) : undefined;
    return {
      id,
      name: chain.tls ? "HTTPS" : "HTTP",
      detail: joinDetails(match, source.kind === "rds" && `RDS ${source.name}`),
      health: table === "warming" ? table : health,
      trouble: table ?? parts.find(({ state }) => state !== undefined)?.state,
      parts,
      next: nodes,
    };
  }

  private filterPart({ name, disabled, filter, discovery }: FilterEntry): Part {
    if (discovery === undefined) return { name, note: disabled ? "off by default" : "" };
    const entry = this.discoveredFilters.get(keyOf({ name, source: discovery.source }));
    const version = entry?.resource?.version;
    const usesDefault = version === undefined && filter !== undefined && entry?.status !== "NACKED";
    if (usesDefault) return { name, note: "ECDS default" };
    return { name, note: version === undefined ? "ECDS" : `ECDS ${version}`, state: troubleOf(entry) };
  }

  private *routes(source: RouteSource, place: string): Steps<Routes> {
    const key = source.kind === "rds" ? keyOf(source) : place;
    const known = this.sharedRoutes.get(key);
    if (known !== undefined) return known;
    const table =
      source.kind === "rds" ? (this.tables.get(key)?.resource?.value as RouteTable | undefined) : source.table;
    const nodes = table === undefined ? [] : yield* routeNodes(table, key, this.clusterNamed);
    const routes = { nodes, health: combinedHealth(nodes) };
    this.sharedRoutes.set(key, routes);
    return routes;
  }

  private tcpRoute({ destinations }: TcpProxyConfig, place: string): GraphNode {
    const next = destinations.map(({ cluster }) => this.clusterNamed(cluster));
    const detail = next.length > 1 ? destinations.map(({ weight }) => weight).join(":") : "TCP proxy";
    return { id: `tcp:${place}`, name: "every byte", detail, health: combinedHealth(next), next };
  }

  private readonly clusterNamed = (name: string): GraphNode => {
    const node = this.clusters.get(name) ?? absentCluster(name, undefined);
    this.clusters.set(name, node);
    return node;
  };
}

function keyOf({ name, source }: Omit<Extract<RouteSource, { kind: "rds" }>, "kind">): string {
  return `${sourceKeyOf(source)}:${name}`;
}
