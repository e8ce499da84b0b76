import type { Part, State } from "./overview-json.ts";

/** A listener, filter chain, route or cluster. */
export interface GraphNode {
  readonly id: string;
  readonly name: string;
  readonly detail: string;
  /** How traffic that comes this way fares. */
  readonly health: State;
  /** Shown in place of the health, since the last good version of a rejected resource may serve well. */
  readonly trouble?: State | undefined;
  readonly parts?: readonly Part[];
  /** More text that a search finds it by. */
  readonly keywords?: readonly string[];
  /** Chains with the same route table share one list. */
  readonly next: readonly GraphNode[];
}

export const WORST_FIRST: readonly State[] = ["rejected", "warming", "missing", "unhealthy", "degraded", "healthy"];

export function stateOf(node: GraphNode): State {
  return node.trouble ?? node.health;
}

/** Healthy if all are, degraded if some can serve, and otherwise unhealthy unless all are warming. */
export function combinedHealth(members: readonly Readonly<{ health: State }>[]): State {
  if (members.length === 0) return "unhealthy";
  if (members.every(({ health }) => health === "healthy")) return "healthy";
  if (members.some(({ health }) => health === "healthy" || health === "degraded")) return "degraded";
  return members.every(({ health }) => health === "warming") ? "warming" : "unhealthy";
}

export function joinDetails(...details: readonly (string | false | undefined)[]): string {
  return details.filter(Boolean).join(" · ");
}
