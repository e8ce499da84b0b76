import type { Placement } from "../registry/filter.ts";
import type { FilterConfig } from "../registry/filter-registry.ts";
import type { FilterChainConfig } from "../resources/filter-chain.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import { Lifetime } from "../schema/lifetime.ts";
import { ListenerStats, TcpStats } from "../telemetry/stats/downstream-stats.ts";
import { listenerScope, tcpScope } from "../telemetry/stats/scope.ts";
import type { Resource } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import type { ClusterSet } from "./cluster-set.ts";
import { LiveCredentials } from "./live-secret-credentials.ts";
import { ManagerResolver } from "./manager-resolver.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** Follows all that the chains of one version of a listener refer to. */
export class ListenerResolver {
  /** By the key of the chain. */
  readonly managers = new Map<string, ManagerResolver>();
  readonly secrets = new Map<string, LiveCredentials>();
  readonly tcpStats = new Map<string, TcpStats>();
  readonly stats: ListenerStats;
  private readonly statsHold = new Lifetime();
  private readonly tcpClusters = new Set<string>();
  private readonly holds: Watch[] = [];
  private readonly owner: string;
  private onWarm: (() => void) | undefined = undefined;
  /** Each part that has yet to warm. */
  private readonly cold = new Set<object>();

  constructor(
    readonly resource: Resource<ListenerConfig>,
    replaces: ListenerResolver | undefined,
    private readonly clusters: ClusterSet,
    private readonly context: ResolverContext,
  ) {
    this.owner = `Listener "${resource.value.name}"`;
    const { statName } = resource.value;
    this.stats =
      statName === undefined
        ? new ListenerStats()
        : context.services.stats.hold(listenerScope(statName), ListenerStats, this.statsHold);
    try {
      for (const chain of resource.value.chains) this.follow(chain, replaces);
      this.holdTcpClusters(replaces);
    } catch (error) {
      this.cancel();
      throw error;
    }
  }

  /** Calls back once, perhaps at once, when every chain can serve. */
  whenWarm(onWarm: () => void): void {
    this.onWarm = onWarm;
    this.review();
  }

  discoveredFilters(placement: Placement): Iterable<Resource<FilterConfig>> {
    return [...this.managers.values()].flatMap((manager) => [...manager.discoveredFilters(placement)]);
  }

  /** The listener has been replaced or removed, so the control plane no longer looks after its filters. */
  retire(): void {
    for (const manager of this.managers.values()) manager.retire();
  }

  cancel(): void {
    this.statsHold.release();
    this.onWarm = undefined;
    for (const part of [...this.managers.values(), ...this.secrets.values(), ...this.holds]) part.cancel();
  }

  private follow(chain: FilterChainConfig, replaces: ListenerResolver | undefined): void {
    const { key, tls, terminal } = chain;
    const { context } = this;
    if (tls !== undefined) {
      const secrets = new LiveCredentials(tls, context, context.xdsFor(this.owner), () => this.warmed(tls));
      this.secrets.set(key, secrets);
      if (!secrets.settled) this.cold.add(tls);
    }
    if (terminal?.kind === "tcp") {
      for (const name of terminal.config.clusters) this.tcpClusters.add(name);
      this.tcpStats.set(
        key,
        context.services.stats.hold(tcpScope(terminal.config.statPrefix), TcpStats, this.statsHold),
      );
    }
    if (terminal?.kind !== "http") return;
    // A chain whose match is new still takes over traffic that another chain is serving.
    const replaced = replaces?.managers.get(key) ?? replaces?.managers.values().next().value;
    const manager = new ManagerResolver(
      this.resource.value,
      terminal.config,
      replaced?.snapshot,
      this.clusters,
      context,
    );
    this.managers.set(key, manager);
    this.cold.add(manager);
    manager.start(() => this.warmed(manager));
  }

  private holdTcpClusters(replaces: ListenerResolver | undefined): void {
    const { tcpClusters, clusters } = this;
    if (tcpClusters.size === 0) return;
    const lease = clusters.lease(tcpClusters);
    const added = [...tcpClusters].filter((name) => !replaces?.tcpClusters.has(name));
    this.cold.add(tcpClusters);
    const wait = clusters.whenAt(replaces ? "populated" : "warm", added, this.owner, (missing) => {
      if (missing.length > 0) {
        const list = missing.slice(0, 10).map((name) => `"${name}"`);
        this.context.services.log.warn(
          `${this.owner} is in use without ${missing.length} of its clusters: ${list.join(", ")}`,
        );
      }
      this.warmed(tcpClusters);
    });
    this.holds.push(wait, { cancel: () => lease.release() });
  }

  private warmed(part: object): void {
    if (this.cold.delete(part)) this.review();
  }

  private review(): void {
    const { onWarm } = this;
    if (this.cold.size > 0) return;
    this.onWarm = undefined;
    onWarm?.();
  }
}
