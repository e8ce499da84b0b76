import type { Json } from "../../schema/message.ts";

/** The JSON of `GET /explain`. Its sections follow the request, and stop where the request would. */
export interface Explanation {
  /** One sentence. */
  readonly summary: string;
  readonly outcome: Outcome;
  readonly listener: Readonly<{ name: string; version?: string }>;
  /** `index` is absent for the default chain. */
  readonly filter_chain?: Readonly<{ index?: number; name?: string; match?: Json }>;
  /** As the routes see it, after normalisation. */
  readonly request?: ExplainedRequest;
  readonly route_config?: Readonly<{ name: string; source: "inline" | "rds"; version?: string }>;
  readonly virtual_host?: Readonly<{ name: string; domains: readonly string[] }>;
  /** The routes before the one that matched, or all of them if none did. */
  readonly missed_routes: readonly MissedRoute[];
  /** `index` is absent for the redirect of `require_tls`. */
  readonly route?: Readonly<{ index?: number; name?: string; config?: Json }>;
  readonly request_filters: readonly ExplainedFilter[];
  readonly timeout_ms?: number;
  /** Absent if the request is not retried. */
  readonly retry_policy?: ExplainedRetries;
  readonly clusters: readonly ExplainedCluster[];
  readonly mirrors: readonly string[];
  /** Where a real request may go another way. */
  readonly caveats: readonly Caveat[];
  /** Offline: the config that could not be read, and so has no part in the answer. */
  readonly left_out: readonly string[];
}

export type Outcome =
  | Readonly<{ kind: "forward" | "tcp_proxy" | "closed" | "unknown" }>
  | Readonly<{ kind: "reply"; status: number; details: string; location?: string }>;

export interface ExplainedRequest {
  readonly method: string;
  readonly authority: string;
  readonly path: string;
  readonly internal: boolean;
  /** What the connection manager did to the request. */
  readonly changes: readonly Change[];
}

/** `name` is a header, `:authority` or `:path`. No `from` means added, and no `to` removed. */
export type Change = Readonly<{ name: string; from?: string; to?: string }>;

export interface MissedRoute {
  readonly index: number;
  readonly name?: string;
  /** The field of the route's `match` that failed first. */
  readonly field: string;
  readonly reason: string;
}

export type OverrideLevel = "route_config" | "virtual_host" | "route" | "weighted_cluster";

export interface ExplainedOverride {
  readonly level: OverrideLevel;
  /** Its key in `typed_per_filter_config`. */
  readonly key: string;
  readonly effect: "configures" | "disables" | "enables" | "ignored";
  readonly config: Json;
}

export interface ExplainedFilter {
  readonly name: string;
  /** The canonical name. Absent for a discovered filter that has no config. */
  readonly filter?: string;
  readonly enabled: boolean;
  /** Where `config` is from. */
  readonly source: "listener" | "router" | "cluster" | "ecds" | "ecds_default" | "missing";
  readonly ecds_version?: string;
  readonly config?: Json;
  /** From the least specific level to the most. */
  readonly overrides: readonly ExplainedOverride[];
  /** The most specific override that configures the filter, or else its own config. */
  readonly effective_from: OverrideLevel | ExplainedFilter["source"];
  readonly effective_config?: Json;
}

export interface ExplainedRetries {
  readonly source: "route" | "virtual_host" | "request_headers";
  readonly retry_on: readonly string[];
  readonly num_retries: number;
  readonly retriable_status_codes: readonly number[];
  readonly per_try_timeout_ms: number;
  readonly base_interval_ms: number;
  readonly max_interval_ms: number;
  readonly config?: Json;
}

interface ExplainedHost {
  readonly address: string;
  readonly health: string;
  readonly healthy: boolean;
}

export interface ExplainedCluster {
  readonly name: string;
  /** The share of such requests that go here, from 0 to 1. */
  readonly share: number;
  /** The rest of the explanation is about this cluster's requests. */
  readonly selected: boolean;
  readonly state: "active" | "warming" | "missing";
  readonly version?: string;
  readonly discovery?: string;
  /** Of an aggregate cluster, whose hosts are theirs. */
  readonly members?: readonly string[];
  /** The labels that narrow the hosts, if the cluster has subsets. */
  readonly subset?: Json;
  readonly hosts: readonly ExplainedHost[];
  readonly healthy_hosts: number;
  /** What the route does to the request on its way here. */
  readonly rewrites: readonly Change[];
  readonly attempt_filters: readonly ExplainedFilter[];
}

export type Caveat = Readonly<{ kind: "chance" | "reroute" | "unknown"; text: string }>;
