import type { Cluster } from "./cluster.ts";
import { findingsKey } from "./health/findings.ts";
import type { Host } from "./host.ts";

/** What has been asked of one host, by Envoy's names. */
export class HostCounts {
  cx_connect_fail = 0;
  cx_total = 0;
  rq_error = 0;
  rq_success = 0;
  rq_timeout = 0;
  rq_total = 0;
  rq_pending_active = 0;
}

export type HostUsage = Readonly<HostCounts & { cx_active: number; rq_active: number }>;

export function usageOf({ counts = new HostCounts(), connections, activeRequests }: Host): HostUsage {
  return { ...counts, cx_active: connections, rq_active: activeRequests };
}

/** By `findingsKey`. A host that has never been used is left out. */
export function collectUsage(clusters: Iterable<Readonly<{ upstream: Cluster | undefined }>>): Map<string, HostUsage> {
  const all = new Map<string, HostUsage>();
  for (const { upstream } of clusters) {
    if (!upstream?.hasHadTraffic) continue;
    for (const host of upstream.hosts) {
      if (host.counts !== undefined) all.set(findingsKey(upstream.config.name, host), usageOf(host));
    }
  }
  return all;
}
