import { formatAddress } from "../http/address.ts";
import { DEFAULT_LIMITS } from "../resources/circuit-breakers.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { EndpointConfig, Health } from "../resources/endpoints.ts";
import type { Finding } from "../upstream/health/findings.ts";
import type { HostUsage } from "../upstream/host-counts.ts";
import { addressOf } from "./address-json.ts";

interface HostStatus {
  readonly endpoint: EndpointConfig;
  readonly findings: readonly Finding[];
  /** One for each process that has used the host. */
  readonly usage: readonly HostUsage[];
}

export interface ClusterStatus {
  readonly config: ClusterConfig;
  readonly addedViaApi: boolean;
  readonly hosts: readonly HostStatus[];
}

const COUNTERS = ["cx_connect_fail", "cx_total", "rq_error", "rq_success", "rq_timeout", "rq_total"] as const;
const GAUGES = ["cx_active", "rq_active", "rq_pending_active"] as const;
const ALL_STATS = [...COUNTERS, ...GAUGES].sort();
const PRIORITIES = ["DEFAULT", "HIGH"] as const;

const FINDING_FIELDS: Readonly<Record<Finding, string>> = {
  failed_active_hc: "failed_active_health_check",
  failed_outlier_check: "failed_outlier_check",
  degraded_active_hc: "failed_active_degraded_check",
  pending_active_hc: "pending_active_hc",
  excluded_via_immediate_hc_fail: "excluded_via_immediate_hc_fail",
};

const DECLARED: Readonly<Record<Health, Readonly<{ status: Health; flag?: string }>>> = {
  UNKNOWN: { status: "HEALTHY" },
  HEALTHY: { status: "HEALTHY" },
  UNHEALTHY: { status: "UNHEALTHY", flag: "failed_eds_health" },
  TIMEOUT: { status: "UNHEALTHY", flag: "failed_eds_health" },
  DEGRADED: { status: "DEGRADED", flag: "degraded_eds_health" },
  DRAINING: { status: "DRAINING", flag: "eds_status_draining" },
};

function total({ usage }: HostStatus, stat: keyof HostUsage): number {
  return usage.reduce((sum, each) => sum + each[stat], 0);
}

function limitsOf({ protection }: ClusterConfig, priority: "DEFAULT" | "HIGH"): Record<string, number> {
  const { connections, pendingRequests, requests, retries } = (protection?.limits ?? DEFAULT_LIMITS)[priority];
  return {
    max_connections: connections,
    max_pending_requests: pendingRequests,
    max_requests: requests,
    max_retries: retries,
  };
}

function edsServiceName({ name, discovery }: ClusterConfig): string | undefined {
  return discovery.kind === "eds" && discovery.serviceName !== name ? discovery.serviceName : undefined;
}

function hostLines(host: HostStatus): string[] {
  const { address, hostname, health, weight, locality, metadata, priority } = host.endpoint;
  const flags = [...host.findings, DECLARED[health].flag ?? []].flat();
  return [
    ...ALL_STATS.map((stat) => `${stat}::${total(host, stat)}`),
    `hostname::${hostname}`,
    `health_flags::${flags.length === 0 ? "healthy" : `/${flags.join("/")}`}`,
    `weight::${weight}`,
    `region::${locality.region}`,
    `zone::${locality.zone}`,
    `sub_zone::${locality.subZone}`,
    `canary::${metadata.get("envoy.lb")?.canary === true}`,
    `priority::${priority}`,
  ].map((line) => `${formatAddress(address)}::${line}`);
}

export function clusterText({ config, addedViaApi, hosts }: ClusterStatus): string {
  const serviceName = edsServiceName(config);
  const lines = [
    `observability_name::${config.statName}`,
    ...PRIORITIES.flatMap((priority) =>
      Object.entries(limitsOf(config, priority)).map(
        ([name, limit]) => `${priority.toLowerCase()}_priority::${name}::${limit}`,
      ),
    ),
    `added_via_api::${addedViaApi}`,
    ...(serviceName === undefined ? [] : [`eds_service_name::${serviceName}`]),
    ...hosts.flatMap(hostLines),
  ];
  return lines.map((line) => `${config.name}::${line}\n`).join("");
}

/** Proto JSON leaves out defaults, as `JSON.stringify` does what is undefined. */
function hostJson(host: HostStatus): object {
  const { address, hostname, health, weight, locality, priority } = host.endpoint;
  const stat = (name: keyof HostUsage, type?: "GAUGE"): object => {
    const value = total(host, name);
    return { type, value: value === 0 ? undefined : String(value), name };
  };
  return {
    address: addressOf(address),
    stats: [...COUNTERS.map((name) => stat(name)), ...GAUGES.map((name) => stat(name, "GAUGE"))],
    health_status: {
      ...Object.fromEntries(host.findings.map((finding) => [FINDING_FIELDS[finding], true])),
      eds_health_status: DECLARED[health].status,
    },
    weight,
    hostname: hostname || undefined,
    priority: priority || undefined,
    locality: {
      region: locality.region || undefined,
      zone: locality.zone || undefined,
      sub_zone: locality.subZone || undefined,
    },
  };
}

export function clusterJson({ config, addedViaApi, hosts }: ClusterStatus): object {
  return {
    name: config.name,
    added_via_api: addedViaApi || undefined,
    host_statuses: hosts.length === 0 ? undefined : hosts.map(hostJson),
    circuit_breakers: { thresholds: [limitsOf(config, "DEFAULT"), { priority: "HIGH", ...limitsOf(config, "HIGH") }] },
    observability_name: config.statName,
    eds_service_name: edsServiceName(config),
  };
}
