import type { DumpPredicate } from "../registry/dump-predicate.ts";
import type { Placement } from "../registry/filter.ts";
import type { Wait } from "../resolver/wait-list.ts";
import type { BootstrapProto } from "../resources/bootstrap.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import type { Secret } from "../resources/secret.ts";
import type { SecretReference } from "../resources/tls-context.ts";
import type { Schema } from "../schema/schema.ts";
import type { Reading } from "../telemetry/stats/scope.ts";
import type { Finding, HostHealth } from "../upstream/health/findings.ts";
import type { Host, HostState } from "../upstream/host.ts";
import type { HostUsage } from "../upstream/host-counts.ts";
import type { Resource } from "../xds/resource.ts";
import type { UpdateHistory } from "../xds/update-history.ts";
import type { CacheEntry } from "../xds/watch.ts";
import type { RoutingView } from "./routing-view.ts";

export interface ListenerView {
  readonly name: string;
  readonly active: Resource<ListenerConfig> | undefined;
  readonly warming: Resource<ListenerConfig> | undefined;
}

export interface ClusterView {
  readonly name: string;
  readonly active: Resource<ClusterConfig> | undefined;
  readonly warming: Resource<ClusterConfig> | undefined;
  readonly hosts: readonly Host[];
  /** Notes the hosts as they are, at little cost, to be listed later. */
  snapshotHosts(): () => readonly HostState[];
}

export interface WorkerView {
  readonly id: number;
  /** Absent while the worker waits to be replaced. */
  readonly pid: number | undefined;
  readonly ready: boolean;
  readonly restarts: number;
  /** The last accepted version of each type that has reached the worker. */
  readonly versions: Readonly<Record<string, string>>;
}

/** What each worker said of a host at the last `refresh`. */
type Reports<Report> = Readonly<{ refresh(): Promise<void>; of(hostKey: string): Report[] }>;

export interface WorkersView {
  /** All have warmed once, and at least one takes connections. */
  readonly ready: boolean;
  list(): readonly WorkerView[];
  readonly stats: Readonly<{ read(): Promise<(readonly Reading[])[]> }>;
  readonly findings: Reports<readonly Finding[]>;
  readonly usage: Reports<HostUsage>;
}

/** A read-only view of what a runtime holds, for the admin port. */
export interface ConfigView {
  readonly schema: Schema;
  readonly bootstrap: Resource<BootstrapProto>;
  /** The bootstrap's listeners and clusters, and the first of the dynamic ones, have warmed. */
  readonly ready: boolean;
  readonly shuttingDown: boolean;
  /** From plug-ins, by name. */
  readonly dumpPredicates: ReadonlyMap<string, DumpPredicate>;
  readonly history: UpdateHistory;
  /** Absent if this process serves the traffic itself. */
  readonly workers?: WorkersView;
  readonly routing: RoutingView;
  /** The time, in milliseconds since the epoch. */
  now(): number;
  /** What is missing, and what waits on it. */
  waits(): readonly Wait[];
  listeners(): Iterable<ListenerView>;
  /** Replaced and removed listeners that still have connections, the oldest first. */
  drainingListeners(): Iterable<Resource<ListenerConfig>>;
  /** All, or the one of this name. */
  clusters(name?: string): Iterable<ClusterView>;
  /** Asks the workers, if there are any, for what `healthOf` tells. */
  refreshHealth(): Promise<void>;
  /** With workers, the worst that any had found at the last `refreshHealth`. `Host.health` knows only this process. */
  healthOf(cluster: string, host: Host): HostHealth;
  /** One for each process that serves the host. */
  usageOf(cluster: string, host: Host): readonly HostUsage[];
  /** What a TLS context gets for this reference, with any change to the secret's files. */
  secretOf(reference: SecretReference): Secret | undefined;
  /** From the bootstrap's `stats_matcher`. */
  readonly showsStat: ((name: string) => boolean) | undefined;
  /** The readings of each process. Those of this one are taken as they are drawn. */
  readStats(): Promise<Iterable<Reading>[]>;
  staticSecrets(): Iterable<Resource<unknown>>;
  /** Route configurations written inside a listener. */
  inlineRoutes(): Iterable<Resource<unknown>>;
  /** ECDS resources that chains of this kind use. */
  discoveredFilters(placement: Placement): Iterable<Resource<unknown>>;
  /** Every dynamic resource that is subscribed to or received, of one type or of all. */
  cacheEntries(typeName?: string): Iterable<CacheEntry>;
  /** The last accepted `version_info` of a type. */
  versionOf(typeName: string): string | undefined;
}
