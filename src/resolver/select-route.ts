import type { Random } from "../http/clock.ts";
import type { RequestHead } from "../http/head.ts";
import type { Overrides } from "../resources/overrides.ts";
import type { Destination, ForwardAction, Route } from "../resources/route.ts";
import type { RouteTable, VirtualHost } from "../resources/route-table.ts";

export interface RouteSelection {
  readonly virtualHost: VirtualHost;
  readonly route: Route;
  /** Present when the route forwards. */
  readonly destination: Destination | undefined;
  /** Weighted cluster, route, virtual host and route configuration, in that order. */
  readonly overrides: Overrides;
}

export function selectRoute(table: RouteTable, head: RequestHead, random: Random): RouteSelection | undefined {
  const virtualHost = table.virtualHosts.find(head.authority);
  const route = virtualHost?.routes.find(({ matches }) => matches(head));
  if (virtualHost === undefined || route === undefined) return undefined;
  const destination = route.action.kind === "forward" ? pickDestination(route.action, random) : undefined;
  return { virtualHost, route, destination, overrides: (destination ?? route).overrides };
}

function pickDestination({ destinations, totalWeight }: ForwardAction, random: Random): Destination | undefined {
  if (destinations.length === 1) return destinations[0];
  let remaining = Math.floor(random() * totalWeight);
  return destinations.find(({ weight }) => {
    remaining -= weight;
    return remaining < 0;
  });
}
