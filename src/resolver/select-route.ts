import type { RequestHead } from "../http/head.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import { withoutPort } from "../match/domain-table.ts";
import { fromWireText } from "../match/wire-text.ts";
import type { Overrides } from "../resources/overrides.ts";
import type { Destination, ForwardAction, Route } from "../resources/route.ts";
import { MAX_TOTAL_WEIGHT } from "../resources/route-destinations.ts";
import type { VirtualHost } from "../resources/route-host.ts";
import type { Chance, RuntimeFraction } from "../resources/route-match.ts";
import { clientScheme } from "../resources/route-reply.ts";
import { firstValue } from "../resources/route-rewrite.ts";
import type { RouteTable } from "../resources/route-table.ts";
import type { Services } from "../telemetry/services.ts";

export interface RouteSelection {
  readonly virtualHost: VirtualHost;
  readonly route: Route;
  /** Present when the route forwards. */
  readonly destination: Destination | undefined;
  /** Present when the route forwards and its virtual host has virtual clusters: `other` if none of them matches. */
  readonly virtualCluster: string | undefined;
  /** Weighted cluster, route, virtual host and route configuration, in that order. */
  readonly overrides: Overrides;
}

/** As in Envoy, one number serves a request's every fraction and weight, so a re-match cannot fall differently. */
export class RequestChance implements Chance {
  constructor(
    private readonly stream: StreamInfo,
    private readonly services: Services,
  ) {}

  below(bound: number): number {
    const { random } = this.services;
    // Weights add up to as much as 32 bits, and a remainder is fair only if the draw has many more.
    this.stream.routeDraw ??= Math.floor(random() * 2 ** 21) * 2 ** 32 + Math.floor(random() * 2 ** 32);
    return this.stream.routeDraw % bound;
  }

  admits(configured: RuntimeFraction): boolean {
    const { numerator, denominator } = this.services.runtimeValues.fraction(configured.key) ?? configured;
    return this.below(denominator) < numerator;
  }

  weightOf({ weight, weightKey }: Destination): number {
    return this.services.runtimeValues.integer(weightKey) ?? weight;
  }
}

export function selectRoute(table: RouteTable, stream: StreamInfo, services: Services): RouteSelection | undefined {
  return selectRouteBy(table, stream, new RequestChance(stream, services));
}

export function selectRouteBy(table: RouteTable, stream: StreamInfo, chance: Chance): RouteSelection | undefined {
  const { request } = stream;
  const virtualHost = findVirtualHost(table, request);
  if (virtualHost === undefined) return undefined;
  const route = tlsRedirectFor(virtualHost, stream) ?? virtualHost.index.find(stream, chance);
  if (route === undefined) return undefined;
  const destination = route.action.kind === "forward" ? pickDestination(route.action, stream, chance) : undefined;
  const virtualCluster = destination && findVirtualCluster(virtualHost, request);
  return { virtualHost, route, destination, virtualCluster, overrides: (destination ?? route).overrides };
}

export function findVirtualHost(table: RouteTable, head: RequestHead): VirtualHost | undefined {
  const { hostHeader } = table;
  const host = hostHeader === undefined ? head.authority : (head.headers.first(hostHeader) ?? head.get(hostHeader));
  return table.virtualHosts.find(table.ignorePort && host !== undefined ? withoutPort(host) : host);
}

function tlsRedirectFor({ tlsRedirect }: VirtualHost, { request, internal }: StreamInfo): Route | undefined {
  if (tlsRedirect === undefined || clientScheme(request) === "https") return undefined;
  return tlsRedirect.externalOnly && internal ? undefined : tlsRedirect.route;
}

function findVirtualCluster({ virtualClusters }: VirtualHost, head: RequestHead): string | undefined {
  if (virtualClusters.length === 0) return undefined;
  return virtualClusters.find(({ headers }) => headers.every((matches) => matches(head)))?.name ?? "other";
}

function pickDestination(action: ForwardAction, stream: StreamInfo, chance: Chance): Destination {
  const head = stream.request;
  const { destinations } = action;
  const runtimeTotal = runtimeTotalWeight(destinations, chance);
  const totalWeight = runtimeTotal ?? action.totalWeight;
  let remaining =
    destinations.length === 1
      ? 0
      : (drawFromHash(action, totalWeight, stream) ??
        drawFromHeader(action.drawHeader, totalWeight, head) ??
        chance.below(totalWeight));
  let picked = destinations[0] as Destination;
  for (picked of destinations) {
    remaining -= runtimeTotal === undefined ? picked.weight : chance.weightOf(picked);
    if (remaining < 0) break;
  }
  if (picked.clusterHeader === undefined) return picked;
  return { ...picked, cluster: fromWireText(firstValue(head, picked.clusterHeader)) };
}

/** Nothing if the configured weights apply: the route has no runtime keys, or their sum is not one it could have. */
function runtimeTotalWeight(destinations: readonly Destination[], chance: Chance): number | undefined {
  if (destinations[0]?.weightKey === undefined) return undefined;
  const total = destinations.reduce((sum, destination) => sum + chance.weightOf(destination), 0);
  return total > 0 && total <= MAX_TOTAL_WEIGHT ? total : undefined;
}

function drawFromHash(
  { drawsByHash, policy }: ForwardAction,
  totalWeight: number,
  stream: StreamInfo,
): number | undefined {
  const hash = drawsByHash ? policy.hashPolicy?.({ head: stream.request, stream }) : undefined;
  return hash === undefined ? undefined : Number(hash % BigInt(totalWeight));
}

/** Nothing unless the header is one unsigned 64-bit number. */
function drawFromHeader(drawHeader: string | undefined, totalWeight: number, head: RequestHead): number | undefined {
  const text = drawHeader === undefined ? undefined : head.get(drawHeader);
  if (text === undefined || !/^\+?\d{1,20}$/.test(text)) return undefined;
  const number = BigInt(text);
  return number < 2n ** 64n ? Number(number % BigInt(totalWeight)) : undefined;
}
