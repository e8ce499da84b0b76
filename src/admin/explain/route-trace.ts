import type { StreamInfo } from "../../http/stream-info.ts";
import { findQueryParameter } from "../../match/query.ts";
import { fromWireText, toWireText } from "../../match/wire-text.ts";
import type { Snapshot } from "../../resolver/manager-resolver.ts";
import { findVirtualHost, RequestChance, type RouteSelection, selectRouteBy } from "../../resolver/select-route.ts";
import type { Destination, Route } from "../../resources/route.ts";
import type { VirtualHost } from "../../resources/route-host.ts";
import type { Chance, Condition, RuntimeFraction } from "../../resources/route-match.ts";
import type { PathMatch } from "../../resources/route-path.ts";
import type { RoutingView } from "../../runtime/routing-view.ts";
import type { Json, JsonObject, Message } from "../../schema/message.ts";
import type { Caveat, Explanation, MissedRoute } from "./explanation.ts";
import type { ShownConfig } from "./shown-config.ts";

const TABLE = "envoy.config.route.v3.RouteConfiguration";

/** The messages that the selected route was parsed from. */
export interface RouteProtos {
  readonly table: Message<typeof TABLE>;
  readonly host: Message<"envoy.config.route.v3.VirtualHost">;
  readonly route: Message<"envoy.config.route.v3.Route">;
}

export interface RouteTrace {
  readonly sections: Pick<Explanation, "route_config" | "virtual_host" | "missed_routes" | "route">;
  readonly caveats: readonly Caveat[];
  readonly selection?: RouteSelection | undefined;
  readonly protos?: RouteProtos | undefined;
  /** Of each destination. Absent unless chance picks among them. */
  readonly shares?: readonly number[] | undefined;
}

/** The request's own chance, which notes whether it had to pick a cluster. */
class WatchedChance implements Chance {
  private totalWeight: number | undefined = undefined;

  constructor(private readonly inner: Chance) {}

  below(bound: number): number {
    this.totalWeight = bound;
    return this.inner.below(bound);
  }

  admits(fraction: RuntimeFraction): boolean {
    return this.inner.admits(fraction);
  }

  weightOf(destination: Destination): number {
    return this.inner.weightOf(destination);
  }

  sharesOf({ action }: Route): number[] | undefined {
    const { totalWeight } = this;
    if (totalWeight === undefined || action.kind !== "forward") return undefined;
    const atRuntime = action.destinations.map((destination) => this.weightOf(destination));
    const applies = atRuntime.reduce((sum, weight) => sum + weight, 0) === totalWeight;
    return (applies ? atRuntime : action.destinations.map(({ weight }) => weight)).map((each) => each / totalWeight);
  }
}

export function traceRoute(view: RoutingView, snapshot: Snapshot, stream: StreamInfo, shown: ShownConfig): RouteTrace {
  const { routes, routeResource, http } = snapshot;
  const bytes = http.routes.kind === "inline" ? http.routes.bytes : routeResource?.bytes;
  const name = http.routes.kind === "rds" ? http.routes.name : http.routes.table.name;
  const route_config = { name, source: http.routes.kind, version: routeResource?.version };
  if (routes === undefined || bytes === undefined) {
    const text = `The route configuration ${JSON.stringify(name)} is missing, so no request has a route.`;
    return { sections: { route_config, missed_routes: [] }, caveats: [{ kind: "unknown", text }] };
  }
  const virtualHost = findVirtualHost(routes, stream.request);
  if (virtualHost === undefined) return { sections: { route_config, missed_routes: [] }, caveats: [] };

  const { services } = view.context;
  const chance = new WatchedChance(new RequestChance(stream, services));
  const selection = selectRouteBy(routes, stream, chance);
  const table = view.schema.decode(TABLE, bytes);
  const namesakes = (table.virtual_hosts ?? []).filter((host) => host.name === virtualHost.name);
  const host =
    namesakes.find(({ domains }) => routes.virtualHosts.find(domains?.[0]) === virtualHost) ?? namesakes[0] ?? {};
  const position = selection ? virtualHost.routes.indexOf(selection.route) : virtualHost.routes.length;
  const protos = position < 0 ? undefined : { table, host, route: host.routes?.[position] ?? {} };
  const config = protos && shown.of("envoy.config.route.v3.Route", protos.route);
  shown.noteEdits(shown.of(TABLE, { ...table, virtual_hosts: [{ ...host, routes: [protos?.route ?? {}] }] }));

  const missed_routes: MissedRoute[] = [];
  const caveats: Caveat[] = [];
  for (const [index, route] of virtualHost.routes.slice(0, position + 1).entries()) {
    const match = host.routes?.[index]?.match ?? {};
    const miss = virtualHost.index.firstMiss(route, stream, chance);
    if (miss !== undefined) {
      const why = describeMiss(miss, route, shown.of("envoy.config.route.v3.RouteMatch", match), stream, shown);
      missed_routes.push({ index, name: route.name, ...why });
    }
    if (dependsOnDraw(virtualHost, route, stream, chance, view)) {
      const share = `${percentOf(route, view)}% of such requests`;
      const text = `Route ${index} takes ${share}, by its runtime_fraction. Draw ${stream.routeDraw} is ${miss ? "not " : ""}one.`;
      caveats.push({ kind: "chance", text });
    }
    if (miss !== undefined && "field" in miss && (miss.field === "dynamic_metadata" || miss.field === "tls_context")) {
      caveats.push({ kind: "unknown", text: `Route ${index} tests ${miss.field}, which an explained request lacks.` });
    }
  }
  const shares = selection && chance.sharesOf(selection.route);
  if (shares?.some((share) => share > 0 && share < 1)) {
    caveats.push({
      kind: "chance",
      text: `Weights pick the cluster. The selected one is that of draw ${stream.routeDraw}.`,
    });
  }
  const route = selection && (protos ? { index: position, name: selection.route.name, config } : {});
  const virtual_host = { name: virtualHost.name, domains: host.domains ?? [] };
  return { sections: { route_config, virtual_host, missed_routes, route }, caveats, selection, protos, shares };
}

/** The route matches but for its fraction, which takes some requests and not others. */
function dependsOnDraw(
  host: VirtualHost,
  route: Route,
  stream: StreamInfo,
  chance: Chance,
  view: RoutingView,
): boolean {
  const percent = percentOf(route, view);
  const lucky: Chance = { below: () => 0, admits: () => true, weightOf: (each) => chance.weightOf(each) };
  return percent > 0 && percent < 100 && host.index.firstMiss(route, stream, lucky) === undefined;
}

function percentOf({ match: { fraction } }: Route, { context }: RoutingView): number {
  if (fraction === undefined) return 100;
  const { numerator, denominator } = context.services.runtimeValues.fraction(fraction.key) ?? fraction;
  return (100 * numerator) / denominator;
}

function describeMiss(
  miss: PathMatch | Condition,
  route: Route,
  match: JsonObject,
  { request }: StreamInfo,
  shown: ShownConfig,
): Pick<MissedRoute, "field" | "reason"> {
  const quote = (value: Json | undefined): string => (value === undefined ? "absent" : JSON.stringify(value));
  if ("kind" in miss) {
    const field = miss.kind;
    if (field === "connect_matcher") return { field, reason: "the method is not CONNECT" };
    return { field, reason: `the path does not match ${field} ${quote(match[field])}` };
  }
  const { field, subject } = miss;
  const wanted = match[field];
  const position = route.match.conditions.filter((each) => each.field === field).indexOf(miss);
  const test = quote(Array.isArray(wanted) ? wanted[position] : wanted);
  const fails = (what: string, value: string | undefined): string => `${what} is ${quote(value)}, which fails ${test}`;
  switch (field) {
    case "headers":
      return { field, reason: fails(`header ${subject}`, shown.header(request, subject.toLowerCase())) };
    case "query_parameters": {
      const value = findQueryParameter(request.path, toWireText(subject));
      return { field, reason: fails(`query parameter ${subject}`, value && fromWireText(value)) };
    }
    case "grpc":
      return { field, reason: "the request is not gRPC" };
    case "runtime_fraction":
      return { field, reason: "the draw is outside its runtime_fraction" };
    default:
      return { field, reason: `${field === "cookies" ? "cookie " : ""}${subject} fails ${test}` };
  }
}
