import { isDeepStrictEqual } from "node:util";
import type { ClusterConfig } from "../../resources/cluster.ts";
import type { EndpointConfig } from "../../resources/endpoints.ts";
import { statsOf } from "../cluster-readings.ts";
import type { PoolContext } from "../connection-pool.ts";
import type { PooledHost } from "../pooled-host.ts";
import { CheckSession } from "./check-session.ts";
import { HostMonitor } from "./host-monitor.ts";
import { OutlierDetector } from "./outlier-detector.ts";
import { createProbe } from "./probe.ts";

interface Watched {
  readonly monitor: HostMonitor;
  /** What the host's probe was made from. */
  probed: Readonly<{ config: ClusterConfig; endpoint: EndpointConfig }> | undefined;
  /** What the cluster last heard of the host. */
  standing: string;
  failed: boolean;
}

/** The health checks and outlier detection of one cluster. What they have found outlives a change of config. */
export class ClusterHealth {
  private readonly watched = new Map<PooledHost, Watched>();
  private readonly unchecked = new Set<PooledHost>();
  private detector: OutlierDetector | undefined = undefined;

  /** `onChange` follows a change in a host's health, and its first check. It is never called from `setHosts`. */
  constructor(
    private readonly context: PoolContext,
    private readonly onChange: () => void,
  ) {}

  /** Whether every host has had a check, as a cluster needs to have warmed. */
  get checked(): boolean {
    return this.unchecked.size === 0;
  }

  /** Whether a host that discovery has dropped is to stay. Ask again after `onChange`. */
  retains(host: PooledHost): boolean {
    return this.context.config.protection?.keepsPassingHosts === true && host.monitor?.checks?.failing === false;
  }

  /**
   * To be called when the hosts or the cluster's config have changed. `serving` tells which hosts have been in use
   * without checks: they stay in use until one fails, while the others wait for their first.
   */
  setHosts(hosts: readonly PooledHost[], serving?: (host: PooledHost) => boolean): void {
    const { config, services } = this.context;
    const outliers = config.protection?.outliers;
    const staying = new Set(hosts);
    for (const host of this.watched.keys()) if (!staying.has(host)) this.forget(host);
    if (outliers !== undefined) {
      this.detector ??= new OutlierDetector(outliers, services, statsOf(this.context).ejections);
      this.detector.reconfigure(outliers);
    }
    for (const host of hosts) this.watch(host, this.watched.has(host) || serving?.(host) === true);
    if (outliers === undefined) this.detector = undefined;
  }

  /** Stops every timer and check, and leaves each host with the health that discovery gives it. */
  close(): void {
    for (const host of this.watched.keys()) this.forget(host);
  }

  private watch(host: PooledHost, serving: boolean): void {
    const entry = this.watched.get(host) ?? {
      monitor: new HostMonitor(),
      probed: undefined,
      standing: "",
      failed: false,
    };
    const { monitor } = entry;
    this.watched.set(host, entry);
    host.monitor = monitor;
    monitor.discountsUnchecked = this.context.config.balancing.excusesNewHosts;
    if (this.context.config.protection?.outliers)
      monitor.outliers ??= this.detector?.add(() => this.review(host, entry));
    else this.stopDetecting(monitor);
    this.check(host, entry, serving);
    entry.standing = standingOf(host);
    entry.failed = hasFailed(monitor);
  }

  private check(host: PooledHost, entry: Watched, serving: boolean): void {
    const { context } = this;
    const { config } = context;
    const { endpoint } = host;
    const { monitor, probed } = entry;
    const healthCheck = config.protection?.healthCheck;
    if (healthCheck === undefined || endpoint.healthCheck?.disabled) {
      this.stopChecking(host, monitor);
      return;
    }
    if (monitor.checks === undefined) {
      if (!serving) this.unchecked.add(host);
      monitor.checks = new CheckSession(
        !serving,
        context.services,
        () => context.breakers !== undefined,
        (passed) => this.onVerdict(host, entry, passed),
      );
      monitor.checks.awaitsFirstCheck = !serving;
    } else if (probed?.config === config && isProbedAlike(probed.endpoint, endpoint)) return;
    entry.probed = { config, endpoint };
    monitor.checks.start(healthCheck, createProbe(endpoint, healthCheck, context));
  }

  private onVerdict(host: PooledHost, entry: Watched, passed: boolean): void {
    const { checks, outliers } = entry.monitor;
    statsOf(this.context).checks[passed ? "success" : "failure"]++;
    this.unchecked.delete(host);
    if (passed && !checks?.failing) {
      if (entry.failed && !outliers?.ejected) host.healthySince = this.context.services.clock.monotonic();
      if (outliers) this.detector?.onCheckPassed(outliers);
    }
    this.review(host, entry);
  }

  private review(host: PooledHost, entry: Watched): void {
    const standing = standingOf(host);
    if (standing === entry.standing) return;
    const failed = hasFailed(entry.monitor);
    if (failed && !entry.failed) {
      // The response that told of the failure is still on its way through the connection.
      if (this.context.config.protection?.cutsConnectionsOnFailure) queueMicrotask(() => host.closeConnections());
      else queueMicrotask(() => host.retireConnections());
    }
    entry.standing = standing;
    entry.failed = failed;
    this.onChange();
  }

  private forget(host: PooledHost): void {
    const { monitor } = host;
    this.watched.delete(host);
    host.monitor = undefined;
    if (monitor === undefined) return;
    this.stopDetecting(monitor);
    this.stopChecking(host, monitor);
  }

  private stopDetecting(monitor: HostMonitor): void {
    if (monitor.outliers) this.detector?.remove(monitor.outliers);
    monitor.outliers = undefined;
  }

  private stopChecking(host: PooledHost, monitor: HostMonitor): void {
    this.unchecked.delete(host);
    monitor.checks?.stop();
    monitor.checks = undefined;
  }
}

function isProbedAlike(a: EndpointConfig, b: EndpointConfig): boolean {
  return a === b || isDeepStrictEqual([a.address, a.healthCheck, a.metadata], [b.address, b.healthCheck, b.metadata]);
}

function hasFailed({ checks, outliers }: HostMonitor): boolean {
  return checks?.failing === true || outliers?.ejected === true;
}

function standingOf({ health, monitor }: PooledHost): string {
  const checks = monitor?.checks;
  return [health, checks?.failing, checks?.withdrawn, checks?.awaitsFirstCheck, monitor?.outliers?.ejected].join();
}
