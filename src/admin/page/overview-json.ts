// The JSON of `GET /overview`, which the server and the browser code share.

export type State = "rejected" | "warming" | "missing" | "unhealthy" | "degraded" | "healthy";

export type ColumnName = "listeners" | "filters" | "routes" | "clusters" | "endpoints";

export interface Page<Item> {
  readonly total: number;
  readonly offset: number;
  /** The most items that a page holds. */
  readonly size: number;
  readonly items: readonly Item[];
}

/** A line within a box, such as one filter of a chain. */
export interface Part {
  readonly name: string;
  readonly note: string;
  readonly state?: State | undefined;
}

export interface Box {
  readonly id: string;
  readonly name: string;
  readonly detail: string;
  readonly state: State;
  readonly parts: readonly Part[];
  /** The ids of the boxes that it leads to, among those in this answer. */
  readonly next: readonly string[];
}

export interface Problem {
  readonly state: "rejected" | "warming" | "missing";
  readonly kind: string;
  readonly name: string;
  readonly reason: string;
}

export interface Overview {
  readonly node: string;
  readonly status: "live" | "initializing" | "draining";
  /** Every listener's name, up to a limit, whatever the search. */
  readonly listenerNames: readonly string[];
  /** How many clusters are in each state, whatever the search. */
  readonly clusterStates: Readonly<Partial<Record<State, number>>>;
  readonly problems: Page<Problem>;
  readonly columns: Readonly<Record<ColumnName, Page<Box>>>;
}
