import { formatAddress } from "../../http/address.ts";
import type { ClusterConfig } from "../../resources/cluster.ts";
import type { Health } from "../../resources/endpoints.ts";
import type { Cluster } from "../cluster.ts";
import type { Host } from "../host.ts";

/** What health checks and outlier detection hold against a host, by Envoy's names and in its order. */
export const FINDINGS = [
  "failed_active_hc",
  "failed_outlier_check",
  "degraded_active_hc",
  "pending_active_hc",
  "excluded_via_immediate_hc_fail",
] as const;

export type Finding = (typeof FINDINGS)[number];

/** By `findingsKey`. A host without findings is left out. */
export type FindingsByHost = ReadonlyMap<string, readonly Finding[]>;

export interface HostHealth {
  /** The endpoint's health, lowered by the findings. */
  readonly health: Health;
  readonly findings: readonly Finding[];
}

export function watchesHealth({ protection }: ClusterConfig): boolean {
  return protection?.healthCheck !== undefined || protection?.outliers !== undefined;
}

export function findingsKey(cluster: string, { address }: Host): string {
  return `${formatAddress(address)}\n${cluster}`;
}

export function findingsOf({ monitor }: Host): Finding[] {
  if (monitor === undefined) return [];
  const { checks, outliers } = monitor;
  const holds: Record<Finding, boolean | undefined> = {
    failed_active_hc: checks?.failing,
    failed_outlier_check: outliers?.ejected,
    degraded_active_hc: checks?.degraded,
    pending_active_hc: checks?.failing && checks.awaitsFirstCheck && monitor.discountsUnchecked,
    excluded_via_immediate_hc_fail: checks?.failing && checks.withdrawn,
  };
  return FINDINGS.filter((finding) => holds[finding]);
}

export function collectFindings(clusters: Iterable<Readonly<{ upstream: Cluster | undefined }>>): FindingsByHost {
  const all = new Map<string, Finding[]>();
  for (const { upstream } of clusters) {
    if (upstream === undefined || !watchesHealth(upstream.config)) continue;
    for (const host of upstream.hosts) {
      const findings = findingsOf(host);
      if (findings.length > 0) all.set(findingsKey(upstream.config.name, host), findings);
    }
  }
  return all;
}

export function healthGiven(declared: Health, findings: readonly Finding[]): Health {
  if (declared === "DRAINING") return declared;
  if (findings.includes("failed_active_hc") || findings.includes("failed_outlier_check")) return "UNHEALTHY";
  const isUp = declared === "HEALTHY" || declared === "UNKNOWN";
  return isUp && findings.includes("degraded_active_hc") ? "DEGRADED" : declared;
}
