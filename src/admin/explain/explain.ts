import { StreamInfo } from "../../http/stream-info.ts";
import type { ListenerResolver } from "../../resolver/listener-resolver.ts";
import type { TcpProxyConfig } from "../../resources/tcp-proxy.ts";
import type { ConfigView } from "../../runtime/config-view.ts";
import type { RoutingView } from "../../runtime/routing-view.ts";
import { AdminError } from "../admin-error.ts";
import { clusterCaveats, traceCluster } from "./cluster-trace.ts";
import { chainPosition, chainsOf, connectionFor } from "./connection.ts";
import type { Caveat, Explanation } from "./explanation.ts";
import { type ExplainRequest, noneNamed, type Question, readQuestion } from "./question.ts";
import { type Findings, traceRequest } from "./request-trace.ts";
import { objectsIn, ShownConfig } from "./shown-config.ts";

const LISTENER = "envoy.config.listener.v3.Listener";

/** Sends nothing and changes nothing. Throws an AdminError if there is no such listener or filter chain. */
export function explain(view: RoutingView, question: Question): Explanation {
  const resolver = findListener(view, question.listener);
  const findings = traceConnection(view, resolver, question);
  const { summary, outcome, caveats = [], ...sections } = findings;
  const { value, version } = resolver.resource;
  const { missed_routes = [], request_filters = [], clusters = [], mirrors = [] } = sections;
  return {
    summary: summary ?? summarise(findings),
    outcome,
    listener: { name: value.name, version },
    ...sections,
    missed_routes,
    request_filters,
    clusters,
    mirrors,
    caveats: [...caveats, ...clusters.flatMap((cluster) => clusterCaveats(view, cluster))],
    left_out: [],
  };
}

export async function explainLive(view: ConfigView, request: ExplainRequest): Promise<Explanation> {
  const question = readQuestion(request);
  await view.refreshHealth();
  return explain(view.routing, question);
}

function findListener({ listeners }: RoutingView, name: string | undefined): ListenerResolver {
  const listener = listeners.find((each) => (name === undefined ? listeners.length === 1 : each.name === name));
  if (listener === undefined)
    throw noneNamed(
      "listener",
      name,
      listeners.map((each) => each.name),
    );
  if (listener.active !== undefined) return listener.active;
  throw new AdminError("not-found", `listener ${JSON.stringify(listener.name)} is warming; /init_dump says on what`);
}

function traceConnection(view: RoutingView, { resource, managers }: ListenerResolver, question: Question): Findings {
  const listener = resource.value;
  const proto = view.schema.decode(LISTENER, resource.bytes);
  const isApi = proto.api_listener !== undefined;
  const position = isApi ? 0 : chainPosition(question, listener, proto);
  const chain = listener.chains[position];
  if (chain === undefined) return closed("no filter chain matches it");

  const shown = new ShownConfig(view.schema);
  const { name, filter_chain_match: match, filters } = chainsOf(proto)[position] ?? {};
  const filter_chain = isApi
    ? undefined
    : {
        index: position < (proto.filter_chains?.length ?? 0) ? position : undefined,
        name,
        match: match && shown.of("envoy.config.listener.v3.FilterChainMatch", match),
      };
  const connection = connectionFor(question, listener, isApi);
  if (chain.terminal?.kind === "tcp") return { filter_chain, ...traceTcp(view, chain.terminal.config) };
  if (!view.offline && !isApi && (chain.tls === undefined) !== (connection.tls === undefined)) {
    return { filter_chain, ...closed(`its filter chain takes only ${chain.tls ? "https" : "http"}`) };
  }
  const snapshot = managers.get(chain.key)?.snapshot;
  if (snapshot === undefined) return { filter_chain, ...closed("its filter chain has no filters") };
  if (snapshot.http.settings.earlyMutations.length > 0) {
    const manager = shown.of(LISTENER, { api_listener: proto.api_listener, filter_chains: [{ filters }] });
    for (const { early_header_mutation_extensions: edits } of objectsIn(manager)) shown.noteEdits(edits ?? null);
  }

  const protocol = question.alpn.startsWith("h2") || connection.grpcCaller ? "HTTP/2" : "HTTP/1.1";
  const stream = new StreamInfo(question.head.clone(), protocol, connection, view.context.services.clock.now());
  stream.routeDraw = question.draw;
  const findings = traceRequest(view, snapshot, stream, shown);
  const guard: Caveat = { kind: "unknown", text: "A network RBAC filter may close the connection first." };
  return {
    filter_chain,
    ...findings,
    caveats: [...(chain.rbac.length > 0 ? [guard] : []), ...(findings.caveats ?? [])],
  };
}

function closed(reason: string): Findings {
  return { summary: `The connection is closed: ${reason}.`, outcome: { kind: "closed" } };
}

function traceTcp(view: RoutingView, { destinations, totalWeight }: TcpProxyConfig): Findings {
  const clusters = destinations.map(({ cluster, weight }) => ({
    ...traceCluster(view, cluster),
    share: weight / totalWeight,
    selected: destinations.length === 1,
    rewrites: [],
    attempt_filters: [],
  }));
  return {
    summary: `The connection is proxied as TCP to ${clusters.map(({ name }) => JSON.stringify(name)).join(" or ")}.`,
    outcome: { kind: "tcp_proxy" },
    clusters,
    caveats: clusters.length > 1 ? [{ kind: "chance", text: "Weights pick the cluster." }] : [],
  };
}

function summarise({ outcome, clusters = [], request, virtual_host, route }: Findings): string {
  const selected = clusters.find((cluster) => cluster.selected);
  if (outcome.kind !== "reply") {
    const share =
      selected && selected.share < 1 ? `, as ${Number((selected.share * 100).toFixed(2))}% of such requests are` : "";
    return `The request is forwarded to cluster ${JSON.stringify(selected?.name)}${share}.`;
  }
  const answer = `The request is answered with ${outcome.status}`;
  if (outcome.location !== undefined) return `${answer}, a redirect to ${outcome.location}.`;
  if (outcome.details === "route_not_found" && route === undefined) {
    return `${answer}: no ${virtual_host ? "route matches" : `virtual host matches ${JSON.stringify(request?.authority)}`}.`;
  }
  return `${answer} (${outcome.details}${selected ? `, at cluster ${JSON.stringify(selected.name)}` : ""}).`;
}
